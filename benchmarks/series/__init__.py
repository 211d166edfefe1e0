"""Decision quality on tables of many series."""
