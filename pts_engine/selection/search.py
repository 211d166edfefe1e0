"""Local search for an optimal policy tree, after Amram, Dunn and Zhuo (2022).

The objective is the sum of each row's cost under its leaf's best policy, plus a penalty per split.
From each random start, the search revisits the nodes in random order until none improves. At a
node it tries every split above the node's present subtrees, and either subtree alone, each with
all leaves' policies chosen anew. One pass takes O(depth x rows x features x policies).

A tree is an array with a row (feature, bin) per node. Node i has the children 2i + 1 and 2i + 2,
a row whose bin is at most the node's goes left, and a leaf has the feature -1. The last column of
`costs` is all ones, so that summing rows also counts them.
"""

import numpy as np

from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

FEATURE, BIN = range(2)
LEAF = -1


@jit
def search(
    bins: Ints,
    costs: Floats,
    depth: int,
    min_leaf: int,
    penalty: float,
    tolerance: float,
    starts: int,
    seed: int,
) -> Ints:
    """The best tree of `starts` descents. A gain below `tolerance` counts as none."""
    np.random.seed(seed)  # This seeds numba's generator for this thread, and not NumPy's.
    best = _single_leaf(depth)
    rows = _rows_at(best, 0, bins)
    least = _objective(best, 0, bins, costs, rows, min_leaf, penalty)
    for _ in range(starts):
        tree = _random_tree(bins, depth, min_leaf)
        _descend(tree, bins, costs, min_leaf, penalty, tolerance)
        objective = _objective(tree, 0, bins, costs, rows, min_leaf, penalty)
        if objective < least - tolerance:
            best, least = tree, objective
    return best


@jit
def _single_leaf(depth: int) -> Ints:
    """A tree with no splits, and room for this many levels of them."""
    tree = np.empty(((2 << depth) - 1, 2), np.int64)
    tree.fill(LEAF)
    return tree


