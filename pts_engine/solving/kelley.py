"""Kelley's cutting planes over a pool of recourse bases, compiled.

Under basis k, a scenario's total cost is `products @ planes[k] @ (x, 1)`, where `products` are the
program's products of outcomes and parameters. The greatest of these over the pool bounds the cost
from below. We minimise that bound, and then check that it is exact at the minimum, which proves
the minimum optimal. The small master problem is solved by a dense dual simplex method.

A constraint of the master is a row g with `g @ (x, theta, 1) >= 0`.
"""

from typing import NamedTuple

import numpy as np

from pts_engine.arrays import Bools, Floats, Ints
from pts_engine.jit import jit
from pts_engine.solving.bases import Factored

MAX_CUTS = 1500
MAX_NODES = 3000
MAX_PIVOTS = 500
# Stands in for an infinite bound, as a multiple of the data's size. Decisions there are dropped.
FAR = 1e4


class Costs(NamedTuple):
    """The program and a pool of bases, as the compiled functions need them."""

    factors: Ints
    powers: Ints
    sides: Floats
    """(products, second-stage rows, decisions + 1): the right-hand side, in the way of `planes`."""
    planes: Floats
    """(bases, products, decisions + 1)"""
    bases: Factored


class Region(NamedTuple):
    """The feasible decisions: bounds, integrality, and constraints as the master writes them."""

    lower: Floats
    upper: Floats
    integer: Bools
    rows: Floats


@jit
def price_all(
    costs: Costs, decisions: Floats, outcomes: Floats, parameters: Floats
) -> tuple[Floats, Floats]:
    """Each row's total cost, or NaN if no basis fits it; and each row's right-hand side."""
    totals, sides = (
        np.full(len(decisions), np.nan),
        np.empty((len(decisions), costs.sides.shape[1])),
    )
    products, basis = _products(costs, outcomes, parameters), 0
    for row in range(len(decisions)):
        _right_hand_side(costs, decisions[row], products, row, sides[row])
        found = _fitting_basis(costs.bases, sides[row], basis)
        if found >= 0:
            basis, totals[row] = found, 0.0
            for product in range(len(products)):
                totals[row] += products[product, row] * _at(
                    costs.planes[basis, product], decisions[row]
                )
    return totals, sides


@jit
def solve_all(
    costs: Costs,
    region: Region,
    values: Floats,
    weights: Floats,
    parameters: Floats,
    level: float,
    aversion: float,
) -> tuple[Floats, Floats, Floats]:
    """Per context: the decision, its mean cost, and the right-hand side that no basis fitted.

    The cost is NaN unless the decision is proven optimal. The side is NaN unless it is the reason.
    """
    contexts, size = len(values), len(region.lower)
    decisions, means = np.zeros((contexts, size)), np.full(contexts, np.nan)
    unfitted = np.full((contexts, costs.sides.shape[1]), np.nan)
    master = np.empty((2 * size + len(region.rows) + MAX_CUTS, size + 2))
    master[2 * size : 2 * size + len(region.rows)] = region.rows
    for context in range(contexts):
        used = np.flatnonzero(weights[context, :, 0])
        products = _products(costs, values[context][used], parameters)
        mass, x = weights[context, :, 0][used], decisions[context]
        if not _branch_and_bound(x, master, costs, region, products, mass, level, aversion):
            continue
        bounds, tightest = _lower_bounds(costs, x, products)
        sides, exact = np.empty(costs.sides.shape[1]), True
        for scenario in range(len(mass)):
            _right_hand_side(costs, x, products, scenario, sides)
            if _fitting_basis(costs.bases, sides, tightest[scenario]) < 0:
                unfitted[context], exact = sides, False
                break
        if exact:
            means[context] = (mass * bounds).sum()
    return decisions, means, unfitted


@jit
def _branch_and_bound(
    best: Floats,
    master: Floats,
    costs: Costs,
    region: Region,
    products: Floats,
    mass: Floats,
    level: float,
    aversion: float,
) -> bool:
    """Write the decision that minimises the bound into `best`. Cuts hold at every node."""
    size, least = len(best), np.inf
    far = FAR * (1 + np.abs(products).max()) * (1 + np.abs(costs.sides[:, :, -1]).max())
    far = np.ceil(far)
    nodes = [(np.maximum(region.lower, -far), np.minimum(region.upper, far))]
    first_cut = 2 * size + len(region.rows)
    start = np.minimum(np.maximum(0.0, region.lower), region.upper)
    _cut(master[first_cut], costs, start, products, mass, level, aversion)
    count, point, active = first_cut + 1, np.empty(size + 2), np.empty(size + 1, np.int64)
    for _ in range(MAX_NODES):
        if not nodes:
            return bool(least < np.inf and (np.abs(best) < 0.5 * far).all())
        lower, upper = nodes.pop()
        _start_in_a_corner(master, active, lower, upper, first_cut)
        cutoff = least - 1e-10 * abs(least) if least < np.inf else least
        while True:
            if count == len(master) or not _dual_simplex(master[:count], active, point):
                return False
            if point[size] >= cutoff:
                break
            _cut(master[count], costs, point[:size], products, mass, level, aversion)
            if _violation(master[count], point) == 0:
                break
            count += 1
        if point[size] >= cutoff:
            continue
        x = point[:size]
        apart = np.where(region.integer, np.abs(x - np.rint(x)), 0.0)
        if apart.max() <= 1e-9:
            best[:], least = np.where(region.integer, np.rint(x), x), point[size]
            continue
        at, raised, lowered = apart.argmax(), lower.copy(), upper.copy()
        raised[at], lowered[at] = np.ceil(x[at]), np.floor(x[at])
        nodes.append((raised, upper))
        nodes.insert(len(nodes) - (x[at] - lowered[at] > 0.5), (lower, lowered))
    return False


