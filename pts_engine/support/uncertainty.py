"""How sure a mean over rows is."""

import math

import numpy as np

from pts_engine.support.arrays import Floats

FEWEST_BLOCKS = 3


def independent_samples(values: Floats, in_time_order: bool) -> Floats:
    """The rows themselves; but neighbours in time are alike, so for those, the means of blocks."""
    blocks = math.isqrt(len(values))
    if not in_time_order or blocks < FEWEST_BLOCKS:
        return values
    return np.array([block.mean(axis=0) for block in np.array_split(values, blocks)])


def standard_error(values: Floats, in_time_order: bool) -> Floats:
    """Of the mean of each column."""
    samples = independent_samples(values, in_time_order)
    return np.asarray(samples.std(axis=0) / math.sqrt(max(len(samples) - 1, 1)))
