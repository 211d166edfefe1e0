"""The risk-neutral newsvendor as a knapsack.

An item's expected cost is convex and piecewise linear in its order, with a break at each scenario.
Under one shared limit it is optimal to take the pieces in order of saving per unit of that limit.
Whole orders add branch and bound on the one item that the limit cuts in two.
"""

import numpy as np

from pts_engine.problems.program import Program
from pts_engine.scenarios import Scenarios
from pts_engine.solving.first_stage import FirstStage
from pts_engine.support.arrays import Bools, Floats, Ints, collapsed
from pts_engine.support.jit import jit

# These bound the time and the memory of a search. Beyond them the general method decides.
MAX_NODES = 20_000
MAX_OPEN_NODES = 400

# The columns of a table of pieces, and the rows of a table of cost rates.
ITEM, START, END, SAVING = range(4)
ORDERED, UNSOLD, UNMET = range(3)


class Knapsack:
    """Orders are in the program's units, which are packs where an item has them."""

    def __init__(self, rates: Floats, program: Program) -> None:
        """`rates` are the problem's `unit_rates`."""
        self._units, self._domains = collapsed(program.units), program.decisions
        self._rates = rates * program.units

    def costs(self, orders: Floats, outcomes: Floats, parameters: Floats) -> Floats:
        """The realised cost of each row of orders under its row of outcomes."""
        surplus = orders - outcomes / self._units
        rate = np.where(surplus > 0, self._rates[UNSOLD], -self._rates[UNMET])
        total: Floats = (self._rates[ORDERED] * orders + rate * surplus).sum(axis=1)
        return total

    def solve(self, scenarios: Scenarios, limits: FirstStage) -> tuple[Floats, Floats]:
        """Orders and expected costs. A cost is NaN where the general method has to decide."""
        domains = self._domains
        return _solve_all(
            scenarios.values / self._units, scenarios.weights, self._rates,
            domains.lower, domains.upper, domains.integer, limits.matrix, limits.upper,
        )  # fmt: skip


@jit
def _solve_all(
    demand: Floats,
    weights: Floats,
    rates: Floats,
    lower: Floats,
    upper: Floats,
    whole: Bools,
    use: Floats,
    limits: Floats,
) -> tuple[Floats, Floats]:
    orders, costs = np.empty((len(demand), len(lower))), np.full(len(demand), np.nan)
    for context in range(len(demand)):
        pieces = _pieces(demand[context], weights[context], rates, whole)
        order = orders[context]
        _fill(order, pieces, lower, upper, np.zeros(len(lower)), 0.0)
        # What is optimal under fewer limits is optimal under all, if it happens to fit them.
        solved = _fits(order, use, limits)
        for k in range(len(limits)):
            if not solved and _best_within(order, pieces, lower, upper, whole, use[k], limits[k]):
                solved = _fits(order, use, limits)
        if solved:
            costs[context] = _expected_cost(order, demand[context], weights[context], rates)
    return orders, costs


@jit
def _pieces(demand: Floats, weights: Floats, rates: Floats, whole: Bools) -> Floats:
    """Each stretch of an item's order over which a further unit saves a constant amount."""
    count, items = demand.shape
    pieces, size = np.empty((2 * count * items, 4)), 0
    for item in range(items):
        breaks = demand[:, item].copy()
        mass = weights[:, min(item, weights.shape[1] - 1)].copy()
        if whole[item]:
            # At whole orders, a demand of 2.3 costs the same as 70% of 2 and 30% of 3.
            below = np.floor(breaks)
            above = mass * (breaks - below)
            breaks, mass = np.concatenate((below, below + 1)), np.concatenate((mass - above, above))
        drop = rates[UNSOLD, item] + rates[UNMET, item]
        start, saving = 0.0, rates[UNMET, item] - rates[ORDERED, item]
        for at in _ascending(breaks):
            if saving <= 1e-11 * drop:
                break
            if mass[at] > 0 and breaks[at] > start:
                pieces[size, ITEM], pieces[size, SAVING] = item, saving
                pieces[size, START], pieces[size, END] = start, breaks[at]
                start, size = breaks[at], size + 1
            saving -= drop * mass[at]
    return pieces[:size]


