"""Policies turn a context into weighted scenarios. Importing them lets artifacts load."""

from pts_engine.policies import forest, neighbours, network, point, saa

__all__ = ["forest", "neighbours", "network", "point", "saa"]
