"""What the service stores: rows in SQL, and files under their hashes."""
