"""Jobs: rows in SQL, run by worker processes."""
