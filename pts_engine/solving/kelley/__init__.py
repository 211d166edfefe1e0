"""Kelley's cutting-plane method over a pool of recourse bases, compiled.

Each basis in the pool gives a lower bound on a scenario's cost that is linear in the decision x
(`pricing`). The greatest of them, averaged over the scenarios, bounds the objective from below
(`cuts`). We minimise that bound with a small linear program (`master`), branching on integer
decisions, and then check that it is exact at the minimum, which proves it optimal (`search`).
"""

from pts_engine.solving.kelley.pricing import BasisPool, price_all
from pts_engine.solving.kelley.search import Region, solve_all

__all__ = ["BasisPool", "Region", "price_all", "solve_all"]
