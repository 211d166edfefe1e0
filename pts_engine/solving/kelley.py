"""Kelley's cutting planes over a pool of recourse bases, compiled.

Under basis k, a scenario's total cost is `products @ planes[k] @ (x, 1)`, where `products` are the
program's products of outcomes and parameters. The greatest of these over the pool bounds the cost
from below. We minimise that bound, and then check that it is exact at the minimum, which proves
the minimum optimal. The small master problem is solved by a dense dual simplex method.

A constraint of the master is a row g with `g @ (x, theta, 1) >= 0`.

Everything is written as plain loops, which numba compiles much faster than array expressions.
"""

from typing import NamedTuple

import numpy as np

from pts_engine.solving.bases import Factored
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.jit import jit

MAX_CUTS = 1500
MAX_NODES = 3000
MAX_OPEN_NODES = 200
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


class _Objective(NamedTuple):
    """One context's scenarios and attitude to risk, with room to evaluate them."""

    planes: Floats
    products: Floats
    """(products, scenarios)"""
    mass: Floats
    level: float
    aversion: float
    bounds: Floats
    tightest: Ints
    """Per scenario, the greatest bound on its cost at the last point, and that bound's basis."""


@jit
def price_all(
    costs: Costs, decisions: Floats, outcomes: Floats, parameters: Floats
) -> tuple[Floats, Floats]:
    """Each row's total cost, or NaN if no basis fits it; and each row's right-hand side."""
    totals, sides = np.empty(len(decisions)), np.empty((len(decisions), costs.sides.shape[1]))
    products, basis = _products(costs.factors, costs.powers, outcomes, parameters), 0
    for row in range(len(decisions)):
        x = decisions[row]
        _right_hand_side(costs.sides, x, products, row, sides[row])
        found = _fitting_basis(costs.bases, sides[row], basis)
        totals[row] = np.nan
        if found >= 0:
            basis, totals[row] = found, 0.0
            for product in range(len(products)):
                totals[row] += products[product, row] * _at(costs.planes, basis, product, x)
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
    decisions, means = np.zeros((contexts, size)), np.empty(contexts)
    unfitted = np.empty((contexts, costs.sides.shape[1]))
    master = np.empty((2 * size + len(region.rows) + MAX_CUTS, size + 2))
    for row in range(len(region.rows)):
        _copy(region.rows[row], master[2 * size + row])
    for context in range(contexts):
        outcomes, mass = _without_padding(values[context], weights[context])
        products = _products(costs.factors, costs.powers, outcomes, parameters)
        bounds, tightest = np.empty(len(mass)), np.empty(len(mass), np.int64)
        objective = _Objective(costs.planes, products, mass, level, aversion, bounds, tightest)
        x, sides = decisions[context], unfitted[context]
        means[context], fitted = np.nan, True
        if _branch_and_bound(x, master, objective, region, _far(costs.sides, products)):
            _evaluate(objective, x)
            mean = 0.0
            for scenario in range(len(mass)):
                _right_hand_side(costs.sides, x, products, scenario, sides)
                fitted = _fitting_basis(costs.bases, sides, tightest[scenario]) >= 0
                if not fitted:
                    break
                mean += mass[scenario] * bounds[scenario]
            means[context] = mean if fitted else np.nan
        if fitted:
            sides.fill(np.nan)
    return decisions, means, unfitted


