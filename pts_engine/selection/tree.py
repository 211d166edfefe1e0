"""One optimal policy tree: fitting it to a cost table, and following it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pts_engine.selection import exact
from pts_engine.selection.search import BIN, FEATURE, LEAF, search
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.binning import Binned

# One start of the local search takes about this many additions per row, feature and level. The
# exact search is used where `exact.effort` says that it takes no more than all starts together.
EFFORT_PER_START = 15


@dataclass(frozen=True)
class TreeSettings:
    """Minimise mean cost + `split_penalty` x splits, within the depth and the leaf size."""

    max_depth: int = 3
    min_leaf: int = 1
    split_penalty: float = 0.0
    starts: int = 30
    """How many random trees the local search starts from. Each preset sets its own."""
    exact_if_cheaper: bool = True


@storable("policy_tree")
@dataclass(frozen=True)
class PolicyTree:
    """Node i has the children 2i + 1 and 2i + 2. A feature at or below the threshold goes left."""

    features: Ints
    """-1 at a leaf, and below it."""
    thresholds: Floats
    policies: Ints
    """The best policy for the rows at each node."""
    sizes: Ints
    """The number of rows at each node."""

    @classmethod
    def fit(cls, binned: Binned, costs: Floats, settings: TreeSettings, seed: int) -> Self:
        # Only differences within a row matter, and they add up with less rounding error.
        counted = np.column_stack([costs - costs.min(axis=1, keepdims=True), np.ones(len(costs))])
        nodes = _splits(binned.bins, counted, settings, seed)
        features, cuts = nodes[:, FEATURE].copy(), nodes[:, BIN]
        totals = np.zeros((len(nodes), counted.shape[1]))
        rows = {0: np.arange(len(costs))}
        for node, feature in enumerate(features):
            if node in rows:
                totals[node] = counted[rows[node]].sum(axis=0)
            if feature != LEAF:
                left = binned.bins[rows[node], feature] <= cuts[node]
                rows[2 * node + 1], rows[2 * node + 2] = rows[node][left], rows[node][~left]
        thresholds = np.where(features == LEAF, 0.0, binned.thresholds[features, cuts])
        return cls(features, thresholds, totals[:, :-1].argmin(axis=1), totals[:, -1].astype(int))

    @property
    def splits(self) -> int:
        return int((self.features != LEAF).sum())

    def leaves(self, features: Floats) -> Ints:
        nodes, rows = np.zeros(len(features), dtype=np.int64), np.arange(len(features))
        while (inner := self.features[nodes] != LEAF).any():
            right = features[rows, self.features[nodes]] > self.thresholds[nodes]
            nodes = np.where(inner, 2 * nodes + 1 + right, nodes)
        return nodes

    def predict(self, features: Floats) -> Ints:
        return self.policies[self.leaves(features)]


def _splits(bins: Ints, costs: Floats, settings: TreeSettings, seed: int) -> Ints:
    depth, min_leaf = settings.max_depth, min(settings.min_leaf, len(costs))
    if depth == 0:  # Most runs use the exact search otherwise, and so need not compile `search`.
        return np.full((1, 2), LEAF)
    penalty = float(settings.split_penalty * len(costs))
    # Gains below this are rounding noise, and no reason to split.
    tolerance = float(1e-10 * costs[:, :-1].sum() + 1e-300)
    searching = EFFORT_PER_START * settings.starts * depth * bins.size
    if settings.exact_if_cheaper and exact.effort(bins, depth) <= searching:
        return exact.optimal_tree(bins, costs, depth, min_leaf, penalty + tolerance)
    return search(bins, costs, depth, min_leaf, penalty, tolerance, settings.starts, seed)
