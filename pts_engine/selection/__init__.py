"""Learns from a cost table which policy to trust in which context."""