@jit
def _branch_and_bound(
    best: Floats, master: Floats, objective: _Objective, region: Region, far: float
) -> bool:
    """Write the decision that minimises the bound into `best`. Cuts hold at every node."""
    size, least, inside = len(best), np.inf, False
    lowers, uppers = np.empty((MAX_OPEN_NODES, size)), np.empty((MAX_OPEN_NODES, size))
    point, active = np.empty(size + 2), np.empty(size + 1, np.int64)
    x = point[:size]
    for at in range(size):
        lowers[0, at], uppers[0, at] = max(region.lower[at], -far), min(region.upper[at], far)
        x[at] = min(max(0.0, region.lower[at]), region.upper[at])
    first_cut = 2 * size + len(region.rows)
    _cut(master[first_cut], objective, x)
    count, top = first_cut + 1, 0
    for _ in range(MAX_NODES):
        if not 0 <= top < MAX_OPEN_NODES - 1:
            break
        _start_in_a_corner(master, active, lowers[top], uppers[top], first_cut)
        cutoff = least - 1e-10 * abs(least) if least < np.inf else least
        while True:
            if count == len(master) or not _dual_simplex(master[:count], active, point):
                return False
            if point[size] >= cutoff:
                break
            _cut(master[count], objective, x)
            if _violation(master, count, point) == 0:
                break
            count += 1
        if point[size] >= cutoff:
            top -= 1
        elif _branch(x, region.integer, lowers, uppers, top):
            top += 1
        elif _slack(master, count, point) < -1e-7 * abs(point[size]) - 1e-11:
            return False  # Huge penalties have made the room for rounding error too wide.
        else:
            least, inside, top = point[size], True, top - 1
            for at in range(size):
                best[at] = np.rint(x[at]) if region.integer[at] else _tidy(x[at])
                inside &= abs(x[at]) < 0.5 * far
    return top < 0 and inside


@jit
def _branch(x: Floats, integer: Bools, lowers: Floats, uppers: Floats, top: int) -> bool:
    """Split the top node where x is least whole, the nearer side on top. False if x is whole."""
    chosen, widest = -1, 1e-9
    for at in range(len(x)):
        if integer[at] and abs(x[at] - np.rint(x[at])) > widest:
            chosen, widest = at, abs(x[at] - np.rint(x[at]))
    if chosen < 0:
        return False
    _copy(lowers[top], lowers[top + 1])
    _copy(uppers[top], uppers[top + 1])
    below = np.floor(x[chosen])
    up, down = (top + 1, top) if x[chosen] - below > 0.5 else (top, top + 1)
    lowers[up, chosen], uppers[down, chosen] = below + 1, below
    return True


@jit
def _start_in_a_corner(
    master: Floats, active: Ints, lower: Floats, upper: Floats, cut: int
) -> None:
    """Write the bounds into the master, and take the corner where one cut is least."""
    size = len(lower)
    for at in range(size):
        for column in range(size + 1):
            master[at, column] = master[size + at, column] = 0.0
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
        point[size] = 1.0
        for row in range(size):
            point[row] = 0.0
            for column in range(size):
                point[row] -= inverse[row, column] * master[active[column], size]
        entering, worst = -1, 0.0
        for row in range(len(master)):
            violation = _violation(master, row, point)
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
def _violation(master: Floats, row: int, point: Floats) -> float:
    """By how much the point breaks the constraint, or 0 if that is within rounding error."""
    slack, magnitude = 0.0, 0.0
    for at in range(len(point)):
        slack += master[row, at] * point[at]
        magnitude += abs(master[row, at] * point[at])
    return 0.0 if slack >= -1e-11 * (1 + magnitude) else -slack


@jit
def _slack(master: Floats, row: int, point: Floats) -> float:
    slack = 0.0
    for at in range(len(point)):
        slack += master[row, at] * point[at]
    return slack


@jit
def _cut(row: Floats, objective: _Objective, x: Floats) -> None:
    """Write the plane that touches the objective's bound at x, as a constraint on theta."""
    _evaluate(objective, x)
    planes, products = objective.planes, objective.products
    mass = _tilted(objective) if objective.aversion > 0 else objective.mass
    totals = np.zeros((len(planes), len(products)))
    for product in range(len(products)):
        for scenario in range(len(mass)):
            weighted = mass[scenario] * products[product, scenario]
            totals[objective.tightest[scenario], product] += weighted
    row.fill(0.0)
    row[-2] = 1.0
    for basis in range(len(totals)):
        for product in range(len(products)):
            if totals[basis, product] != 0:
                for at in range(len(x)):
                    row[at] -= totals[basis, product] * planes[basis, product, at]
                row[-1] -= totals[basis, product] * planes[basis, product, -1]


@jit
def _tilted(objective: _Objective) -> Floats:
    """CVaR is the mean under the worst reweighting, which puts all weight on the costly tail."""
    mass, bounds, tail = objective.mass, objective.bounds, 1 - objective.level
    edge = _edge_of_tail(bounds, mass, tail)
    room, tilted = tail, np.empty(len(mass))
    for scenario in range(len(mass)):
        room -= mass[scenario] if bounds[scenario] > edge else 0.0
    for scenario in range(len(mass)):
        share = mass[scenario] if bounds[scenario] > edge else 0.0
        if bounds[scenario] == edge:
            share = min(mass[scenario], room)
            room -= share
        tilted[scenario] = mass[scenario] + objective.aversion * (share / tail - mass[scenario])
    return tilted


