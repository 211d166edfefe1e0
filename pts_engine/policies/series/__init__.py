"""Policies for series. They learn from the points of all series at once, each in its own scale."""
