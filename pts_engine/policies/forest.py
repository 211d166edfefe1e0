"""Forest weights: a past row counts by how often it shares a leaf with the context."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pts_engine.policies.marginals import joined
from pts_engine.policies.protocol import FittedPolicy, History
from pts_engine.policies.thinning import principal_ranking
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints, spread
from pts_engine.support.jit import jit

# The columns of `LeafWeights.nodes`. A leaf has a negative feature, and holds a range of `members`.
FEATURE, LEFT, RIGHT = range(3)
FIRST_MEMBER, END_OF_MEMBERS = LEFT, RIGHT


@dataclass(frozen=True)
class Forest:
    trees: int
    min_leaf: int = 1
    per_outcome: bool = True
    """Grow a forest for each outcome, where the problem allows it."""
    ranked: bool = False
    """Split on the outcomes' ranks, so that a few wild rows do not claim all the splits."""
    max_leaves: int | None = None
    """Enlarge `min_leaf` on long tables, so that a tree has at most this many leaves."""

    def fit(self, history: History) -> FittedPolicy:
        parts = history.by_outcome() if self.per_outcome else [history]
        return joined([self._fit_one(part) for part in parts])

    def _fit_one(self, history: History) -> "LeafWeights":
        from scipy.stats import rankdata

        order = principal_ranking(history.outcomes)
        features, outcomes = history.features[order].astype(np.float32), history.outcomes[order]
        targets = rankdata(outcomes, axis=0) if self.ranked else outcomes
        targets = (targets - targets.mean(axis=0)) / spread(targets)
        min_leaf = max(self.min_leaf, len(history) // (self.max_leaves or len(history)))
        trees = list(bagged_trees(features, targets, self.trees, min_leaf, history.seed))
        roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
        nodes = np.vstack(
            [
                np.column_stack(
                    [tree.feature, tree.children_left + root, tree.children_right + root]
                )
                for tree, root in zip(trees, roots, strict=True)
            ],
            dtype=np.int32,
        )
        members = _fill_leaves(nodes, roots, np.array([tree.apply(features) for tree in trees]))
        thresholds = np.concatenate([tree.threshold for tree in trees])
        return LeafWeights(roots, nodes, thresholds, members, outcomes, history.max_scenarios)


def bagged_trees(
    features: np.ndarray, targets: Floats, count: int, min_leaf: int, seed: int
) -> Iterator[Any]:
    """scikit-learn's random forest, without the checks and clones that take longer than a tree."""
    from sklearn import config_context
    from sklearn.tree import DecisionTreeRegressor

    random = np.random.RandomState(seed)
    for _ in range(count):
        draws = np.bincount(
            random.randint(len(features), size=len(features)), minlength=len(features)
        )
        tree = DecisionTreeRegressor(min_samples_leaf=min_leaf, random_state=random)
        with config_context(skip_parameter_validation=True):
            tree.fit(features, targets, sample_weight=draws, check_input=False)
        yield tree.tree_


@jit
def _fill_leaves(nodes: Ints, roots: Ints, reached: Ints) -> Ints:
    """All rows, grouped by the leaf that they reach in each tree. Each leaf is given its range."""
    sizes, members = np.empty(len(nodes), np.int64), np.empty(reached.size, np.int32)
    sizes.fill(0)
    for tree, root in enumerate(roots):
        for leaf in reached[tree]:
            sizes[root + leaf] += 1
    first = 0
    for node, size in enumerate(sizes):
        if size:
            nodes[node, FIRST_MEMBER] = nodes[node, END_OF_MEMBERS] = first
            first += int(size)
    for tree, root in enumerate(roots):
        for row, leaf in enumerate(reached[tree]):
            members[nodes[root + leaf, END_OF_MEMBERS]] = row
            nodes[root + leaf, END_OF_MEMBERS] += 1
    return members


@storable("leaf_weights")
@dataclass(frozen=True)
class LeafWeights:
    """All trees' nodes in one table. A feature at or below the threshold goes left."""

    roots: Ints
    nodes: Ints
    thresholds: Floats
    members: Ints
    outcomes: Floats
    """Sorted by their first principal component, so that `_thin` keeps a representative few."""
    max_scenarios: int

    def scenarios(self, features: Floats) -> Scenarios:
        leaves, widest = _find_leaves(features, self.roots, self.nodes, self.thresholds)
        width = min(widest, self.max_scenarios, len(self.outcomes))
        return Scenarios(*_weigh(leaves, self.nodes, self.members, self.outcomes, width))


@jit
def _find_leaves(
    features: Floats, roots: Ints, nodes: Ints, thresholds: Floats
) -> tuple[Ints, int]:
    """Each context's leaf in each tree, and the most members that any context's leaves have."""
    leaves = np.empty((len(features), len(roots)), np.int32)
    sizes, widest = np.empty(len(features), np.int64), 0
    sizes.fill(0)
    for tree, root in enumerate(roots):
        for context in range(len(features)):
            node = root
            while nodes[node, FEATURE] >= 0:
                # scikit-learn chose its thresholds between single-precision values.
                above = np.float32(features[context, nodes[node, FEATURE]]) > thresholds[node]
                node = nodes[node, LEFT + above]
            leaves[context, tree] = node
            sizes[context] += nodes[node, END_OF_MEMBERS] - nodes[node, FIRST_MEMBER]
            widest = max(widest, sizes[context])
    return leaves, widest


@jit
def _weigh(
    leaves: Ints, nodes: Ints, members: Ints, outcomes: Floats, width: int
) -> tuple[Floats, Floats]:
    """Each context's scenarios: its leaves' members, weighted by their shares of those leaves."""
    contexts, trees = leaves.shape
    values, weights = np.zeros((contexts, width, outcomes.shape[1])), np.zeros((contexts, width, 1))
    share, touched = np.zeros(len(outcomes)), np.empty(len(outcomes), np.int32)
    spare = np.empty(len(outcomes), np.int32)
    for context in range(contexts):
        count = 0
        for leaf in leaves[context]:
            rows = members[nodes[leaf, FIRST_MEMBER] : nodes[leaf, END_OF_MEMBERS]]
            for row in rows:
                if share[row] == 0:
                    touched[count], count = row, count + 1
                share[row] += 1 / (trees * len(rows))
        if count > width:
            _sort(touched[:count], spare, len(outcomes))
            _thin(share, touched[:count], width)
        slot = 0
        for row in touched[:count]:
            if share[row] > 0:
                for outcome in range(outcomes.shape[1]):
                    values[context, slot, outcome] = outcomes[row, outcome]
                weights[context, slot, 0] = share[row]
                share[row], slot = 0.0, slot + 1
    return values, weights


@jit
def _sort(rows: Ints, spare: Ints, limit: int) -> None:
    """A radix sort of numbers below `limit`. It runs and compiles faster than numba's own sort."""
    places, shift = np.empty(257, np.int64), 0
    while limit >> shift:
        places.fill(0)
        for at in range(len(rows)):
            spare[at] = rows[at]
            places[1 + (rows[at] >> shift & 255)] += 1
        for digit in range(256):
            places[digit + 1] += places[digit]
        for at in range(len(rows)):
            digit = spare[at] >> shift & 255
            rows[places[digit]] = spare[at]
            places[digit] += 1
        shift += 8


@jit
def _thin(share: Floats, rows: Ints, most: int) -> None:
    """Round the shares to multiples of 1 / most, keeping their running total close."""
    total, given = 0.0, 0
    for row in rows:
        total += share[row]
        due = int(total * most + 0.5)
        share[row], given = (due - given) / most, due
