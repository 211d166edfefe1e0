"""The day of a planner: stored tables, and plans that are made, changed and approved."""
