"""Conditions that leave no doubt, such as a closed day, on which nothing is sold.

A regression learns these only in part, since it shrinks what few rows show and then adds past
errors. So they are found apart, and overrule another policy's scenarios.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pts_engine.arrays import Floats, Ints
from pts_engine.packing import storable
from pts_engine.policies.protocol import Composite, FittedPolicy, History, Policy
from pts_engine.scenarios import Scenarios

FEWEST_OCCASIONS = 3
MOST_VALUES = 400
"""A feature with more distinct values is a measurement, and not a condition."""
FALSE_ALARMS = 0.01
"""About the chance that a table of independent noise shows any certainty."""


@dataclass(frozen=True)
class WithCertainties:
    policy: Policy | Composite

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.policy, _Search()

    def assemble(self, fitted_parts: Sequence[Any]) -> FittedPolicy:
        policy: FittedPolicy = fitted_parts[0]
        return Overruled(policy, fitted_parts[1]) if len(fitted_parts[1].features) else policy


@storable("certainties")
@dataclass(frozen=True)
class Certainties:
    """Where one of `features` has its value in `values`, its row of `outcomes` is certain."""

    features: Ints
    values: Floats
    outcomes: Floats
    """(conditions, outcomes), with NaN for an outcome that the condition leaves open."""


@storable("overruled")
@dataclass(frozen=True)
class Overruled:
    policy: FittedPolicy
    certainties: Certainties

    def scenarios(self, features: Floats) -> Scenarios:
        scenarios, known = self.policy.scenarios(features), self.certainties
        contexts, conditions = np.nonzero(features[:, known.features] == known.values)
        if not len(contexts):
            return scenarios
        values = scenarios.values.copy()
        for condition in np.unique(conditions):
            own, certain = contexts[conditions == condition], known.outcomes[condition]
            values[own] = np.where(np.isnan(certain), values[own], certain)
        return Scenarios(values, scenarios.weights)


@dataclass(frozen=True)
class _Search:
    def fit(self, history: History) -> Certainties:
        conditions = list(_conditions(history.features))
        # Each condition has two tries: all outcomes together, and each on its own.
        bar = FALSE_ALARMS / max(2 * len(conditions), 1)
        found = [
            (feature, value, certain)
            for feature, value, rows in conditions
            if not np.isnan(certain := _certain_outcomes(history.outcomes, rows, bar)).all()
        ]
        return Certainties(
            np.array([feature for feature, _, _ in found], dtype=np.int64),
            np.array([value for _, value, _ in found]),
            np.array([certain for _, _, certain in found]),
        )


def _conditions(features: Floats) -> Iterator[tuple[int, float, Ints]]:
    """Each value that a feature takes often enough, with its rows in order."""
    for feature, column in enumerate(features.T):
        values, counts = np.unique(column, return_counts=True)
        if 1 < len(values) <= MOST_VALUES:
            groups = np.split(np.argsort(column, kind="stable"), counts.cumsum()[:-1])
            for value, rows in zip(values, groups, strict=True):
                if len(rows) >= FEWEST_OCCASIONS:
                    yield feature, value, rows


def _certain_outcomes(outcomes: Floats, rows: Ints, bar: float) -> Floats:
    """The outcomes that never vary on these rows, where that is no coincidence; else NaN."""
    first = outcomes[rows[0]]
    steady = (outcomes[rows] == first).all(axis=0)
    if steady.any():
        same = outcomes[:, steady] == first[steady]
        if not (steady.all() and _chance(same.all(axis=1), rows) < bar):
            steady[steady] = [_chance(each, rows) < bar / len(first) for each in same.T]
    return np.where(steady, first, np.nan)


def _chance(same: np.ndarray, rows: Ints) -> float:
    """Of the rows all agreeing by luck, given which of the table's rows have their value.

    A stretch of rows with that value is one occasion, however many of `rows` lie in it. The weeks
    before a product's launch are no evidence that it never sells on Mondays.
    """
    stretches = np.cumsum(~same)
    occasions = len(np.unique(stretches[rows]))
    if occasions < FEWEST_OCCASIONS:
        return 1.0
    share = (same.sum() - len(rows) + 1) / (len(same) - len(rows) + 2)
    return float(share ** (occasions - 1))
