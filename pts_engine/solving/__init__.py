"""Turns weighted scenarios into decisions, and decisions into realised costs."""