@jit
def _start_in_a_corner(
    master: Floats, active: Ints, lower: Floats, upper: Floats, cut: int
) -> None:
    """Write the bounds into the master, and take the corner where one cut is least."""
    size = len(lower)
    master[: 2 * size] = 0.0
    for at in range(size):
        master[at, at], master[at, -1] = 1.0, -lower[at]
        master[size + at, at], master[size + at, -1] = -1.0, upper[at]
        active[at] = at if master[cut, at] <= 0 else size + at
    active[size] = cut


@jit
def _dual_simplex(master: Floats, active: Ints, point: Floats) -> bool:
    """Minimise theta from a dual feasible active set. Theta is infinite if nothing is feasible."""
    size = len(active)
    work = np.empty((size, 2 * size))
    inverse = work[:, size:]
    for _ in range(MAX_PIVOTS):
        if not _invert(master, active, work):
            return False
        point[:size], point[size] = 0.0, 1.0
        for row in range(size):
            for column in range(size):
                point[row] -= inverse[row, column] * master[active[column], size]
        entering, worst = -1, 0.0
        for row in range(len(master)):
            violation = _violation(master[row], point)
            if violation > worst and not _holds(active, row):
                entering, worst = row, violation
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
def _holds(active: Ints, row: int) -> bool:
    found = False
    for each in active:
        found |= each == row
    return found


@jit
def _violation(row: Floats, point: Floats) -> float:
    """By how much the point breaks the constraint, or 0 if that is within rounding error."""
    slack, magnitude = 0.0, 0.0
    for at in range(len(point)):
        slack += row[at] * point[at]
        magnitude += abs(row[at] * point[at])
    return 0.0 if slack >= -1e-11 * (1 + magnitude) else -slack


@jit
def _cut(
    row: Floats,
    costs: Costs,
    x: Floats,
    products: Floats,
    mass: Floats,
    level: float,
    aversion: float,
) -> None:
    """Write the plane that touches the objective's bound at x, as a constraint on theta."""
    bounds, tightest = _lower_bounds(costs, x, products)
    if aversion > 0:
        # CVaR is the mean under the worst reweighting, which puts all weight on the costly tail.
        tilted, tail = (1 - aversion) * mass, 1 - level
        for scenario in np.argsort(-bounds):
            share = min(mass[scenario], tail)
            tilted[scenario] += aversion * share / (1 - level)
            tail -= share
        mass = tilted
    totals = np.zeros(costs.planes.shape[:2])
    for product in range(len(products)):
        for scenario, basis in enumerate(tightest):
            totals[basis, product] += mass[scenario] * products[product, scenario]
    row[:], row[-2] = 0.0, 1.0
    for basis in range(len(totals)):
        for product in range(len(products)):
            if totals[basis, product] != 0:
                for at in range(len(x)):
                    row[at] -= totals[basis, product] * costs.planes[basis, product, at]
                row[-1] -= totals[basis, product] * costs.planes[basis, product, -1]


@jit
def _lower_bounds(costs: Costs, x: Floats, products: Floats) -> tuple[Floats, Ints]:
    """Each scenario's greatest bound on the cost at x, and the basis that gives it."""
    count = products.shape[1]
    bounds, tightest, bound = np.full(count, -np.inf), np.zeros(count, np.int64), np.empty(count)
    for basis in range(len(costs.planes)):
        bound[:] = 0.0
        for product in range(len(products)):
            rate = _at(costs.planes[basis, product], x)
            for scenario in range(count):
                bound[scenario] += rate * products[product, scenario]
        for scenario in range(count):
            tightest[scenario] = basis if bound[scenario] > bounds[scenario] else tightest[scenario]
            bounds[scenario] = max(bound[scenario], bounds[scenario])
    return bounds, tightest


@jit
def _fitting_basis(bases: Factored, sides: Floats, likely: int) -> int:
    """A basis whose solution is within bounds, or -1."""
    for offset in range(len(bases.inverses)):
        basis, fits = (likely + offset) % len(bases.inverses), True
        for row in range(len(sides)):
            value, magnitude = 0.0, 0.0
            for column in range(len(sides)):
                value += bases.inverses[basis, row, column] * sides[column]
                magnitude += abs(bases.inverses[basis, row, column] * sides[column])
            room = 1e-9 + 1e-11 * magnitude
            fits = bases.lower[basis, row] - room <= value <= bases.upper[basis, row] + room
            if not fits:
                break
        if fits:
            return basis
    return -1


@jit
def _right_hand_side(
    costs: Costs, x: Floats, products: Floats, scenario: int, into: Floats
) -> None:
    into[:] = 0.0
    for product in range(len(products)):
        for row in range(len(into)):
            into[row] += products[product, scenario] * _at(costs.sides[product, row], x)


@jit
def _products(costs: Costs, outcomes: Floats, parameters: Floats) -> Floats:
    """(products, scenarios)"""
    products, split = np.ones((len(costs.factors), len(outcomes))), outcomes.shape[1]
    for product in range(len(products)):
        for symbol, power in zip(costs.factors[product], costs.powers[product]):  # noqa: B905
            for scenario in range(len(outcomes) if power else 0):
                value = outcomes[scenario, symbol] if symbol < split else parameters[symbol - split]
                products[product, scenario] *= value if power == 1 else value ** float(power)
    return products


@jit
def _at(plane: Floats, x: Floats) -> float:
    value: float = plane[-1]
    for at in range(len(x)):
        value += plane[at] * x[at]
    return value
