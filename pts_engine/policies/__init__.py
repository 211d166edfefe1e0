"""Policies turn a context into weighted scenarios. Importing them lets artifacts load."""

from pts_engine.policies import library

__all__ = ["library"]
