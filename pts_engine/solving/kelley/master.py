"""The master problem: a small, dense linear program, solved by the dual simplex method.

It minimises theta, the bound on the objective. A constraint is a row g of the array `master`, with
`g @ (x, theta, 1) >= 0`. The rows are x's lower bounds, its upper bounds, the first-stage
constraints, and then the cuts. `active` lists the rows that meet at the present vertex.
"""

import numpy as np

from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

# A guard against cycling. A solve that reaches it is left to the extensive form.
MAX_PIVOTS = 500


@jit
def start_at_vertex(master: Floats, active: Ints, lower: Floats, upper: Floats, cut: int) -> None:
    """Write the bounds into the master, and start at their corner where one cut is least."""
    size = len(lower)
    for at in range(size):
        for column in range(size + 1):
            master[at, column] = master[size + at, column] = 0.0
        master[at, at], master[at, -1] = 1.0, -lower[at]
        master[size + at, at], master[size + at, -1] = -1.0, upper[at]
        active[at] = at if master[cut, at] <= 0 else size + at
    active[size] = cut


@jit
def dual_simplex(master: Floats, active: Ints, point: Floats) -> bool:
    """Minimise theta from a dual feasible active set. Theta is infinite if nothing is feasible."""
    size = len(active)
    work = np.empty((size, 2 * size))
    inverse = work[:, size:]
    for _ in range(MAX_PIVOTS):
        if not _invert(master, active, work):
            return False
        point[size] = 1.0
        for row in range(size):
            point[row] = 0.0
            for column in range(size):
                point[row] -= inverse[row, column] * master[active[column], size]
        entering, worst = -1, 0.0
        for row in range(len(master)):
            excess = violation(master, row, point)
            if excess > worst and not _contains(active, row):
                entering, worst = row, excess
        if entering < 0:
            return True
        leaving, least, steepest = -1, np.inf, 0.0
        for column in range(size):
            rate, magnitude = 0.0, 0.0
            for row in range(size):
                rate += master[entering, row] * inverse[row, column]
                magnitude += abs(master[entering, row] * inverse[row, column])
            if rate > 1e-9 * magnitude + 1e-13:
                ratio = max(inverse[size - 1, column], 0.0) / rate
                if ratio < least or (ratio == least and rate > steepest):
                    leaving, least, steepest = column, ratio, rate
        if leaving < 0:
            point[size - 1] = np.inf
            return True
        active[leaving] = entering
    return False


@jit
def _invert(master: Floats, active: Ints, work: Floats) -> bool:
    """Gauss-Jordan elimination, leaving the active rows' inverse in the right half of `work`."""
    size = len(active)
    for row in range(size):
        for column in range(size):
            work[row, column], work[row, size + column] = master[active[row], column], row == column
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(work[row, column]) > abs(work[pivot, column]):
                pivot = row
        if not abs(work[pivot, column]) > 1e-13:
            return False
        scale = 1 / work[pivot, column]
        for at in range(column, 2 * size):
            work[pivot, at], work[column, at] = work[column, at], work[pivot, at] * scale
        for row in range(size):
            factor = work[row, column]
            if row != column and factor != 0:
                for at in range(column, 2 * size):
                    work[row, at] -= factor * work[column, at]
    return True


@jit
def _contains(active: Ints, row: int) -> bool:
    found = False
    for each in active:
        found |= each == row
    return found


@jit
def violation(master: Floats, row: int, point: Floats) -> float:
    """By how much the point breaks the constraint, or 0 if that is within rounding error."""
    total, magnitude = 0.0, 0.0
    for at in range(len(point)):
        total += master[row, at] * point[at]
        magnitude += abs(master[row, at] * point[at])
    return 0.0 if total >= -1e-11 * (1 + magnitude) else -total


@jit
def slack(master: Floats, row: int, point: Floats) -> float:
    total = 0.0
    for at in range(len(point)):
        total += master[row, at] * point[at]
    return total
