"""Policies turn a context into weighted scenarios. Importing them lets artifacts load."""

from pts_engine.policies import library
from pts_engine.policies.series import library as series_library
from pts_engine.policies.series import order_up_to, paths

__all__ = ["library", "order_up_to", "paths", "series_library"]
