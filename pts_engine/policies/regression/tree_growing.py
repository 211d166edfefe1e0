"""Gradient boosting of oblivious trees with a vector in each leaf, compiled.

scikit-learn's boosting has one outcome per model, and spends about a millisecond of Python on
each tree. `auto` grows tens of thousands of trees, and gains much from outcomes sharing them.

An oblivious tree makes the same split in all nodes of a level, so every threshold is chosen on all
the rows. A row's leaf is the binary number of its answers, 1 where its bin is above the cut.

A tree takes O(depth x cells + rows x outcomes), where the cells are those above their feature's
lowest bin, so all the flags of a category cost as much as one feature. The search for splits does
not grow with the outcomes: beyond a few, each tree deals them at random into pools, and splits on
the pools' sums. Its leaves then get a value for each outcome.
"""

from typing import NamedTuple

import numpy as np

from pts_engine.policies.regression.lanes import LANES, load, repeated, store
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

# The cut of a level that does not split: no bin is above it.
NEVER = 255
# Each level tries this share of the features, so that the trees differ. On wide tables it tries
# only enough bins, or the least share, to save time.
FEATURE_SHARE, ENOUGH_BINS, LEAST_FEATURE_SHARE = 0.8, 2000, 0.2
# Each `LANES` pools cost one more pass over the rows. Fewer pools blur the outcomes' differences.
MOST_POOLS = 3 * LANES
# Errors count by their square up to this many times the median error, and by their size beyond, so
# that a wild row cannot claim a split. For normal errors it is two standard deviations.
BEND = 3.0
FEATURE, CUT = range(2)
# A row's evidence is its weighted residual, which pulls on its leaf, and its weight.
PULL, WEIGHT = range(2)


class _Sample(NamedTuple):
    """The rows that one tree is grown on. Each feature lists those above its lowest bin."""

    rows: Ints
    lengths: Ints
    members: Ints
    """(features, rows): places in `rows`."""
    bins: Ints
    """(features, rows): the members' bins."""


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
    share: float,
    ridge: float,
    seed: int,
) -> int:
    """Grow an ensemble without each fold, in step, and return the best number of rounds.

    `bins` is (features, rows). `residuals` is (folds, rows, outcomes), and ends as what those
    rounds leave unexplained. The trees go into `splits` (rounds, folds, depth, 2) and `leaves`
    (rounds, folds, leaves, outcomes). Each sees a `share` of the rows. `sharing` is the learning
    rate as a matrix, by which one outcome's evidence moves the others.
    """
    np.random.seed(seed)
    rows, outcomes = weights.shape
    widths = np.array([int(column.max()) + 1 for column in bins])
    starts, raised = _raised_features(bins)
    members, member_bins = np.empty(bins.shape, np.uint32), np.empty_like(bins)
    evidence, knees = np.empty((rows, 2 * outcomes)), np.empty(outcomes)
    pooled = _aligned_zeros(2 * MOST_POOLS * rows)
    histogram = _aligned_zeros(leaves.shape[2] * widths.max() * LANES)
    best, least, done = 0, np.inf, 0
    for done in range(len(splits) + 1):
        loss = _validate(residuals, weights, folds, knees)
        if loss < least * (1 - 1e-4):
            best, least = done, loss
        if done == len(splits) or done - best >= patience:
            break
        for fold in range(len(residuals)):
            sample = _draw(folds, fold, share, bins, starts, raised, members, member_bins)
            _weigh(evidence, sample.rows, residuals[fold], weights, knees)
            pools = _pool(evidence[: len(sample.rows)], pooled)
            tree, values = splits[done, fold], leaves[done, fold]
            reached = _grow(tree, sample, widths, pools, histogram, ridge)
            _set_leaves(values, reached, evidence, sharing, ridge)
            _take_off(residuals[fold], bins, tree, values)
    for surplus in range(best, done):
        for fold in range(len(residuals)):
            _take_off(residuals[fold], bins, splits[surplus, fold], -leaves[surplus, fold])
    return best


