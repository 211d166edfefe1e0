"""The pool's lower bound on the objective, and the planes that touch it."""

from typing import NamedTuple

import numpy as np

from pts_engine.solving.kelley.pricing import plane_at
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit


class Objective(NamedTuple):
    """One context's scenarios and attitude to risk, and the arrays that `evaluate` fills."""

    planes: Floats
    products: Floats
    """(products, scenarios)"""
    mass: Floats
    level: float
    aversion: float
    """CVaR's level, and its weight against the mean."""
    bounds: Floats
    tightest: Ints
    """Per scenario, the greatest bound on its cost at the last point, and that bound's basis."""


@jit
def evaluate(objective: Objective, x: Floats) -> None:
    """Find each scenario's greatest bound on the cost at x, and the basis that gives it."""
    products, bounds, tightest = objective.products, objective.bounds, objective.tightest
    bound = np.empty(len(bounds))
    for scenario in range(len(bounds)):
        bounds[scenario], tightest[scenario] = -np.inf, 0
    for basis in range(len(objective.planes)):
        bound.fill(0.0)
        for product in range(len(products)):
            rate = plane_at(objective.planes, basis, product, x)
            for scenario in range(len(bounds)):
                bound[scenario] += rate * products[product, scenario]
        for scenario in range(len(bounds)):
            tightest[scenario] = basis if bound[scenario] > bounds[scenario] else tightest[scenario]
            bounds[scenario] = max(bound[scenario], bounds[scenario])


@jit
def write_cut(row: Floats, objective: Objective, x: Floats) -> None:
    """Write the plane that touches the objective's bound at x, as a constraint on theta."""
    evaluate(objective, x)
    planes, products = objective.planes, objective.products
    mass = _risk_adjusted_mass(objective) if objective.aversion > 0 else objective.mass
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
def _risk_adjusted_mass(objective: Objective) -> Floats:
    """CVaR is the mean under the worst reweighting, which puts all weight on the costly tail."""
    mass, bounds, tail = objective.mass, objective.bounds, 1 - objective.level
    edge = _value_at_risk(bounds, mass, tail)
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
def _value_at_risk(costs: Floats, mass: Floats, tail: float) -> float:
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
