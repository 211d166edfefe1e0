"""The cost of a decision in a scenario, read off a pool of recourse bases.

Under basis k, the total cost is `products @ planes[k] @ (x, 1)`, where `products` are the values
of the program's products of outcomes and parameters. That is exact if the basis is feasible in the
scenario, and a lower bound otherwise.
"""

from typing import NamedTuple

import numpy as np

from pts_engine.solving.bases import Factored
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit


class BasisPool(NamedTuple):
    """The program and a pool of bases, as the compiled functions need them."""

    factors: Ints
    powers: Ints
    sides: Floats
    """(products, second-stage rows, decisions + 1): the right-hand side, as planes in x."""
    planes: Floats
    """(bases, products, decisions + 1)"""
    bases: Factored


@jit
def price_all(
    pool: BasisPool, decisions: Floats, outcomes: Floats, parameters: Floats
) -> tuple[Floats, Floats]:
    """Each row's total cost, or NaN if no basis is feasible there; and its right-hand side."""
    totals, sides = np.empty(len(decisions)), np.empty((len(decisions), pool.sides.shape[1]))
    products, basis = scenario_products(pool.factors, pool.powers, outcomes, parameters), 0
    for row in range(len(decisions)):
        x = decisions[row]
        right_hand_side(pool.sides, x, products, row, sides[row])
        found = feasible_basis(pool.bases, sides[row], basis)
        totals[row] = np.nan
        if found >= 0:
            basis, totals[row] = found, 0.0
            for product in range(len(products)):
                totals[row] += products[product, row] * plane_at(pool.planes, basis, product, x)
    return totals, sides


@jit
def feasible_basis(bases: Factored, sides: Floats, likely: int) -> int:
    """A basis whose solution is within bounds, or -1. The search begins at `likely`."""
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
def right_hand_side(
    sides: Floats, x: Floats, products: Floats, scenario: int, into: Floats
) -> None:
    """Write the second stage's right-hand side at x into `into`."""
    into.fill(0.0)
    for product in range(len(products)):
        for row in range(len(into)):
            into[row] += products[product, scenario] * plane_at(sides, product, row, x)


@jit
def scenario_products(factors: Ints, powers: Ints, outcomes: Floats, parameters: Floats) -> Floats:
    """(products, scenarios): the value of each product of outcomes and parameters."""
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
def plane_at(planes: Floats, i: int, j: int, x: Floats) -> float:
    """`planes[i, j] @ (x, 1)`"""
    value: float = planes[i, j, -1]
    for at in range(len(x)):
        value += planes[i, j, at] * x[at]
    return value