@jit
def _ascending(values: Floats) -> Ints:
    """An argsort by merging the runs that are in order already, as most policies' scenarios are."""
    order, merged = np.arange(len(values)), np.empty(len(values), np.int64)
    ends = [at for at in range(1, len(values)) if values[at] < values[at - 1]]
    ends.append(len(values))
    while len(ends) > 1:
        start = 0
        for run in range(0, len(ends), 2):
            middle, stop = ends[run], ends[min(run + 1, len(ends) - 1)]
            left, right = start, middle
            for at in range(start, stop):
                if right == stop or (left < middle and values[order[left]] <= values[order[right]]):
                    merged[at], left = order[left], left + 1
                else:
                    merged[at], right = order[right], right + 1
            ends[run // 2] = start = stop
        del ends[(len(ends) + 1) // 2 :]
        order, merged = merged, order
    return order


@jit
def _fill(
    order: Floats, pieces: Floats, lower: Floats, upper: Floats, use: Floats, limit: float
) -> float:
    """Take the pieces in turn while they fit. Returns the saving; -inf if `lower` is too much."""
    order[:] = lower
    room, saved = limit - (use * lower).sum(), 0.0
    if room < -1e-9:
        return -np.inf
    for piece in pieces:
        item = int(piece[ITEM])
        target = min(piece[END], upper[item])
        if use[item] * (target - order[item]) > room:
            target = order[item] + max(room, 0.0) / use[item] if use[item] > 0 else target
        if target > order[item]:
            room -= use[item] * (target - order[item])
            order[item] = target
        saved += piece[SAVING] * max(min(order[item], piece[END]) - piece[START], 0.0)
    return saved


@jit
def _best_within(
    best: Floats,
    pieces: Floats,
    lower: Floats,
    upper: Floats,
    whole: Bools,
    use: Floats,
    limit: float,
) -> bool:
    """Write the best order under one limit into `best`. False if none was proven best."""
    use_per_saving = np.array([use[int(piece[ITEM])] / piece[SAVING] for piece in pieces])
    pieces = pieces[np.argsort(use_per_saving, kind="mergesort")]
    order, most_saved = np.empty_like(best), -np.inf
    nodes = [(lower.copy(), upper.copy())]
    for _ in range(MAX_NODES):
        if not 0 < len(nodes) < MAX_OPEN_NODES:
            break
        low, high = nodes.pop()
        saved = _fill(order, pieces, low, high, use, limit)
        if saved <= most_saved * (1 + 1e-12):
            continue
        broken = np.flatnonzero(whole & (np.abs(order - np.rint(order)) > 1e-9))
        if len(broken) == 0:
            best[:], most_saved = np.where(whole, np.rint(order), order), saved
            continue
        item, raised, lowered = broken[0], low.copy(), high.copy()
        raised[item], lowered[item] = np.ceil(order[item]), np.floor(order[item])
        nodes.append((raised, high))
        nodes.append((low, lowered))
    return len(nodes) == 0 and most_saved > -np.inf


@jit
def _fits(order: Floats, use: Floats, limits: Floats) -> bool:
    fits = True
    for k in range(len(limits)):
        fits &= (use[k] * order).sum() <= limits[k] + 1e-12 * (1 + abs(limits[k]))
    return fits


@jit
def _expected_cost(order: Floats, demand: Floats, weights: Floats, rates: Floats) -> float:
    total = 0.0
    for item in range(len(order)):
        total += rates[ORDERED, item] * order[item]
        for scenario in range(len(demand)):
            surplus = order[item] - demand[scenario, item]
            rate = rates[UNSOLD, item] if surplus > 0 else -rates[UNMET, item]
            total += weights[scenario, min(item, weights.shape[1] - 1)] * rate * surplus
    return total
