"""Conditions that leave no doubt, such as a closed day, on which nothing is sold.

A regression learns these only in part, since it shrinks what few rows show and then adds past
errors. So they are searched for separately, and replace the outcomes in a policy's scenarios.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pts_engine.policies.protocol import Composite, FittedPolicy, History, Policy
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints

FEWEST_OCCASIONS = 3
"""One sets the value and a second may be luck, so it takes three stretches of rows."""
MOST_VALUES = 48
"""A feature with more distinct values is a measurement, and not a condition. This admits the hour
and the day of the month."""
LEAST_SHARE = 0.02
"""Of the rows, for a feature of over two values, whose rare value may mark just one bad day."""
FALSE_ALARMS = 0.01
"""About the chance that a table of independent noise shows any certainty. It is low, since a
false one overrules every policy."""


@dataclass(frozen=True)
class WithCertainties:
    policy: Policy | Composite

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.policy, _Search()

    def assemble(self, fitted_parts: Sequence[Any]) -> FittedPolicy:
        policy: FittedPolicy = fitted_parts[0]
        return CertainOutcomes(policy, fitted_parts[1]) if len(fitted_parts[1].features) else policy


@storable("certainties")
@dataclass(frozen=True)
class Certainties:
    """Condition i holds where the feature `features[i]` equals `values[i]`."""

    features: Ints
    values: Floats
    outcomes: Floats
    """(conditions, outcomes), with NaN for an outcome that the condition leaves open."""
    needs: Bools
    """(conditions, conditions): true if i was never seen without j. It then counts only with j.
    If Sundays were always closed, a Sunday that is open is not certain to sell nothing."""

    def of(self, features: Floats) -> Floats:
        """Each context's certain outcomes; NaN where no condition says, or two disagree."""
        fails = features[:, self.features] != self.values
        counts = ~(fails @ self.needs.T)
        least, most = np.full((2, len(features), self.outcomes.shape[1]), np.nan)
        for condition in np.flatnonzero(counts.any(axis=0)):
            rows, certain = counts[:, condition], self.outcomes[condition]
            least[rows], most[rows] = np.fmin(least[rows], certain), np.fmax(most[rows], certain)
        return np.where(least == most, least, np.nan)


@storable("overruled")
@dataclass(frozen=True)
class CertainOutcomes:
    policy: FittedPolicy
    certainties: Certainties

    def scenarios(self, features: Floats) -> Scenarios:
        scenarios, certain = self.policy.scenarios(features), self.certainties.of(features)[:, None]
        if np.isnan(certain).all():
            return scenarios
        return Scenarios(np.where(np.isnan(certain), scenarios.values, certain), scenarios.weights)


@dataclass(frozen=True)
class _Search:
    effort = 0.05

    def fit(self, history: History) -> Certainties:
        conditions = list(_conditions(history.features))
        # Bonferroni's correction. A condition is tested twice: on all outcomes, and one by one.
        level = FALSE_ALARMS / max(2 * len(conditions), 1)
        outcomes = [_certain_outcomes(history.outcomes, each.rows, level) for each in conditions]
        telling = [not np.isnan(certain).all() for certain in outcomes]
        found = list(compress(conditions, telling))
        features = np.array([each.feature for each in found], dtype=np.int64)
        values = np.array([each.value for each in found])
        needs = [(history.features[np.ix_(c.rows, features)] == values).all(axis=0) for c in found]
        return Certainties(features, values, np.array(outcomes)[telling], np.array(needs))


class _Condition(NamedTuple):
    feature: int
    value: float
    rows: Ints
    """Those on which it holds, in order."""


def _conditions(features: Floats) -> Iterator[_Condition]:
    for feature, column in enumerate(features.T):
        values, counts = np.unique(column, return_counts=True)
        if not 1 < len(values) <= MOST_VALUES:
            continue
        fewest = max(FEWEST_OCCASIONS, LEAST_SHARE * len(column) * (len(values) > 2))
        groups = np.split(np.argsort(column, kind="stable"), counts.cumsum()[:-1])
        for value, rows in zip(values, groups, strict=True):
            if len(rows) >= fewest:
                yield _Condition(feature, value, rows)


def _certain_outcomes(outcomes: Floats, rows: Ints, level: float) -> Floats:
    """The outcomes that never vary on these rows, where that is no coincidence; else NaN."""
    first = outcomes[rows[0]]
    steady = (outcomes[rows] == first).all(axis=0)
    if steady.any():
        same = outcomes[:, steady] == first[steady]
        if not (steady.all() and _p_value(same.all(axis=1), rows) < level):
            steady[steady] = [_p_value(each, rows) < level / len(first) for each in same.T]
    return np.where(steady, first, np.nan)


def _p_value(same: Bools, rows: Ints) -> float:
    """The chance that `rows` all agree by luck. `same` marks the table's rows with their value.

    A stretch of rows with that value is one occasion, however many of `rows` lie in it. The weeks
    before a product's launch are no evidence that it never sells on Mondays.
    """
    stretches = np.cumsum(~same)
    occasions = len(np.unique(stretches[rows]))
    if occasions < FEWEST_OCCASIONS:
        return 1.0
    share = (same.sum() - len(rows) + 1) / (len(same) - len(rows) + 2)
    return float(share ** (occasions - 1))
