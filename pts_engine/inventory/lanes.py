"""Plays one series in many lanes of demand, with one order now and a rule for later. Compiled."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pts_engine.inventory.schedule import WAITS
from pts_engine.inventory.stock import (
    LEFT,
    SHORT,
    WASTE,
    Goods,
    Shelf,
    empty_shelf,
    step,
)
from pts_engine.inventory.system import System
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.hashing import uniform
from pts_engine.support.jit import jit

ROUNDING = 1e-9
"""A shortage below this is what adding up fractions left over."""
DRAWS = 256
"""Orders that lie this many periods apart are late in the same lanes, which is far enough."""
POINT, CAP = range(2)


class Table(NamedTuple):
    """One series, set up to be played again and again."""

    goods: Goods
    demand: Floats
    """(periods, lanes)"""
    arrivals: Ints
    """(periods, lanes): when an order of that period arrives, or `periods` if that is later."""
    opening: Shelf
    on_order: float
    rates: tuple[float, float, float, float, float]
    """Of holding, shortage, waste and ordering, and the stock to display."""
    sizes: tuple[float, float, float]
    """The pack, the least and the most."""
    # What playing writes to.
    shelf: Shelf
    found: Floats
    """(periods or only the last, 4, lanes)"""
    pipeline: Floats
    orders: Floats
    costs: Floats


class Rule(NamedTuple):
    """Below the reorder point, order the shortfall plus the lot, but no more than the cap."""

    levels: Floats
    """(periods, the point and the cap). The cap is 0 where no order may be placed."""
    lot: float
    weights: Floats
    """What each period's costs count for."""


class Tails(NamedTuple):
    """What stands for demand beyond some paths: draws from the latest like period of them."""

    lengths: Ints
    demand: Floats
    """(rows, a season's periods with the last one first, sorted paths)"""
    rates: Floats
    """The mean of that season."""

    @classmethod
    def of(cls, system: System, paths: Floats, lengths: Ints) -> "Tails":
        lengths = np.minimum(lengths, paths.shape[2])
        last = lengths[:, None] - 1 - np.arange(system.season.max())
        demand = np.sort(paths[np.arange(len(paths))[:, None], :, np.maximum(last, 0)], axis=2)
        seasonal = np.arange(last.shape[1]) < system.season[:, None]
        return cls(lengths, demand, demand.mean(axis=2).mean(axis=1, where=seasonal))


@cache
def strata(lanes: int) -> Floats:
    """(`DRAWS`, lanes): uniform draws for lead times, evenly spaced and shuffled in each row."""
    return (uniform(np.arange(DRAWS)[:, None], np.arange(lanes)).argsort(axis=1) + 0.5) / lanes


@jit
def set_up(
    system: System, row: int, paths: Floats, periods: int, draws: Floats, found: Floats
) -> Table:
    """`paths` is (lanes, periods). If it has too few, `continue_demand` fills in the rest."""
    lanes, counts, life = len(paths), system.counts[row], system.shelf_life[row]
    demand, arrivals = np.empty((periods, lanes)), np.empty((periods + 1, lanes), np.int64)
    for period in range(min(periods, paths.shape[1])):
        for lane in range(lanes):
            demand[period, lane] = paths[lane, period] * (period <= system.ends[row])
    opening, on_order, perishes = empty_shelf(periods + 1, lanes), 0.0, life > 0
    for lane in range(lanes):
        opening.on_hand[lane], opening.queued[lane] = counts[0], max(counts[0], 0.0)
    for period in range(len(counts) - 1):
        on_order += counts[1 + period]
        for lane in range(lanes if period < periods else 0):
            opening.due[period, lane] = counts[1 + period]
    for period in range(min(periods, system.expiring.shape[1])):
        perishes |= system.expiring[row, period] > 0
        for lane in range(lanes):
            opening.expiring[period, lane] = system.expiring[row, period]
    for age, amount in enumerate(system.placed[row]):
        if amount > 0:
            on_order += amount
            _draw_arrivals(system, row, -age, periods, draws[-1 - age % DRAWS], arrivals[0])
            for lane in range(lanes):
                opening.due[arrivals[0, lane], lane] += amount
    for period in range(periods + 1):
        _draw_arrivals(system, row, period, periods, draws[period % DRAWS], arrivals[period])
    goods = Goods(
        system.backorders[row], perishes, life, system.newest_first[row], system.ends[row]
    )
    rates = (
        system.holding_cost[row], system.shortage_cost[row], system.waste_cost[row],
        system.order_cost[row], system.min_display[row],
    )  # fmt: skip
    return Table(
        goods, demand, arrivals, opening, on_order, rates,
        (system.pack[row], system.least[row], system.most[row]),
        empty_shelf(periods + 1, lanes), found, np.empty(lanes), np.empty(lanes), np.empty(lanes),
    )  # fmt: skip


