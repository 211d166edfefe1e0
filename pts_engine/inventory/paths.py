"""What becomes of some series' stock, and of one order each, along paths of demand."""

from typing import NamedTuple

import numpy as np

from pts_engine.inventory.lanes import (
    ROUNDING,
    Rule,
    Table,
    Tails,
    continue_demand,
    play,
    set_up,
    strata,
)
from pts_engine.inventory.stock import (
    LEFT,
    SHORT,
    WASTE,
)
from pts_engine.inventory.system import System
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit


class Movements(NamedTuple):
    """Arrays are (rows, periods, scenarios), but for the last two, which have no periods."""

    available: Floats
    left: Floats
    short: Floats
    waste: Floats
    arrival: Ints
    next_arrival: Ints
    """Of the order after this one."""


class Prospects(NamedTuple):
    """What some rows' orders will meet, on average over their paths of demand."""

    short_before: Floats
    """The demand that is not served in its own period before the order arrives."""
    chance_before: Floats
    on_arrival: Floats
    """The stock that the order finds."""
    short_after: Floats
    chance_after: Floats
    """Between its arrival and that of the next order."""
    waste_before: Floats
    waste: Floats
    """Until the next order arrives; and until this one has expired, as far as the paths go."""


def along(system: System, paths: Floats, orders: Floats | None = None) -> Movements:
    """Plays (rows, scenarios, periods) of demand, with at most one order, placed at once."""
    orders = np.zeros(len(paths)) if orders is None else np.ascontiguousarray(orders)
    paths = np.ascontiguousarray(paths, np.float64)
    found, arrivals = _along(system, paths, orders, system.next_order, strata(paths.shape[1]))
    return Movements(*found.transpose(2, 0, 1, 3), *arrivals)


def until_next_arrival(system: System, paths: Floats, orders: Floats) -> Floats:
    """As (2, rows, scenarios), until the order after these arrives: how much of an order would be
    used by then, and the cost with these orders."""
    paths, draws = np.ascontiguousarray(paths, np.float64), strata(paths.shape[1])
    periods = np.minimum(system.longest_protection, paths.shape[2])
    return _until_next_arrival(system, paths, orders, system.next_order, periods, draws)


def needed_by(system: System, paths: Floats, tails: Tails, cycles: Ints, periods: Ints) -> Floats:
    """As (3, rows, scenarios), how much of an order would be used: by the next order's arrival; by
    that of one after the `cycles`; and within the `periods`. Below zero, what is left with none."""
    paths, placed = np.ascontiguousarray(paths, np.float64), np.array([system.next_order, cycles])
    return _needed_by(system, paths, tails, placed, periods, strata(paths.shape[1]))


def prospects(system: System, scenarios: Scenarios, orders: Floats) -> Prospects:
    moved, demand = along(system, scenarios.values, orders), scenarios.values.swapaxes(1, 2)
    periods, arrival = np.arange(demand.shape[1])[:, None], moved.arrival[:, None]
    before, covered = periods < arrival, periods < moved.next_arrival[:, None]
    unserved = np.minimum(moved.short, demand)
    expired = covered | (periods < arrival + system.shelf_life[:, None, None])
    found = (moved.available - orders[:, None, None]) * (periods == arrival)
    by_path = (
        (unserved * before).sum(axis=1),
        ((moved.short > ROUNDING) & before).any(axis=1),
        found.sum(axis=1),
        (unserved * (covered & ~before)).sum(axis=1),
        ((moved.short > ROUNDING) & covered & ~before).any(axis=1),
        (moved.waste * covered).sum(axis=1),
        (moved.waste * expired).sum(axis=1),
    )
    return Prospects._make((scenarios.weights[:, :, 0] * each).sum(axis=1) for each in by_path)


@jit
def _along(
    system: System, paths: Floats, orders: Floats, next_order: Ints, draws: Floats
) -> tuple[Floats, Ints]:
    rows, lanes, periods = paths.shape
    found, arrivals = np.empty((rows, periods, 4, lanes)), np.empty((2, rows, lanes), np.int64)
    no_rule = Rule(np.zeros((periods, 2)), 0.0, np.zeros(periods))
    for row in range(rows):
        table = set_up(system, row, paths[row], periods, draws, found[row])
        play(table, orders[row], no_rule, periods)
        for lane in range(lanes):
            arrivals[0, row, lane] = table.arrivals[0, lane]
            arrivals[1, row, lane] = table.arrivals[min(next_order[row], periods), lane]
    return found, arrivals


@jit
def _until_next_arrival(
    system: System, paths: Floats, orders: Floats, next_order: Ints, lengths: Ints, draws: Floats
) -> Floats:
    rows, lanes = paths.shape[:2]
    sums = np.zeros((2, rows, lanes))
    for row in range(rows):
        periods, used, costs = lengths[row], sums[0, row], sums[1, row]
        table = set_up(system, row, paths[row], periods, draws, np.empty((periods, 4, lanes)))
        no_rule = Rule(np.zeros((periods, 2)), 0.0, np.zeros(periods))
        start, end = table.arrivals[0], table.arrivals[min(next_order[row], periods)]
        play(table, 0.0, no_rule, periods)
        _add_use(table, start, end, used)
        if orders[row] > 0:
            play(table, orders[row], no_rule, periods)
        holding, shortage, waste, ordering, _ = table.rates
        for period in range(periods):
            left, lacking, expired = (
                table.found[period, LEFT],
                table.found[period, SHORT],
                table.found[period, WASTE],
            )
            charge = ordering * (period == 0 and orders[row] > 0)
            for lane in range(lanes):
                cost = holding * left[lane] + shortage * lacking[lane] + waste * expired[lane]
                costs[lane] += charge + cost * (period < end[lane])
    return sums


@jit
def _needed_by(
    system: System, paths: Floats, tails: Tails, placed: Ints, lengths: Ints, draws: Floats
) -> Floats:
    rows, lanes = paths.shape[:2]
    needs, end = np.zeros((3, rows, lanes)), np.empty(lanes, np.int64)
    for row in range(rows):
        periods, life = lengths[row], system.shelf_life[row] or lengths[row]
        table = set_up(system, row, paths[row], periods, draws, np.empty((periods, 4, lanes)))
        continue_demand(system, row, tails, draws, table)
        play(table, 0.0, Rule(np.zeros((periods, 2)), 0.0, np.zeros(periods)), periods)
        for span in range(3):
            start, used = table.arrivals[0], needs[span, row]
            following = table.arrivals[min(placed[span, row], periods) if span < 2 else periods]
            for lane in range(lanes):
                end[lane] = max(min(following[lane], start[lane] + life, system.ends[row] + 1), 1)
            _add_use(table, start, end, used)
            for lane in range(lanes):
                last = table.found[end[lane] - 1]
                lacking = table.rates[4] * (span < 2) - last[LEFT, lane] - last[WASTE, lane]
                used[lane] += max(lacking, 0.0) if used[lane] > 0 else lacking
    return needs


@jit
def _add_use(table: Table, start: Ints, end: Ints, used: Floats) -> None:
    """What was short in each lane between these periods."""
    for period in range(len(table.found)):
        for lane in range(len(used)):
            short = table.found[period, SHORT, lane] * (start[lane] <= period < end[lane])
            used[lane] = max(used[lane], short) if table.goods.backorders else used[lane] + short
