"""Branch and cut for each context, and the proof that its answer is optimal."""

from typing import NamedTuple

import numpy as np

from pts_engine.solving.kelley.cuts import Objective, evaluate, write_cut
from pts_engine.solving.kelley.master import dual_simplex, slack, start_at_vertex, violation
from pts_engine.solving.kelley.pricing import (
    BasisPool,
    feasible_basis,
    right_hand_side,
    scenario_products,
)
from pts_engine.support.arrays import Bools, Floats
from pts_engine.support.jit import jit

# These bound the arrays and the time. A context that needs more is left to the extensive form.
MAX_CUTS, MAX_NODES, MAX_OPEN_NODES = 1500, 3000, 200
# Stands in for an infinite bound, as a multiple of the data's size. A decision that comes near it
# may be unbounded, and so is left unproven.
ARTIFICIAL_BOUND = 1e4


class Region(NamedTuple):
    """The feasible decisions: bounds, integrality, and constraints as the master writes them."""

    lower: Floats
    upper: Floats
    integer: Bools
    rows: Floats


@jit
def solve_all(
    pool: BasisPool,
    region: Region,
    values: Floats,
    weights: Floats,
    parameters: Floats,
    level: float,
    aversion: float,
) -> tuple[Floats, Floats, Floats]:
    """Per context: the decision, its mean cost, and a right-hand side that needs a new basis.

    The cost is NaN unless the decision is proven optimal. The right-hand side is NaN unless the
    proof failed because no basis in the pool is feasible for it.
    """
    contexts, size = len(values), len(region.lower)
    decisions, means = np.zeros((contexts, size)), np.empty(contexts)
    uncovered = np.empty((contexts, pool.sides.shape[1]))
    master = np.empty((2 * size + len(region.rows) + MAX_CUTS, size + 2))
    for row in range(len(region.rows)):
        _copy(region.rows[row], master[2 * size + row])
    for context in range(contexts):
        outcomes, mass = _without_padding(values[context], weights[context])
        products = scenario_products(pool.factors, pool.powers, outcomes, parameters)
        bounds, tightest = np.empty(len(mass)), np.empty(len(mass), np.int64)
        objective = Objective(pool.planes, products, mass, level, aversion, bounds, tightest)
        x, sides = decisions[context], uncovered[context]
        means[context], covered = np.nan, True
        if _branch_and_bound(x, master, objective, region, _artificial_bound(pool.sides, products)):
            evaluate(objective, x)
            mean = 0.0
            for scenario in range(len(mass)):
                right_hand_side(pool.sides, x, products, scenario, sides)
                covered = feasible_basis(pool.bases, sides, tightest[scenario]) >= 0
                if not covered:
                    break
                mean += mass[scenario] * bounds[scenario]
            means[context] = mean if covered else np.nan
        if covered:
            sides.fill(np.nan)
    return decisions, means, uncovered


@jit
def _branch_and_bound(
    best: Floats, master: Floats, objective: Objective, region: Region, box: float
) -> bool:
    """Write the decision that minimises the bound into `best`. False if none was proven to.

    The search is depth first. A cut is valid everywhere, so all nodes share one master problem.
    """
    size, least, inside = len(best), np.inf, False
    lowers, uppers = np.empty((MAX_OPEN_NODES, size)), np.empty((MAX_OPEN_NODES, size))
    point, active = np.empty(size + 2), np.empty(size + 1, np.int64)
    x = point[:size]
    for at in range(size):
        lowers[0, at], uppers[0, at] = max(region.lower[at], -box), min(region.upper[at], box)
        x[at] = min(max(0.0, region.lower[at]), region.upper[at])
    first_cut = 2 * size + len(region.rows)
    write_cut(master[first_cut], objective, x)
    count, top = first_cut + 1, 0
    for _ in range(MAX_NODES):
        if not 0 <= top < MAX_OPEN_NODES - 1:
            break
        start_at_vertex(master, active, lowers[top], uppers[top], first_cut)
        cutoff = least - 1e-10 * abs(least) if least < np.inf else least
        while True:
            if count == len(master) or not dual_simplex(master[:count], active, point):
                return False
            if point[size] >= cutoff:
                break
            write_cut(master[count], objective, x)
            if violation(master, count, point) == 0:
                break
            count += 1
        if point[size] >= cutoff:
            top -= 1
        elif _branch(x, region.integer, lowers, uppers, top):
            top += 1
        elif slack(master, count, point) < -1e-7 * abs(point[size]) - 1e-11:
            return False  # With huge penalties, `violation` takes a real gap for rounding error.
        else:
            least, inside, top = point[size], True, top - 1
            for at in range(size):
                best[at] = np.rint(x[at]) if region.integer[at] else _without_rounding_error(x[at])
                inside &= abs(x[at]) < 0.5 * box
    return top < 0 and inside


@jit
def _branch(x: Floats, integer: Bools, lowers: Floats, uppers: Floats, top: int) -> bool:
    """Split the top node on the most fractional variable, nearer side first. False if none is."""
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
def _without_padding(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    outcomes, mass, count = np.empty(values.shape), np.empty(len(values)), 0
    for scenario in range(len(values)):
        if weights[scenario, 0] != 0:
            _copy(values[scenario], outcomes[count])
            mass[count], count = weights[scenario, 0], count + 1
    return outcomes[:count], mass[:count]


@jit
def _artificial_bound(sides: Floats, products: Floats) -> float:
    largest_product = largest_side = 0.0
    for product in range(len(products)):
        for scenario in range(products.shape[1]):
            largest_product = max(largest_product, abs(products[product, scenario]))
        for row in range(sides.shape[1]):
            largest_side = max(largest_side, abs(sides[product, row, -1]))
    return float(np.ceil(ARTIFICIAL_BOUND * (1 + largest_product) * (1 + largest_side)))


@jit
def _without_rounding_error(value: float) -> float:
    """10 rather than 10.000000000000002."""
    short = float(np.rint(value * 1e6) / 1e6)
    return short if abs(short - value) <= 1e-13 * (1 + abs(value)) else value


@jit
def _copy(source: Floats, into: Floats) -> None:
    for at in range(len(source)):
        into[at] = source[at]
