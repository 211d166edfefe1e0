"""Array types, and the few array helpers that several packages share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def distinct_rows(matrix: Floats) -> tuple[Ints, Ints]:
    """Indices `first` and `inverse` such that `matrix[first][inverse]` equals `matrix`."""
    if not matrix.shape[1]:
        return number_rows(matrix.astype(np.int64))
    packed = np.ascontiguousarray(matrix + 0.0)  # Adding zero turns -0.0 into 0.0.
    keys = packed.view(f"V{packed.itemsize * packed.shape[1]}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


def spread(matrix: Floats) -> Floats:
    """Each column's standard deviation, or 1 for a constant column, so that it can divide."""
    deviation = matrix.std(axis=0)
    return np.where(deviation > 1e-12 * np.abs(matrix).max(axis=0), deviation, 1.0)


def collapsed(vector: Floats) -> Floats:
    """One number in place of equal ones. NumPy broadcasts that far faster than a short vector."""
    return np.asarray(vector[0]) if len(vector) and (vector == vector[0]).all() else vector


def places_of(wanted: Ints, among: Ints) -> Ints:
    """Where each wanted value stands among the others, which hold it once."""
    ranked = np.argsort(among)
    return ranked[np.searchsorted(among, wanted, sorter=ranked)]


def number_rows(codes: Ints) -> tuple[Ints, Ints]:
    """As `distinct_rows`, for whole numbers from 0."""
    numbers = np.zeros(len(codes), np.int64)
    if len(codes) == 1:  # A single request would feel the cost of sorting.
        return numbers, numbers.copy()
    for column in codes.T:
        if numbers.max(initial=0) > 2**31:
            numbers = np.unique(numbers, return_inverse=True)[1]
        numbers = numbers * (column.max(initial=0) + 1) + column
    _, first, inverse = np.unique(numbers, return_index=True, return_inverse=True)
    return first, inverse


def thinned(count: int, most: int, random: np.random.Generator) -> Ints:
    """At most so many of the numbers below `count`, at random, in their order."""
    return np.sort(random.choice(count, most, replace=False)) if count > most else np.arange(count)


def runs(values: Ints) -> list[Ints]:
    """The places of each stretch of equal values."""
    return np.split(np.arange(len(values)), np.flatnonzero(np.diff(values)) + 1)


def places_by_value(values: Ints) -> list[Ints]:
    """For each distinct value, in ascending order, the places that have it."""
    ranked = np.argsort(values, kind="stable")
    return [ranked[places] for places in runs(values[ranked])]


def sums_by_group(values: Floats, groups: Ints, count: int) -> Floats:
    """(count, columns): the sum of each group's rows."""
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])


def padded(array: Floats, width: int) -> Floats:
    """A copy whose last axis is at least so long, with zeros at its end."""
    wider = np.zeros((*array.shape[:-1], max(width, array.shape[-1])), array.dtype)
    wider[..., : array.shape[-1]] = array
    return wider


def stacked(parts: Sequence[Floats]) -> Floats:
    """One after another. If they have several axes, the last ones are padded to the longest."""
    if len({part.shape[1:] for part in parts}) == 1:
        return np.concatenate(parts)
    width = max(part.shape[-1] for part in parts)
    return np.concatenate([padded(part, width) for part in parts])
