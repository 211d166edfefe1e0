"""Gradient boosting of oblivious trees with a vector in each leaf, compiled.

scikit-learn's boosting has one outcome per model, and spends about a millisecond of Python on
each tree. `auto` grows tens of thousands of trees, and gains much from outcomes sharing them.

An oblivious tree makes the same split in all nodes of a level, so every threshold is chosen on all
the rows. A row's leaf is the binary number of its answers, 1 where its bin is above the cut.
A round takes O(depth x rows x features x outcomes).
"""

import numpy as np

from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

NEVER = 255
FEATURE_SHARE = 0.8
# Errors count by their square up to this many times the median error, and by their size beyond.
BEND = 3.0
FEATURE, CUT = range(2)


@jit
def boost(
    bins: Ints,
    residuals: Floats,
    weights: Floats,
    folds: Ints,
    sharing: Floats,
    splits: Ints,
    leaves: Floats,
    patience: int,
    sample: float,
    ridge: float,
    seed: int,
) -> int:
    """Grow an ensemble without each fold, in step, and return the best number of rounds.

    `bins` is (features, rows). `residuals` is (folds, rows, outcomes) and is used up. The trees go
    into `splits` (rounds, folds, depth, 2) and `leaves` (rounds, folds, leaves, outcomes).
    `sharing` is the learning rate as a matrix, by which one outcome's evidence moves the others.
    """
    np.random.seed(seed)
    rows, outcomes = weights.shape
    widths = np.array([int(column.max()) + 1 for column in bins])
    evidence, knees = np.empty((rows, 2 * outcomes)), np.empty(outcomes)
    sampled = np.empty_like(bins)
    histogram = np.zeros((leaves.shape[2] * widths.max(), 2 * outcomes))
    best, least = 0, np.inf
    for done in range(len(splits) + 1):
        loss = _validate(residuals, weights, folds, knees)
        if loss < least * (1 - 1e-4):
            best, least = done, loss
        if done == len(splits) or done - best >= patience:
            break
        for fold in range(len(residuals)):
            count = 0
            for row in range(rows):
                if folds[row] == fold or np.random.random() >= sample:
                    continue
                for feature in range(len(bins)):
                    sampled[feature, count] = bins[feature, row]
                for outcome in range(outcomes):
                    residual, weight = residuals[fold, row, outcome], weights[row, outcome]
                    weight /= np.sqrt(1 + weight * (residual / knees[outcome]) ** 2)
                    evidence[count, outcome] = weight * residual
                    evidence[count, outcomes + outcome] = weight
                count += 1
            tree, values = splits[done, fold], leaves[done, fold]
            reached = _grow(tree, sampled, widths, evidence[:count], histogram, ridge)
            _set_leaves(values, reached, evidence, sharing, ridge)
            _take_off(residuals[fold], bins, tree, values)
    return best