@jit
def continue_demand(system: System, row: int, tails: Tails, draws: Floats, table: Table) -> None:
    periods, lanes = table.demand.shape
    for period in range(tails.lengths[row], periods):
        tail = tails.demand[row, (tails.lengths[row] - 1 - period) % system.season[row]]
        shares, sells = draws[(period + DRAWS // 2) % DRAWS], period <= system.ends[row]
        for lane in range(lanes):
            table.demand[period, lane] = tail[int(shares[lane] * lanes)] * sells


@jit
def _draw_arrivals(
    system: System, row: int, placed: int, latest: int, draws: Floats, arrivals: Ints
) -> None:
    """As `System.arrival`, for each lane."""
    delays, total, reached = system.delays[row], 0.0, 0.0
    for counting in (True, False):
        for delay, chance in enumerate(delays):
            ready = placed + system.lead_time[row] + delay
            arrival = ready + WAITS[system.delivery_days[row], (system.weekday[row] + ready) % 7]
            if counting:
                total += chance * (arrival >= 0)
            elif (chance > 0 and arrival >= 0) or total == 0:
                arrival = min(max(arrival, 0), latest)
                for lane in range(len(draws)):
                    arrivals[lane] = arrival if draws[lane] * total >= reached else arrivals[lane]
                reached += chance * (total > 0)


@jit
def play(table: Table, first: float, rule: Rule, periods: int) -> float:
    """The mean weighted cost of so many periods. Each lane's is left in the table's `costs`.

    The order of period 0 is `first`; or the rule's too, if that is below zero.
    """
    shelf, opening, pipeline, orders, costs = (
        table.shelf,
        table.opening,
        table.pipeline,
        table.orders,
        table.costs,
    )
    holding, shortage, waste, ordering, display = table.rates
    lanes = len(costs)
    for lane in range(lanes):
        shelf.on_hand[lane], shelf.queued[lane] = opening.on_hand[lane], opening.queued[lane]
        pipeline[lane], costs[lane] = table.on_order, 0.0
    _copy(opening.due, shelf.due, periods)
    _copy(opening.expiring, shelf.expiring, periods if table.goods.perishes else 0)
    for period in range(periods):
        given = period == 0 and first >= 0
        if given or rule.levels[period, CAP] > 0:
            point, cap = rule.levels[period, POINT], rule.levels[period, CAP]
            for lane in range(lanes):
                shortfall = point - shelf.on_hand[lane] - pipeline[lane]
                orders[lane] = first if given else by_rule(shortfall, rule.lot, cap, table.sizes)
            # An order's cost counts as much as the periods that it serves, or the last would be
            # put off for no reason.
            arrivals = table.arrivals[period]
            for lane in range(lanes):
                shelf.due[arrivals[lane], lane] += orders[lane]
            charge = ordering * rule.weights[min(arrivals[0], periods - 1)]
            for lane in range(lanes):
                pipeline[lane] += orders[lane]
                costs[lane] += charge * (orders[lane] > 0)
        found, due, weight = (
            table.found[period % len(table.found)],
            shelf.due[period],
            rule.weights[period],
        )
        step(table.goods, shelf, period, table.demand[period], found)
        left, short, expired = found[LEFT], found[SHORT], found[WASTE]
        shown = display * (period < table.goods.ends)
        for lane in range(lanes):
            # A gap in the display weighs as much as a shortage.
            lacking = short[lane] + max(shown - left[lane], 0.0)
            costs[lane] += weight * (
                holding * left[lane] + shortage * lacking + waste * expired[lane]
            )
            pipeline[lane] -= due[lane]
    total = 0.0
    for lane in range(lanes):
        total += costs[lane]
    return total / lanes


@jit
def by_rule(shortfall: float, lot: float, cap: float, sizes: tuple[float, float, float]) -> float:
    pack, least, most = sizes
    wanted = min(shortfall + lot, cap)
    wanted = np.ceil(wanted * (1 / pack) - ROUNDING) * pack if pack > 0 else wanted
    return min(max(wanted, least), most) if shortfall > ROUNDING else 0.0


@jit
def _copy(source: Floats, target: Floats, periods: int) -> None:
    for period in range(periods):
        for lane in range(source.shape[1]):
            target[period, lane] = source[period, lane]
