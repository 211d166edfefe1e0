"""Keeps the trees from splitting on a stand-in for the date, which no later row meets again."""

import numpy as np

from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.binning import Binned

MOST_STEPS = 256
"""Time is cut into no more steps, which bounds the memory."""
LEEWAY = 1 / 3
"""A threshold stands for the date if one stretch of time matches a side of it, but for fewer rows
than this share of the smaller side. A season that came twice misses by a half or more."""


def recurring(features: Floats, times: Ints) -> Binned:
    """The features in bins, without the thresholds that only set one stretch of time apart."""
    binned, (distinct, steps) = Binned.of(features), np.unique(times, return_inverse=True)
    if len(distinct) < 3:
        return binned
    count = min(len(distinct), MOST_STEPS)
    steps = steps * count // len(distinct)
    bins, thresholds = np.empty_like(binned.bins), np.full_like(binned.thresholds, np.inf)
    for at, (column, edges) in enumerate(zip(binned.bins.T, binned.thresholds, strict=True)):
        cells = np.bincount(steps * (len(edges) + 1) + column, minlength=count * (len(edges) + 1))
        up_to = cells.reshape(count, -1).cumsum(axis=1)
        below, above = up_to[:, :-1], up_to[:, -1:] - up_to[:, :-1]
        misses = np.minimum(_misses(below, above), _misses(above, below))
        kept = misses > LEEWAY * np.minimum(below.sum(axis=0), above.sum(axis=0))
        thresholds[at, : kept.sum()] = edges[kept]
        bins[:, at] = np.append(0, kept.cumsum())[column]
    return Binned(bins, thresholds)


def _misses(side: Ints, other: Ints) -> Ints:
    """From rows by (time, threshold): how many the stretch that best matches a side gets wrong."""
    lead = np.vstack([0 * side[:1], side - other]).cumsum(axis=0)
    return np.asarray(side.sum(axis=0) - (lead - np.minimum.accumulate(lead)).max(axis=0))
