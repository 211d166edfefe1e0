"""Scores a risk-averse decision one row at a time, as the cost table needs."""

import numpy as np

from pts_engine.problems.base import Risk
from pts_engine.support.arrays import Floats


def value_at_risk(costs: Floats, weights: Floats, level: float) -> float:
    """The least cost that the given share of the weight does not exceed."""
    order = np.argsort(costs)
    at = np.searchsorted(np.cumsum(weights[order]), level - 1e-12)
    return float(costs[order[min(int(at), len(order) - 1)]])


def risk_scores(costs: Floats, thresholds: Floats, risk: Risk) -> Floats:
    """Rockafellar and Uryasev's loss, at thresholds that were fixed before the outcome was seen.

    Its expectation is the decision's mean-CVaR objective when the threshold is the true value at
    risk, and is higher otherwise, so no policy gains by understating its risk.
    """
    tail = thresholds + np.maximum(costs - thresholds, 0) / (1 - risk.cvar)
    return (1 - risk.weight) * costs + risk.weight * tail