@jit
def _edge_of_tail(costs: Floats, mass: Floats, tail: float) -> float:
    """The greatest cost that at least `tail` of the mass reaches, by a weighted quickselect."""
    low, high, start = -np.inf, np.inf, 0
    while True:
        # Look for each pivot from a scattered place, since the costs may come sorted.
        pivot, start = np.nan, (start * 7919 + 104729) % len(costs)
        for at in range(start - len(costs), start):
            if low < costs[at] < high:
                pivot = costs[at]
                break
        if np.isnan(pivot):
            return low if low > -np.inf else high
        reached = 0.0
        for scenario in range(len(costs)):
            reached += mass[scenario] if costs[scenario] >= pivot else 0.0
        low, high = (pivot, high) if reached >= tail else (low, pivot)


@jit
def _evaluate(objective: _Objective, x: Floats) -> None:
    """Find each scenario's greatest bound on the cost at x, and the basis that gives it."""
    products, bounds, tightest = objective.products, objective.bounds, objective.tightest
    bound = np.empty(len(bounds))
    for scenario in range(len(bounds)):
        bounds[scenario], tightest[scenario] = -np.inf, 0
    for basis in range(len(objective.planes)):
        bound.fill(0.0)
        for product in range(len(products)):
            rate = _at(objective.planes, basis, product, x)
            for scenario in range(len(bounds)):
                bound[scenario] += rate * products[product, scenario]
        for scenario in range(len(bounds)):
            tightest[scenario] = basis if bound[scenario] > bounds[scenario] else tightest[scenario]
            bounds[scenario] = max(bound[scenario], bounds[scenario])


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
    sides: Floats, x: Floats, products: Floats, scenario: int, into: Floats
) -> None:
    into.fill(0.0)
    for product in range(len(products)):
        for row in range(len(into)):
            into[row] += products[product, scenario] * _at(sides, product, row, x)


@jit
def _products(factors: Ints, powers: Ints, outcomes: Floats, parameters: Floats) -> Floats:
    """(products, scenarios)"""
    products, split = np.empty((len(factors), len(outcomes))), outcomes.shape[1]
    for product in range(len(products)):
        products[product].fill(1.0)
        for slot in range(factors.shape[1]):
            symbol, power = factors[product, slot], powers[product, slot]
            for scenario in range(len(outcomes) if power else 0):
                value = outcomes[scenario, symbol] if symbol < split else parameters[symbol - split]
                products[product, scenario] *= value if power == 1 else value ** float(power)
    return products


@jit
def _without_padding(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    outcomes, mass, count = np.empty(values.shape), np.empty(len(values)), 0
    for scenario in range(len(values)):
        if weights[scenario, 0] != 0:
            _copy(values[scenario], outcomes[count])
            mass[count], count = weights[scenario, 0], count + 1
    return outcomes[:count], mass[:count]


@jit
def _far(sides: Floats, products: Floats) -> float:
    largest_product = largest_side = 0.0
    for product in range(len(products)):
        for scenario in range(products.shape[1]):
            largest_product = max(largest_product, abs(products[product, scenario]))
        for row in range(sides.shape[1]):
            largest_side = max(largest_side, abs(sides[product, row, -1]))
    return float(np.ceil(FAR * (1 + largest_product) * (1 + largest_side)))


@jit
def _at(planes: Floats, i: int, j: int, x: Floats) -> float:
    """`planes[i, j] @ (x, 1)`"""
    value: float = planes[i, j, -1]
    for at in range(len(x)):
        value += planes[i, j, at] * x[at]
    return value


@jit
def _tidy(value: float) -> float:
    """10 rather than 10.000000000000002."""
    short = float(np.rint(value * 1e6) / 1e6)
    return short if abs(short - value) <= 1e-13 * (1 + abs(value)) else value


@jit
def _copy(source: Floats, into: Floats) -> None:
    for at in range(len(source)):
        into[at] = source[at]