@jit
def _validate(residuals: Floats, weights: Floats, folds: Ints, knees: Floats) -> float:
    """The held-out absolute error. Also sets the `knees` of the pseudo-Huber loss from it."""
    loss, errors = 0.0, np.empty(len(folds))
    for outcome in range(len(knees)):
        for row, fold in enumerate(folds):
            errors[row] = np.sqrt(weights[row, outcome]) * abs(residuals[fold, row, outcome])
            loss += errors[row]
        knees[outcome] = BEND * np.median(errors[:: len(errors) // 300 + 1]) + 1e-3
    return loss


@jit
def _take_off(residuals: Floats, bins: Ints, tree: Ints, values: Floats) -> None:
    reached = np.zeros(len(residuals), np.uint8)
    for split in tree:
        _descend(reached, bins[split[FEATURE]], split[CUT])
    for row, leaf in enumerate(reached):
        for outcome in range(values.shape[1]):
            residuals[row, outcome] -= values[leaf, outcome]


@jit
def _descend(nodes: Ints, column: Ints, cut: int) -> None:
    for row in range(len(nodes)):
        nodes[row] = 2 * nodes[row] + (column[row] > cut)


@jit
def _grow(
    tree: Ints, bins: Ints, widths: Ints, evidence: Floats, histogram: Floats, ridge: float
) -> Ints:
    """Choose the splits, and return each row's leaf.

    `evidence` has the weighted residuals and then the weights. `histogram` is zero, and stays so.
    """
    nodes, gains = np.zeros(len(evidence), np.uint8), np.empty(widths.max())
    for level in range(len(tree)):
        best, feature, cut = 0.0, 0, NEVER
        for candidate, width in enumerate(widths):
            if width < 2 or np.random.random() >= FEATURE_SHARE:
                continue
            for row in range(len(nodes)):
                # Unsigned, which spares numba's check for an index from the end.
                place = np.uint64(nodes[row] * width + bins[candidate, row])
                for kind in range(evidence.shape[1]):
                    histogram[place, kind] += evidence[row, kind]
            gains.fill(0.0)
            for node in range(2**level):
                _add_gains(gains, histogram[node * width : (node + 1) * width], ridge)
            for at in range(width - 1):
                if gains[at] > best * (1 + 1e-9):
                    best, feature, cut = gains[at], candidate, at
        tree[level, FEATURE], tree[level, CUT] = feature, cut
        _descend(nodes, bins[feature], cut)
    return nodes


@jit
def _add_gains(gains: Floats, histogram: Floats, ridge: float) -> None:
    """Add what each cut gains in one node, and clear the node's histogram."""
    width, outcomes = len(histogram), histogram.shape[1] // 2
    for outcome in range(outcomes):
        pull, weight = 0.0, 0.0
        for at in range(width):
            pull, weight = pull + histogram[at, outcome], weight + histogram[at, outcomes + outcome]
        if weight == 0:
            return
        whole, left_pull, left_weight = pull**2 / (weight + ridge), 0.0, 0.0
        for at in range(width):
            left_pull += histogram[at, outcome]
            left_weight += histogram[at, outcomes + outcome]
            histogram[at, outcome] = histogram[at, outcomes + outcome] = 0.0
            left, right = left_weight + ridge, weight - left_weight + ridge
            gains[at] += (left_pull**2 * right + (pull - left_pull) ** 2 * left) / (
                left * right
            ) - whole


@jit
def _set_leaves(
    values: Floats, reached: Ints, evidence: Floats, sharing: Floats, ridge: float
) -> None:
    outcomes = len(sharing)
    totals, certainty = np.zeros((len(values), 2 * outcomes)), np.empty(outcomes)
    for at, leaf in enumerate(reached):
        for kind in range(2 * outcomes):
            totals[leaf, kind] += evidence[at, kind]
    _fill_empty_leaves(totals)
    for leaf, total in enumerate(totals):
        for source in range(outcomes):
            certainty[source] = 1 / np.sqrt(total[outcomes + source] + ridge)
        for outcome in range(outcomes):
            step = 0.0
            for source in range(outcomes if total[outcomes] else 0):
                step += sharing[outcome, source] * total[source] * certainty[source]
            values[leaf, outcome] = step * certainty[outcome]


@jit
def _fill_empty_leaves(totals: Floats) -> None:
    """Give each the totals of its nearest ancestor with rows. Left at zero, it would deny an
    effect to any new combination of features, such as this winter's snow after last winter's."""
    own, weight = totals.copy(), totals.shape[1] // 2
    for leaf in range(len(totals)):
        width = 1
        while totals[leaf, weight] == 0 and width < len(totals):
            width *= 2
            first = leaf - leaf % width
            for other in range(first, first + width):
                for kind in range(totals.shape[1]):
                    totals[leaf, kind] += own[other, kind]


@jit
def add_trees(
    totals: Floats, features: Floats, columns: Ints, thresholds: Floats, leaves: Floats
) -> None:
    """Add each tree's leaf to each row of `totals`."""
    # All of a row's leaves are found before any is read, so that their cache misses overlap.
    reached = np.empty(len(columns), np.uint8)
    for row in range(len(features)):
        context, total = features[row], totals[row]
        for tree in range(len(columns)):
            leaf = 0
            for level in range(columns.shape[1]):
                leaf = 2 * leaf + (context[columns[tree, level]] > thresholds[tree, level])
            reached[tree] = leaf
        for outcome in range(len(total)):
            added = 0.0
            for tree in range(len(columns)):
                added += leaves[tree, reached[tree], outcome]
            total[outcome] += added
