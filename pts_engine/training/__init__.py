"""From a table and a problem to a fitted meta-policy."""
