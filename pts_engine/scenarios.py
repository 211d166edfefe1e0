"""Weighted scenarios: all that a policy tells a problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pts_engine.support.arrays import Bools, Floats, Ints, distinct_rows


@dataclass(frozen=True, slots=True)
class Scenarios:
    """A set of weighted scenarios for each of several contexts.

    `values` has the shape (contexts, scenarios, outcomes). `weights` has the shape
    (contexts, scenarios, 1) and sums to one over the scenarios; a weight of zero is padding.
    Where the cost is a sum over outcomes, the last axis of `weights` may give each outcome its own.
    A policy that ignores the context may return one set for all contexts.
    """

    values: Floats
    weights: Floats

    @classmethod
    def equally_likely(cls, values: Floats) -> Self:
        contexts, count, _ = values.shape
        return cls(values, np.full((contexts, count, 1), 1 / count))

    @classmethod
    def certain(cls, outcomes: Floats) -> Self:
        """One scenario for each row of `outcomes`."""
        return cls.equally_likely(outcomes[:, None, :])

    @classmethod
    def side_by_side(cls, marginals: Sequence[Self]) -> Self:
        """Join one-outcome scenarios, each outcome keeping its own weights."""
        width = max(part.values.shape[1] for part in marginals)
        values, weights = np.zeros((2, len(marginals[0]), width, len(marginals)))
        for outcome, part in enumerate(marginals):
            count = part.values.shape[1]
            values[:, :count, outcome] = part.values[:, :, 0]
            weights[:, :count, outcome] = part.weights[:, :, 0]
        return cls(values, weights)

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """The union of the parts' scenarios, each part with an equal share of the weight."""
        contexts = max(map(len, parts))
        width = sum(part.values.shape[1] for part in parts)
        values = np.empty((contexts, width, parts[0].values.shape[2]))
        weights = np.empty((contexts, width, max(part.weights.shape[2] for part in parts)))
        start = 0
        for part in parts:
            stop = start + part.values.shape[1]
            values[:, start:stop], weights[:, start:stop] = part.values, part.weights
            start = stop
        weights /= len(parts)
        return cls(values, weights)

    @classmethod
    def merged(cls, where: Bools, these: Self, others: Self) -> Self:
        """`these` for the contexts `where`, and the `others` for the rest."""
        count = max(these.values.shape[1], others.values.shape[1])
        values = np.empty((len(where), count, these.values.shape[2]))
        weights = np.zeros((len(where), count, max(e.weights.shape[2] for e in (these, others))))
        for contexts, part in ((where, these), (~where, others)):
            own = part.values.shape[1]
            values[contexts, :own], weights[contexts, :own] = part.values, part.weights
            values[contexts, own:] = part.values[:, :1]
        return cls(values, weights)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, contexts: Ints) -> Self:
        return type(self)(self.values[contexts], self.weights[contexts])

    def mean(self) -> Floats:
        mean: Floats = (self.values * self.weights).sum(axis=1)
        return mean

    def quantiles(self, levels: Floats) -> Floats:
        """(contexts, levels, outcomes): the least values at which the weight reaches each level."""
        values, weights = self.values, np.broadcast_to(self.weights, self.values.shape)
        if (weights == weights[:, :1]).all():
            places = np.ceil(levels * values.shape[1] - 1e-9).astype(int) - 1
            return np.sort(values, axis=1)[:, places]
        ranked = np.argsort(values, axis=1)
        reached = np.take_along_axis(weights, ranked, axis=1).cumsum(axis=1)
        places = np.stack([(reached[:, :-1] < level - 1e-12).sum(axis=1) for level in levels], 1)
        return np.take_along_axis(values, np.take_along_axis(ranked, places, axis=1), axis=1)

    def support(self, context: int) -> tuple[Floats, Floats]:
        """One context's values and weights, without padding and with equal scenarios merged."""
        used = self.weights[context].any(axis=1)
        values, weights = self.values[context, used], self.weights[context, used]
        first, inverse = distinct_rows(values)
        merged = np.zeros((len(first), weights.shape[1]))
        np.add.at(merged, inverse, weights)
        return values[first], merged
