"""Statistics of a stretch of values, as plain loops. numba takes seconds to compile NumPy's own."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from pts_engine.support.arrays import Floats
from pts_engine.support.jit import jit

widened = cast(Callable[[int], int], np.int64)
"""Keeps numba from compiling a callee once more for a literal number."""


@jit
def capped(value: float, size: float) -> float:
    return min(max(value, -size), size)


@jit
def mean(values: Floats, start: int, stop: int) -> float:
    """Of those that are not NaN; NaN if there are none."""
    total, count = 0.0, 0
    for at in range(start, stop):
        if not np.isnan(values[at]):
            total, count = total + values[at], count + 1
    return total / count if count else np.nan


@jit
def winsorised_mean(values: Floats, start: int, stop: int) -> float:
    """As `mean`, but of five or more, the highest and the lowest count as the next ones."""
    total, count = 0.0, 0
    high = next_high = -np.inf
    low = next_low = np.inf
    for at in range(start, stop):
        value = float(values[at])
        if not np.isnan(value):
            total, count = total + value, count + 1
            high, next_high = max(high, value), max(next_high, min(value, high))
            low, next_low = min(low, value), min(next_low, max(value, low))
    if count >= 5:
        total += next_high - high + next_low - low
    return total / count if count else np.nan


@jit
def deviation(values: Floats, count: int) -> float:
    centre, squares = mean(values, widened(0), count), 0.0
    for at in range(count):
        squares += (values[at] - centre) ** 2
    return math.sqrt(squares / count)


@jit
def share_of_zeros(values: Floats, count: int) -> float:
    zeros = 0
    for at in range(count):
        zeros += values[at] == 0
    return zeros / count


@jit
def sort(values: Floats, count: int) -> None:
    """Shell's sort of the first values, in place."""
    for gap in (132, 57, 23, 10, 4, 1):
        for start in range(gap, count):
            value, at = values[start], start
            while at >= gap and values[at - gap] > value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value
