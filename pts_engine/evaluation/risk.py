"""Scores risk-averse decisions one row at a time, as the cost table needs.

Rockafellar and Uryasev's loss averages to a decision's mean-CVaR objective if its threshold is the
decision's true value at risk, and to more otherwise. So it also rewards a good threshold. If each
policy set its own, a better forecast would pass for a better decision. So one reference
forecast sets them all.
"""

import numpy as np

from pts_engine.deciding.routing import Routing
from pts_engine.policies.thinning import thin_scenarios
from pts_engine.problems.parameters import take_instances
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats

MOST_SCENARIOS, MOST_SOLVED = 100, 20
"""That a decision is priced on: where that is arithmetic, and where each takes a solve."""
CHUNK_ROWS = 64
"""Each row is priced once for each scenario, so this bounds the memory."""


def risk_scores(reference: Routing, solver: Solver, decisions: Floats, costs: Floats) -> Floats:
    """Each row's loss, given its decision and what that really cost."""
    risk = solver.problem.aversion
    assert risk is not None
    chunks = np.array_split(np.arange(len(costs)), len(costs) // CHUNK_ROWS + 1)
    thresholds = np.concatenate(
        [_thresholds(reference.take(rows), solver, decisions[rows], risk.cvar) for rows in chunks]
    )
    # A decision that fails in all of the reference's scenarios has no value at risk.
    thresholds = np.where(np.isfinite(thresholds), thresholds, costs)
    tail = thresholds + np.maximum(costs - thresholds, 0) / (1 - risk.cvar)
    return (1 - risk.weight) * costs + risk.weight * tail


def _thresholds(reference: Routing, solver: Solver, decisions: Floats, level: float) -> Floats:
    most = MOST_SCENARIOS if solver.has_shortcut or solver.stages.single else MOST_SOLVED
    scenarios = thin_scenarios(reference.scenarios(), most)
    scenarios = scenarios.take(np.arange(len(decisions)) % len(scenarios))
    weights = scenarios.weights[:, :, 0]
    used, costs = weights > 0, np.full(weights.shape, np.inf)
    rows = used.nonzero()[0]
    costs[used] = solver.costs(
        decisions[rows],
        solver.program.outcomes.project(scenarios.values[used]),
        take_instances(reference.rows.instances, rows),
    )
    if solver.problem.infeasible_cost is not None:
        costs[np.isinf(costs)] = solver.problem.infeasible_cost
    return _values_at_risk(costs, weights * np.isfinite(costs), level)


def _values_at_risk(costs: Floats, weights: Floats, level: float) -> Floats:
    """For each row, the least cost that the given share of its weight does not exceed."""
    ranked = np.argsort(costs, axis=1)
    reached = np.take_along_axis(weights, ranked, axis=1).cumsum(axis=1)
    places = (reached < (level - 1e-12) * reached[:, -1:]).sum(axis=1)
    rows = np.arange(len(costs))
    return np.asarray(costs[rows, ranked[rows, places]])
