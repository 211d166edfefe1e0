"""Refuses a problem that no policy could solve, before any is fitted."""

import numpy as np

from pts_engine.arrays import Floats
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solver import Solver


def require_solvable(solver: Solver, outcomes: Floats) -> None:
    """The problem must be feasible and bounded when a typical outcome is known."""
    typical = Scenarios.certain(np.median(outcomes, axis=0, keepdims=True))
    if np.isinf(solver.solve(typical).expected_costs).any():
        raise solver.infeasibility(typical, 0)