@jit
def _random_tree(bins: Ints, depth: int, min_leaf: int) -> Ints:
    """Splits at random rows' values. Starting from bad splits is what finds patterns like XOR."""
    tree = _single_leaf(depth)
    for node in range(len(tree) // 2):
        rows = _rows_at(tree, node, bins)
        for _ in range(8 if len(rows) >= 2 * min_leaf else 0):
            feature = np.random.randint(bins.shape[1])
            cut = bins[rows[np.random.randint(len(rows))], feature]
            left = 0
            for row in rows:
                left += bins[row, feature] <= cut
            if min_leaf <= left <= len(rows) - min_leaf:
                tree[node, FEATURE], tree[node, BIN] = feature, cut
                break
    return tree


@jit
def _descend(
    tree: Ints, bins: Ints, costs: Floats, min_leaf: int, penalty: float, tolerance: float
) -> None:
    """Improve the nodes in random order, until the tree is a local optimum."""
    pending = np.empty(len(tree) // 2, np.int64)
    pending.fill(1)
    while True:
        waiting = _nonzero(pending)
        if len(waiting) == 0:
            return
        node = waiting[np.random.randint(len(waiting))]
        rows = _rows_at(tree, node, bins)
        if len(rows) and _improve(tree, node, bins, costs, rows, min_leaf, penalty, tolerance):
            # Only the node's ancestors and descendants can now be improved anew.
            for other in range(len(pending)):
                pending[other] |= _descends(other, node) or _descends(node, other)
        else:
            pending[node] = 0


@jit
def _improve(
    tree: Ints,
    node: int,
    bins: Ints,
    costs: Floats,
    rows: Ints,
    min_leaf: int,
    penalty: float,
    tolerance: float,
) -> bool:
    """Make the best single change at a node, if any lowers the objective."""
    left, right = 2 * node + 1, 2 * node + 2
    now = _objective(tree, node, bins, costs, rows, min_leaf, penalty)
    resplit, feature, cut = _best_split(tree, node, bins, costs, rows, min_leaf)
    resplit += penalty * (1 + _splits(tree, left) + _splits(tree, right))
    only_left = _objective(tree, left, bins, costs, rows, min_leaf, penalty)
    only_right = _objective(tree, right, bins, costs, rows, min_leaf, penalty)
    # A split that gains nothing is removed, which also merges sibling leaves of the same policy.
    if tree[node, FEATURE] != LEAF and min(only_left, only_right) <= min(now, resplit) + tolerance:
        _promote(tree, left if only_left <= only_right else right, node)
        return True
    if resplit < now - 4 * tolerance:
        tree[node, FEATURE], tree[node, BIN] = feature, cut
        return True
    return False


@jit
def _best_split(
    tree: Ints, node: int, bins: Ints, costs: Floats, rows: Ints, min_leaf: int
) -> tuple[float, int, int]:
    """Sweep each feature's bins, moving rows from the right subtree's leaves to the left's."""
    slots, leaves = np.empty(len(tree), np.int64), 0
    for at in range(len(tree)):
        slots[at] = leaves
        leaves += _is_leaf_below(tree, at, node)
    features, columns = bins.shape[1], costs.shape[1]
    if_left, if_right = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    values, all_right = np.empty(len(rows), np.int64), np.zeros((leaves, columns))
    for at, row in enumerate(rows):
        if_left[at] = slots[_leaf(tree, 2 * node + 1, bins, row)]
        if_right[at] = slots[_leaf(tree, 2 * node + 2, bins, row)]
        for column in range(columns):
            all_right[if_right[at], column] += costs[row, column]

    best = (np.inf, LEAF, LEAF)
    for feature in range(features):
        low = high = np.int64(bins[rows[0], feature])
        for at, row in enumerate(rows):
            values[at] = bins[row, feature]
            low, high = min(low, values[at]), max(high, values[at])
        if low == high:
            continue
        moves = np.zeros((high - low + 1, leaves, columns))
        for at, row in enumerate(rows):
            step, gains, loses = values[at] - low, if_left[at], if_right[at]
            for column in range(columns):
                moves[step, gains, column] += costs[row, column]
                moves[step, loses, column] -= costs[row, column]
        totals = all_right.copy()
        for cut in range(low, high):
            objective = 0.0
            for slot in range(leaves):
                for column in range(columns):
                    totals[slot, column] += moves[cut - low, slot, column]
                objective += _leaf_cost(totals, slot, min_leaf)
            if objective < best[0]:
                best = (objective, feature, cut)
    return best


@jit
def _objective(
    tree: Ints, root: int, bins: Ints, costs: Floats, rows: Ints, min_leaf: int, penalty: float
) -> float:
    """The objective of the subtree at `root`, were it given these rows."""
    totals = np.zeros((len(tree), costs.shape[1]))
    for row in rows:
        leaf = _leaf(tree, root, bins, row)
        for column in range(costs.shape[1]):
            totals[leaf, column] += costs[row, column]
    objective = penalty * _splits(tree, root)
    for leaf in range(len(tree)):
        if totals[leaf, -1]:
            objective += _leaf_cost(totals, leaf, min_leaf)
    return objective


@jit
def _leaf_cost(totals: Floats, leaf: int, min_leaf: int) -> float:
    cost = np.inf
    if totals[leaf, -1] >= min_leaf:
        for policy in range(totals.shape[1] - 1):
            cost = min(cost, totals[leaf, policy])
    return cost


@jit
def _leaf(tree: Ints, node: int, bins: Ints, row: int) -> int:
    while tree[node, FEATURE] != LEAF:
        node = 2 * node + 1 + (bins[row, tree[node, FEATURE]] > tree[node, BIN])
    return node


@jit
def _rows_at(tree: Ints, node: int, bins: Ints) -> Ints:
    reaches = np.empty(len(bins), np.int64)
    reaches.fill(1)
    while node:
        parent = (node - 1) // 2
        if tree[parent, FEATURE] == LEAF:
            return np.empty(0, np.int64)
        feature, cut, left = tree[parent, FEATURE], tree[parent, BIN], node % 2 == 1
        for row in range(len(bins)):
            reaches[row] &= (bins[row, feature] <= cut) == left
        node = parent
    return _nonzero(reaches)


@jit
def _nonzero(flags: Ints) -> Ints:
    found, count = np.empty(len(flags), np.int64), 0
    for at in range(len(flags)):
        found[count] = at
        count += flags[at]
    return found[:count]


@jit
def _promote(tree: Ints, child: int, node: int) -> None:
    """Put a child's subtree in the place of its parent's, level by level."""
    width = 1
    while child < len(tree):
        for at in range(width):
            tree[node + at, FEATURE] = tree[child + at, FEATURE]
            tree[node + at, BIN] = tree[child + at, BIN]
        node, child, width = 2 * node + 1, 2 * child + 1, 2 * width
    tree[node : node + width].fill(LEAF)


@jit
def _splits(tree: Ints, root: int) -> int:
    count = 0
    for node in range(len(tree) // 2):
        count += tree[node, FEATURE] != LEAF and _descends(node, root)
    return count


@jit
def _is_leaf_below(tree: Ints, candidate: int, node: int) -> bool:
    """Whether it is a leaf of one of the node's two subtrees, were the node split."""
    if candidate == node or tree[candidate, FEATURE] != LEAF or not _descends(candidate, node):
        return False
    parent = (candidate - 1) // 2
    return bool(parent == node or tree[parent, FEATURE] != LEAF)


@jit
def _descends(node: int, ancestor: int) -> bool:
    while node > ancestor:
        node = (node - 1) // 2
    return node == ancestor
