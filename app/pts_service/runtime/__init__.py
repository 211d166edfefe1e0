"""Child processes, logs and metrics."""
