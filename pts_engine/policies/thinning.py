"""Keeps the number of scenarios bounded, at little loss."""

from dataclasses import dataclass

import numpy as np

from pts_engine.policies.protocol import FittedPolicy
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints, distinct_rows


def principal_ranking(outcomes: Floats) -> Ints:
    """Rows in the order of their first principal component; for one outcome, of its value.

    Rows picked at even steps of this order represent the whole far better than random ones.
    """
    centred = outcomes - outcomes.mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return np.argsort(centred @ (direction * np.sign(direction.sum() or 1)), kind="stable")


def thin(values: Floats, weights: Floats, most: int) -> tuple[Floats, Floats]:
    """At most `most` distinct rows, and their weights, that stand for the weighted rows given."""
    first, inverse = distinct_rows(values)
    values, weights = values[first], np.bincount(inverse, weights) / weights.sum()
    order = principal_ranking(values)
    values, weights = values[order], weights[order]
    if len(values) <= most:
        return values, weights
    picks = np.searchsorted(np.cumsum(weights), (np.arange(most) + 0.5) / most)
    kept, counts = np.unique(picks, return_counts=True)
    return values[kept], counts / most


def thin_scenarios(scenarios: Scenarios, most: int) -> Scenarios:
    """At most `most` for each context. All outcomes must have the same weights."""
    contexts, count, outcomes = scenarios.values.shape
    if count <= most:
        return scenarios
    values, weights = np.zeros((contexts, most, outcomes)), np.zeros((contexts, most, 1))
    for context in range(contexts):
        used = scenarios.weights[context, :, 0] > 0
        kept, shares = thin(
            scenarios.values[context, used], scenarios.weights[context, used, 0], most
        )
        values[context, : len(kept)], weights[context, : len(kept), 0] = kept, shares
    return Scenarios(values, weights)


@storable("thinned")
@dataclass(frozen=True)
class Thinned:
    policy: FittedPolicy
    most: int

    def scenarios(self, features: Floats) -> Scenarios:
        return thin_scenarios(self.policy.scenarios(features), self.most)