@jit
def _aligned_zeros(size: int) -> Floats:
    """They start on a cache line, so that no pull and weight straddle two."""
    zeros = np.zeros(size + 8)
    start = -(np.int64(zeros.ctypes.data) // 8) % 8
    return zeros[start : start + size]


@jit
def _raised_features(bins: Ints) -> tuple[Ints, Ints]:
    """Where each row's list starts, and the lists of features that are above their lowest bin."""
    starts, raised = np.zeros(bins.shape[1] + 1, np.int64), np.empty(bins.size, np.uint32)
    count = 0
    for row in range(bins.shape[1]):
        for feature in range(len(bins)):
            raised[count] = feature
            count += bins[feature, row] > 0
        starts[row + 1] = count
    return starts, raised


@jit
def _validate(residuals: Floats, weights: Floats, folds: Ints, knees: Floats) -> float:
    """The held-out absolute error. Also sets the `knees` of the pseudo-Huber loss from it."""
    step = len(folds) // 300 + 1
    losses, some = np.zeros(len(knees)), np.empty((len(knees), (len(folds) - 1) // step + 1))
    for row, fold in enumerate(folds):
        for outcome in range(len(knees)):
            losses[outcome] += np.sqrt(weights[row, outcome]) * abs(residuals[fold, row, outcome])
    for outcome, errors in enumerate(some):
        for at, row in enumerate(range(0, len(folds), step)):
            errors[at] = np.sqrt(weights[row, outcome]) * abs(residuals[folds[row], row, outcome])
        knees[outcome] = BEND * np.median(errors) + 1e-3
    return float(losses.sum())


@jit
def _draw(
    folds: Ints,
    fold: int,
    share: float,
    bins: Ints,
    starts: Ints,
    raised: Ints,
    members: Ints,
    member_bins: Ints,
) -> _Sample:
    rows, lengths, count = np.empty(len(folds), np.uint32), np.zeros(len(bins), np.uint32), 0
    for row in range(len(folds)):
        if folds[row] != fold:
            rows[count] = row
            count += np.random.random() < share
    for member, row in enumerate(rows[:count]):
        for at in range(starts[row], starts[row + 1]):
            feature = raised[at]
            members[feature, lengths[feature]] = member
            member_bins[feature, lengths[feature]] = bins[feature, row]
            lengths[feature] += 1
    return _Sample(rows[:count], lengths, members, member_bins)


@jit
def _weigh(evidence: Floats, rows: Ints, residuals: Floats, weights: Floats, knees: Floats) -> None:
    """Give each row of `evidence` the outcomes' pulls, and then their weights."""
    outcomes, softness = len(knees), 1 / knees
    for at, row in enumerate(rows):
        for outcome in range(outcomes):
            residual, weight = residuals[row, outcome], weights[row, outcome]
            weight /= np.sqrt(1 + weight * (residual * softness[outcome]) ** 2)
            evidence[at, outcome] = weight * residual
            evidence[at, np.uint64(outcomes + outcome)] = weight


@jit
def _pool(evidence: Floats, space: Floats) -> Floats:
    """The evidence by pool, as (blocks of pools, rows, pull or weight, lanes)."""
    rows, outcomes = len(evidence), evidence.shape[1] // 2
    count = min(outcomes, MOST_POOLS)
    blocks = (count - 1) // LANES + 1
    pools = space[: blocks * rows * 2 * LANES].reshape(blocks, rows, 2, LANES)
    dealt, signs = np.arange(outcomes), np.ones(outcomes)
    if outcomes > count:
        # With random signs, what the outcomes share counts no more than what each has alone.
        dealt, signs = np.random.permutation(outcomes), 2.0 * np.random.randint(0, 2, outcomes) - 1
    pools.fill(0.0)
    for first in range(0, rows, 64):  # A stretch of rows stays in the cache for all outcomes.
        for at, outcome in enumerate(dealt):
            block, lane = divmod(at % count, LANES)
            pool, sign = pools[block], signs[at]
            pulls, weights = evidence[:, outcome], evidence[:, outcomes + outcome]
            for row in range(np.uint64(first), np.uint64(min(first + 64, rows))):
                pool[row, PULL, lane] += sign * pulls[row]
                pool[row, WEIGHT, lane] += weights[row]
    return pools


@jit
def _take_off(residuals: Floats, bins: Ints, tree: Ints, values: Floats) -> None:
    reached = np.zeros(len(residuals), np.uint8)
    for split in tree:
        column, cut = bins[split[FEATURE]], split[CUT]
        for row in range(len(reached)):
            reached[row] = 2 * reached[row] + (column[row] > cut)
    for row, leaf in enumerate(reached):
        for outcome in range(values.shape[1]):
            residuals[row, outcome] -= values[leaf, outcome]


@jit
def _grow(
    tree: Ints, sample: _Sample, widths: Ints, pools: Floats, histogram: Floats, ridge: float
) -> Ints:
    """Choose the splits, and return each row's leaf. `histogram` is zero, and stays so."""
    share = min(max(ENOUGH_BINS / widths.sum(), LEAST_FEATURE_SHARE), FEATURE_SHARE)
    nodes, gains = np.zeros(len(sample.rows), np.uint8), np.empty((widths.max(), LANES))
    for level in range(len(tree)):
        totals = np.zeros((len(pools), 2**level, 2, LANES))
        for evidence, total in zip(pools, totals):  # noqa: B905 - numba's zip has no `strict`
            for member in range(len(nodes)):
                _add(total, nodes[member], evidence, member)
        # What a cut gains must be more than the rounding of the sums that it is taken from.
        best = 1e-12 * (totals[:, :, PULL] ** 2 / (totals[:, :, WEIGHT] + ridge)).sum()
        feature, cut = 0, NEVER
        for candidate, width in enumerate(widths):
            if width < 2 or np.random.random() >= share:
                continue
            members, bins = sample.members[candidate], sample.bins[candidate]
            gains[:width] = 0.0
            for block in range(len(pools)):
                evidence = pools[block]
                for at in range(sample.lengths[candidate]):
                    _add(histogram, nodes[members[at]] * width + bins[at], evidence, members[at])
                _add_gains(gains, histogram, width, totals[block], ridge)
            for at in range(width - 1):
                gain = 0.0
                for lane in range(LANES):
                    gain += gains[at, lane]
                if gain > best * (1 + 1e-9):
                    best, feature, cut = gain, candidate, at
        tree[level, FEATURE], tree[level, CUT] = feature, cut
        nodes *= np.uint8(2)
        for at in range(sample.lengths[feature]):
            nodes[sample.members[feature, at]] += sample.bins[feature, at] > cut
    return nodes


@jit
def _add(sums: Floats, cell: int, evidence: Floats, row: int) -> None:
    for kind in (PULL, WEIGHT):
        store(sums, 2 * cell + kind, load(sums, 2 * cell + kind) + load(evidence, 2 * row + kind))


@jit
def _add_gains(gains: Floats, histogram: Floats, width: int, totals: Floats, ridge: float) -> None:
    """Add what each cut gains in all nodes, and clear the histogram.

    The sweep goes down from the top, so the lowest bin is only ever known as the remainder.
    """
    zero, prior = repeated(0.0), repeated(ridge)
    for node in range(len(totals)):
        if totals[node, WEIGHT, 0] == 0:
            continue
        pull, weight = load(totals, 2 * node + PULL), load(totals, 2 * node + WEIGHT)
        whole, right_pull, right_weight = pull * pull / (weight + prior), zero, zero
        for at in range(width - 1, 0, -1):
            cell = 2 * (node * width + at)
            right_pull = right_pull + load(histogram, cell + PULL)
            right_weight = right_weight + load(histogram, cell + WEIGHT)
            store(histogram, cell + PULL, zero)
            store(histogram, cell + WEIGHT, zero)
            left_pull = pull - right_pull
            left, right = weight - right_weight + prior, right_weight + prior
            parts = (left_pull * left_pull * right + right_pull * right_pull * left) / (
                left * right
            )
            store(gains, at - 1, load(gains, at - 1) + (parts - whole))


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
    values.fill(0.0)
    for leaf, total in enumerate(totals):
        for source in range(outcomes):
            certainty[source] = 1 / np.sqrt(total[outcomes + source] + ridge)
            pull = total[source] * certainty[source]
            for outcome in range(outcomes):
                values[leaf, outcome] += sharing[source, outcome] * pull
        for outcome in range(outcomes):
            values[leaf, outcome] *= certainty[outcome]


@jit
def _fill_empty_leaves(totals: Floats) -> None:
    """Give each the totals of its nearest ancestor with rows. Left at zero, it would deny an
    effect to any new combination of features, such as this winter's snow after last winter's."""
    unfilled, weight = totals.copy(), totals.shape[1] // 2
    for leaf in range(len(totals)):
        width = 1
        while totals[leaf, weight] == 0 and width < len(totals):
            width *= 2
            first = leaf - leaf % width
            for other in range(first, first + width):
                for kind in range(totals.shape[1]):
                    totals[leaf, kind] += unfilled[other, kind]


@jit
def add_trees(
    totals: Floats, features: Floats, columns: Ints, thresholds: Floats, leaves: Floats
) -> None:
    """Add each tree's leaf to each row of `totals`."""
    # All of a row's leaves are found before any is read, so that their cache misses overlap.
    reached, sums = np.empty(len(columns), np.uint8), np.empty(totals.shape[1])
    for row in range(len(features)):
        context, total = features[row], totals[row]
        for tree in range(len(columns)):
            leaf = 0
            for level in range(columns.shape[1]):
                leaf = 2 * leaf + (context[columns[tree, level]] > thresholds[tree, level])
            reached[tree] = leaf
        if len(total) > 2 * LANES:
            # The same sums as below, in the order in which long leaves lie in memory.
            sums.fill(0.0)
            for tree in range(len(columns)):
                for outcome in range(len(total)):
                    sums[outcome] += leaves[tree, reached[tree], outcome]
            total += sums
            continue
        for outcome in range(len(total)):
            added = 0.0
            for tree in range(len(columns)):
                added += leaves[tree, reached[tree], outcome]
            total[outcome] += added
