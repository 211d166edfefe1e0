"""A fitted model's parts, and the steps from features to decisions."""
