"""Training jobs: rows in SQL, run by worker processes."""
