"""A linear or mixed-integer program as arrays, and its answer."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.specification import LARGEST_NUMBER

# HiGHS's own feasibility tolerance, and room for the rounding error of a long sum.
ABSOLUTE_TOLERANCE = 1e-7
RELATIVE_TOLERANCE = 1e-10
# A row on a scale below the first is multiplied up, or the tolerance would swallow it. No
# coefficient may pass the second, since HiGHS loses accuracy on a wide range of them.
SMALL_SCALE, LARGEST_LIFTED = 2.0**-7, 2.0**16


def row_lifts(largest: Floats, lower: Floats, upper: Floats) -> Floats:
    """The power of two that brings each small row up to a scale of 1; and 1 for the other rows.

    Tolerances are absolute, so they would swallow a constraint written in tiny numbers. A row's
    scale is its `largest` coefficient, or its side if that is smaller and no mere rounding error.
    """
    side = np.minimum(np.abs(lower), np.abs(upper))
    scale = np.minimum(largest, np.where(side > 1e-14 * largest, side, np.inf))
    if scale.min(initial=1) >= SMALL_SCALE:
        return np.ones(len(scale))
    scale = np.maximum(scale, largest / LARGEST_LIFTED)
    # Nor may a side grow to where HiGHS takes it for infinite.
    scale = np.maximum(scale, np.where(np.isfinite(side), side / LARGEST_NUMBER, 0))
    small = (largest > 1e-300) & (scale < SMALL_SCALE)
    return np.where(small, np.ldexp(1.0, 1 - np.frexp(scale)[1] * small), 1.0)


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `cost @ x + offset` within bounds on x and on the rows of a CSR matrix."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    row_lower: Floats
    row_upper: Floats
    row_starts: Ints
    columns: Ints
    values: Floats
    offset: float = 0.0

    def allows(self, x: Floats) -> bool:
        """Whether x satisfies every row."""
        count = len(self.row_lower)
        rows = np.repeat(np.arange(count), np.diff(self.row_starts))
        terms = self.values * x[self.columns]
        used, size = np.bincount(rows, terms, count), np.bincount(rows, np.abs(terms), count)
        excess = np.maximum(self.row_lower - used, used - self.row_upper)
        return bool((excess <= ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * size).all())

    def lifted(self) -> Self:
        """The same program, with its small rows multiplied by their `row_lifts`."""
        lengths, largest = np.diff(self.row_starts), np.zeros(len(self.row_lower))
        filled = lengths > 0
        largest[filled] = np.maximum.reduceat(np.abs(self.values), self.row_starts[:-1][filled])
        lifts = row_lifts(largest, self.row_lower, self.row_upper)
        if (lifts == 1).all():
            return self
        return replace(
            self,
            row_lower=self.row_lower * lifts,
            row_upper=self.row_upper * lifts,
            values=self.values * np.repeat(lifts, lengths),
        )

    def fixing(self, columns: Ints, values: Floats) -> Self:
        lower, upper, integer = self.lower.copy(), self.upper.copy(), self.integer.copy()
        lower[columns] = upper[columns] = values
        integer[columns] = False
        return replace(self, lower=lower, upper=upper, integer=integer)

    def keeping(self, rows: Bools) -> Self:
        """The program with the other rows left free."""
        return replace(
            self,
            row_lower=np.where(rows, self.row_lower, -np.inf),
            row_upper=np.where(rows, self.row_upper, np.inf),
        )

    def costless(self) -> Self:
        """The program in which any feasible point is optimal."""
        return replace(self, cost=np.zeros_like(self.cost), offset=0.0)

    def directions(self) -> Self:
        """The program over steps, at most 1 long, that a feasible point can repeat for ever."""
        return replace(
            self,
            lower=np.where(np.isfinite(self.lower), 0.0, -1.0),
            upper=np.where(np.isfinite(self.upper), 0.0, 1.0),
            integer=np.zeros_like(self.integer),
            row_lower=np.where(np.isfinite(self.row_lower), 0.0, -np.inf),
            row_upper=np.where(np.isfinite(self.row_upper), 0.0, np.inf),
            offset=0.0,
        )


@dataclass(frozen=True)
class Result:
    status: Literal["optimal", "feasible", "infeasible", "unbounded"]
    x: Floats
    objective: float = math.nan
    gap: float = 0.0

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "feasible")
