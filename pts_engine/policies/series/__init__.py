"""Policies for series. They learn from the lines of all series at once, each in its own scale."""
