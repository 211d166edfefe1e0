"""From a planner's own files to what a model takes: what their columns mean, and the next rows."""
