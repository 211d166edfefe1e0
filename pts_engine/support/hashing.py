"""Random numbers that follow from what a row is, and not from its place in a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pts_engine.support.arrays import Floats, Ints

Hashes = NDArray[np.uint64]


def mixed(*columns: Ints | int) -> Hashes:
    """A hash of each row of the columns, which broadcast. Each step is SplitMix64's finaliser."""
    state: Any = np.zeros(1, np.uint64)
    for column in columns:
        state = (state ^ np.asarray(column).astype(np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state ^= state >> np.uint64(shift)
            state *= np.uint64(factor)
        state ^= state >> np.uint64(31)
    return np.asarray(state)


def uniform(*columns: Ints | int) -> Floats:
    """The hashes as numbers from 0 to below 1."""
    return (mixed(*columns) >> np.uint64(11)) * 2.0**-53
