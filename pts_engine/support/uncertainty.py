"""How sure a mean over rows is."""

import math

import numpy as np

from pts_engine.support.arrays import Floats, Ints

FEWEST_BLOCKS = 3
"""Two means say next to nothing about their spread, so the rows are then taken one by one."""
ENOUGH_BLOCKS = 10
"""Fewer blocks widen the interval, and shorter ones are less independent of their neighbours."""

Timing = bool | Ints
"""Whether the rows follow each other in time; or for series, each row's period."""


def independent_samples(values: Floats, timing: Timing) -> Floats:
    """The rows themselves; but neighbours in time are alike, so for those, the means of blocks."""
    if not isinstance(timing, bool):
        return _by_periods(values, timing)
    blocks = math.isqrt(len(values))
    if not timing or blocks < FEWEST_BLOCKS:
        return values
    return np.array([block.mean(axis=0) for block in np.array_split(values, blocks)])


def standard_error(values: Floats, timing: Timing) -> Floats:
    """Of the mean of each column."""
    samples = independent_samples(values, timing)
    return np.asarray(samples.std(axis=0) / math.sqrt(max(len(samples) - 1, 1)))


def block_count(periods: int) -> int:
    return max(math.isqrt(periods), min(periods, ENOUGH_BLOCKS))


def blocks_of(rows: int, timing: Timing) -> Ints:
    """Each row's block. The totals of blocks are about independent."""
    if isinstance(timing, bool):
        return np.arange(rows) * math.isqrt(rows) // rows
    distinct, places = np.unique(timing, return_inverse=True)
    return places * block_count(len(distinct)) // len(distinct)


def _by_periods(values: Floats, periods: Ints) -> Floats:
    """Series move together, so a block is made of whole periods. It counts by its size."""
    distinct, places = np.unique(periods, return_inverse=True)
    if len(distinct) < 2:
        return values
    count = block_count(len(distinct))
    totals, mean = np.zeros((count, *values.shape[1:])), values.mean(axis=0)
    np.add.at(totals, places * count // len(distinct), values - mean)
    return np.asarray(mean + totals * count / len(values))
