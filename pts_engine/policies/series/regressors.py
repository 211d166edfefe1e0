"""Fitted functions from a point's features to one number, as plain arrays."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

BLOCK = 64
"""Rows go down a tree this many at a time, so that their memory accesses overlap."""


class Regressor(Protocol):
    def predict(self, features: Floats) -> Floats: ...


@storable("one_feature")
@dataclass(frozen=True)
class OneFeature:
    column: int

    def predict(self, features: Floats) -> Floats:
        return features[:, self.column]


@storable("linear_model")
@dataclass(frozen=True)
class LinearModel:
    """Features are kept within `lower` and `upper`, so that a wild one does little harm."""

    columns: Ints
    lower: Floats
    upper: Floats
    slopes: Floats
    level: float

    def predict(self, features: Floats) -> Floats:
        terms = features[:, self.columns].clip(self.lower, self.upper) * self.slopes
        # BLAS would round differently by the number of rows.
        return np.asarray(np.ascontiguousarray(terms).sum(axis=1) + self.level)


@storable("boosted_trees")
@dataclass(frozen=True)
class BoostedTrees:
    """All trees' nodes in one table. A feature above the threshold goes to the second child, which
    follows the first. A leaf is its own first child, with an infinite threshold."""

    roots: Ints
    depths: Ints
    columns: Ints
    thresholds: Floats
    children: Ints
    values: Floats
    logarithmic: bool

    def predict(self, features: Floats) -> Floats:
        totals = _add_up(
            np.ascontiguousarray(features),
            self.roots, self.depths, self.columns, self.thresholds, self.children, self.values,
        )  # fmt: skip
        return np.exp(totals) if self.logarithmic else totals


@jit
def _add_up(
    features: Floats,
    roots: Ints,
    depths: Ints,
    columns: Ints,
    thresholds: Floats,
    children: Ints,
    values: Floats,
) -> Floats:
    totals, nodes = np.zeros(len(features)), np.empty(BLOCK, np.uint32)
    for start in range(0, len(features), BLOCK):
        block = features[start : start + BLOCK]
        for tree, root in enumerate(roots):
            for row in range(len(block)):
                nodes[row] = root
            for _ in range(depths[tree]):
                for row in range(len(block)):
                    node = nodes[row]
                    nodes[row] = children[node] + (block[row, columns[node]] > thresholds[node])
            for row in range(len(block)):
                totals[start + row] += values[nodes[row]]
    return totals
