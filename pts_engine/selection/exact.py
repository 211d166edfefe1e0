"""The optimal policy tree of depth two or three, by trying all splits on histograms.

The costs summed by each pair of features' bins price every tree of depth two without going back
to the rows. Depth three sweeps the root's split, adding rows to those sums as it goes. With T bins
in all, depth d takes O(T^d x policies). Trees and costs are laid out as in `search`.
"""

from typing import NamedTuple

import numpy as np

from pts_engine.selection.search import BIN, FEATURE, LEAF
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

MOST_BINS = 1000
"""The sums take memory by its square: 8 MB for each policy."""


class _Layout(NamedTuple):
    """All features' bins, numbered in one sequence. A split is known by its last left bin."""

    starts: Ints
    widths: Ints
    """Per feature: the number of its first bin, and how many it has."""
    features: Ints
    """Per bin: its feature."""


def effort(bins: Ints, depth: int) -> float:
    """About how many additions per policy `optimal_tree` takes; infinite if it cannot be used."""
    rows, features = len(bins), len(bins[0])
    total = int(bins.max(axis=0).sum()) + features
    if depth not in (2, 3) or total > MOST_BINS:
        return np.inf
    summing, pricing = rows * features**2 / 2, 5 * total**2
    return summing + pricing if depth == 2 else 2 * (features * summing + total * pricing)


def optimal_tree(bins: Ints, costs: Floats, depth: int, min_leaf: int, penalty: float) -> Ints:
    """The tree with the least objective. `depth` is 2 or 3."""
    widths = bins.max(axis=0).astype(np.int64) + 1
    layout = _Layout(np.cumsum(widths) - widths, widths, np.repeat(np.arange(len(widths)), widths))
    sums = np.zeros((widths.sum(), widths.sum(), costs.shape[1]))
    _add_rows(sums, layout.starts, bins, costs, np.arange(len(bins)))
    tree = np.full((2 ** (depth + 1) - 1, 2), LEAF)
    least = _two_levels(tree, sums, layout, min_leaf, penalty)

    for feature in range(len(widths) if depth == 3 else 0):
        groups = [np.flatnonzero(bins[:, feature] == each) for each in range(widths[feature])]
        cuts = range(len(groups) - 1)
        # Per side and cut: the best subtree's splits, and its objective.
        subtrees, objectives = np.full((2, len(cuts), 3, 2), LEAF), np.empty((2, len(cuts)))
        for side in range(2):
            sums.fill(0.0)
            for cut in reversed(cuts) if side else cuts:
                _add_rows(sums, layout.starts, bins, costs, groups[cut + side])
                objectives[side, cut] = _two_levels(
                    subtrees[side, cut], sums, layout, min_leaf, penalty
                )
        for cut in cuts:
            if (objective := penalty + objectives[0, cut] + objectives[1, cut]) < least:
                least, tree[0] = objective, (feature, cut)
                tree[[1, 3, 4]], tree[[2, 5, 6]] = subtrees[:, cut]
    return tree


@jit
def _add_rows(sums: Floats, starts: Ints, bins: Ints, costs: Floats, rows: Ints) -> None:
    """Add each row's costs to the sum of every pair of its bins."""
    for row in rows:
        for first in range(len(starts)):
            # Unsigned, which spares numba's check for an index from the end.
            one = np.uint64(starts[first] + bins[row, first])
            for second in range(first, len(starts)):
                other = np.uint64(starts[second] + bins[row, second])
                for column in range(costs.shape[1]):
                    sums[one, other, column] += costs[row, column]


@jit
def _two_levels(tree: Ints, sums: Floats, layout: _Layout, min_leaf: int, penalty: float) -> float:
    """Write the best splits into the first three nodes, and return their objective."""
    size, columns = len(sums), sums.shape[2]
    starts, widths, owners = layout
    below = np.empty((size, columns))
    for split in range(size):
        for column in range(columns):
            before = below[split - 1, column] if split > starts[owners[split]] else 0.0
            below[split, column] = before + sums[split, split, column]
    total = below[size - 1]

    # Per root split and side: the least objective, and the split that reaches it.
    least, child = np.empty((size, 2)), np.empty((size, 2), np.int64)
    child.fill(LEAF)
    for split in range(size):
        least[split, 0], _, _, least[split, 1] = _quadrants(
            below[split], below, split, split, total, min_leaf
        )
    both, strip = np.empty((size, columns)), np.empty(columns)
    for first in range(len(widths)):
        for second in range(first, len(widths)):
            both[: widths[second]].fill(0.0)
            for one in range(starts[first], starts[first] + widths[first] - 1):
                if sums[one, one, -1] == 0:
                    continue
                strip.fill(0.0)
                for other in range(max(starts[second], one), starts[second] + widths[second] - 1):
                    at = other - starts[second]
                    for column in range(columns):
                        strip[column] += sums[one, other, column]
                        both[at, column] += strip[column]
                    if sums[other, other, -1] == 0:
                        continue
                    ll, lr, rl, rr = _quadrants(both[at], below, one, other, total, min_leaf)
                    _offer(least, child, one, 0, other, ll + lr + penalty)
                    _offer(least, child, one, 1, other, rl + rr + penalty)
                    _offer(least, child, other, 0, one, ll + rl + penalty)
                    _offer(least, child, other, 1, one, lr + rr + penalty)

    best: float = least[size - 1, 0]
    for split in range(size):
        if penalty + least[split, 0] + least[split, 1] < best:
            best = penalty + least[split, 0] + least[split, 1]
            for node, chosen in enumerate((split, child[split, 0], child[split, 1])):
                feature = LEAF if chosen == LEAF else owners[chosen]
                tree[node, FEATURE] = feature
                tree[node, BIN] = LEAF if chosen == LEAF else chosen - starts[feature]
    return best


@jit
def _quadrants(
    both: Floats, below: Floats, one: int, other: int, total: Floats, min_leaf: int
) -> tuple[float, float, float, float]:
    """Leaf costs under two splits: left of both, the first only, the second only, neither."""
    ll = lr = rl = rr = np.inf
    for policy in range(len(both) - 1):
        shared, first, second = both[policy], below[one, policy], below[other, policy]
        ll, lr = min(ll, shared), min(lr, first - shared)
        rl, rr = min(rl, second - shared), min(rr, total[policy] - first - second + shared)
    shared, first, second = both[-1], below[one, -1], below[other, -1]
    return (
        ll if shared >= min_leaf else np.inf,
        lr if first - shared >= min_leaf else np.inf,
        rl if second - shared >= min_leaf else np.inf,
        rr if total[-1] - first - second + shared >= min_leaf else np.inf,
    )


@jit
def _offer(least: Floats, child: Ints, root: int, side: int, split: int, objective: float) -> None:
    if objective < least[root, side]:
        least[root, side], child[root, side] = objective, split
