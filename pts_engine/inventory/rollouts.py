"""Rollouts: each order is judged by playing on, with a tuned rule making the later ones. Compiled.

The rule has a safety stock, a lot and a cap, and is tuned on the row's own paths of demand. Every
try meets the same paths, and the last periods count for less and less, so that the end of the
paths does not decide.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pts_engine.inventory.curves import CostCurves
from pts_engine.inventory.lanes import (
    CAP,
    POINT,
    Rule,
    Table,
    Tails,
    by_rule,
    continue_demand,
    play,
    set_up,
    strata,
)
from pts_engine.inventory.optimizers import curves_down_to
from pts_engine.inventory.schedule import WAITS
from pts_engine.inventory.stock import LEFT, SHORT, WASTE
from pts_engine.inventory.system import System
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.jit import jit

NEED, SPREAD, SHARE = range(3)
"""By period of an order: the mean and the standard deviation of the demand until the next order
arrives, and the mean of the part that comes after its own arrival."""


@storable("rollouts")
@dataclass(frozen=True)
class Rollouts:
    reason: ClassVar[str] = (
        "Orders were tried on many paths of demand, with the later orders played too. This much "
        "best weighs shortage against holding, waste and the cost of ordering."
    )

    improves: bool = True
    """Whether it tries other first orders than the tuned rule's."""
    cycles: int = 4
    """It looks so many orders ahead. Fewer favour whichever order happens to end well."""
    horizon: tuple[int, int] = (10, 240)
    """The fewest and the most periods that this makes. The time grows with them."""

    def accepts(self, system: System, rate: Floats) -> Bools:
        return self.improves | ~system.runs_down(rate)

    def path_lengths(self, system: System) -> Ints:
        return np.maximum(system.longest_protection, system.season)

    def curves(self, system: System, scenarios: Scenarios, rule: Floats | None) -> CostCurves:
        paths = scenarios.values
        tails = Tails.of(system, paths, self.path_lengths(system))
        lots, ending = (
            system.economic_lot(tails.rates, self.horizon[1]),
            system.runs_down(tails.rates),
        )
        orders = _orders(
            system, paths, system.longest_protection, tails, lots, ending,
            strata(paths.shape[1]), self.improves, self.cycles, *self.horizon,
        )  # fmt: skip
        return curves_down_to(system, scenarios, orders)


@jit
def _orders(
    system: System,
    paths: Floats,
    protection: Ints,
    tails: Tails,
    lots: Floats,
    ending: Bools,
    draws: Floats,
    improves: bool,
    cycles: int,
    fewest: int,
    most: int,
) -> Floats:
    """`lots` are the economic ones. An item that is `ending` is played to its end."""
    orders, lanes = np.zeros(len(paths)), paths.shape[1]
    for row in range(len(paths)):
        if system.most[row] == 0:
            continue
        needed, expiring = _with_no_order(system, row, paths[row], protection[row], draws)
        if not needed:
            continue
        rate, lot = tails.rates[row], lots[row]
        life, between = system.shelf_life[row], protection[row] - system.lead_time[row]
        cycle = max(lot, system.pack[row], system.least[row]) / max(rate, 1e-12)
        ahead = cycles * max(min(cycle, life) if life else cycle, between)
        periods = protection[row] + int(min(max(ahead, fewest), most))
        if to_the_end := ending[row] and system.ends[row] < protection[row] + most:
            periods = max(system.ends[row] + 1, protection[row])
        table = set_up(system, row, paths[row], periods, draws, np.empty((1, 4, lanes)))
        continue_demand(system, row, tails, draws, table)
        weights = np.ones(periods)
        for period in range(periods if to_the_end else protection[row], periods):
            weights[period] = min(1.5 * (periods - period) / (periods - protection[row] + 1), 1.0)
        needs = _needs(system, row, table)
        needs[0, NEED] += expiring
        _add_late_deliveries(needs, system.counts[row, 1:], protection[row])
        rule = _tuned(table, needs, Rule(np.empty((periods, 2)), lot, weights))
        shortfall = rule.levels[0, POINT] - system.counts[row, 0] - table.on_order
        if rule.levels[0, CAP] > 0:
            orders[row] = by_rule(shortfall, rule.lot, rule.levels[0, CAP], table.sizes)
        if improves:
            orders[row] = _improved(table, rule, orders[row], needs[0, SPREAD])
    return orders


@jit
def _with_no_order(
    system: System, row: int, paths: Floats, periods: int, draws: Floats
) -> tuple[bool, float]:
    """Whether any path needs this order, which it does not if the next one is in good time. And how
    much of the stock expires unsold, though the rule would count on it."""
    lanes, needed, expiring = len(paths), False, 0.0
    table = set_up(system, row, paths, periods, draws, np.empty((periods, 4, lanes)))
    play(table, 0.0, Rule(np.zeros((periods, 2)), 0.0, np.zeros(periods)), periods)
    for period in range(periods):
        found = table.found[period]
        for lane in range(lanes):
            lacks = found[SHORT, lane] > 0 or found[LEFT, lane] < system.min_display[row]
            needed |= lacks and period >= table.arrivals[0, lane]
            expiring += found[WASTE, lane] / lanes if period < periods - 1 else 0.0
    return needed, expiring


@jit
def _needs(system: System, row: int, table: Table) -> Floats:
    """(periods, 3), with a share below zero where no order can be placed."""
    periods, lanes = table.demand.shape
    sums = np.zeros((periods + 1, lanes))
    for period in range(periods):
        for lane in range(lanes):
            sums[period + 1, lane] = sums[period, lane] + table.demand[period, lane]
    needs, period, earlier = np.full((periods, 3), -1.0), 0, 0
    while period < periods and table.arrivals[period, 0] < periods:
        following = period + system.review_period[row]
        following += WAITS[system.order_days[row], (system.weekday[row] + following) % 7]
        total = squares = share = 0.0
        cut_off = False
        for lane in range(lanes):
            end = table.arrivals[min(following, periods), lane]
            need, cut_off = sums[end, lane] - sums[period, lane], cut_off or end == periods
            total, squares = total + need, squares + need * need
            share += sums[end, lane] - sums[table.arrivals[period, lane], lane]
        needs[period, NEED], needs[period, SHARE] = total / lanes, max(share / lanes, 0.0)
        needs[period, SPREAD] = max(squares / lanes - (total / lanes) ** 2, 0.0) ** 0.5
        # The paths' own spread is noisy, and a rule that followed it would learn them by heart.
        if period:
            ratio = (needs[period, NEED] + 1e-12) / (needs[0, NEED] + 1e-12)
            needs[period, SPREAD] = (
                needs[0, SPREAD] * ratio**0.5 if needs[0, SPREAD] else needs[period, SPREAD]
            )
        for field in range(3 if cut_off else 0):
            needs[period, field] = needs[earlier, field]
        period, earlier = following, period
    return needs


@jit
def _add_late_deliveries(needs: Floats, deliveries: Floats, protection: int) -> None:
    """The rule counts all that is on order, though what comes after an order's time is no help."""
    for due in range(protection, len(deliveries)):
        for period in range(min(due - protection + 1, len(needs)) if deliveries[due] else 0):
            needs[period, NEED] += deliveries[due]


@jit
def _with(table: Table, needs: Floats, rule: Rule, setting: tuple[float, float, float]) -> Rule:
    """The rule with this safety factor, lot and cap. It writes to the levels that it is given."""
    safety, lot, cap = setting
    for period in range(len(needs)):
        need, spread, share = needs[period, NEED], needs[period, SPREAD], needs[period, SHARE]
        rule.levels[period, POINT] = table.rates[4] + need + safety * spread
        rule.levels[period, CAP] = lot + share + cap * spread + 1e-6 if share >= 0 else 0.0
    return Rule(rule.levels, lot, rule.weights)


@jit
def _tuned(table: Table, needs: Floats, rule: Rule) -> Rule:
    """A coarse grid, since a slow mover has local optima; then ever finer; and last, no orders."""
    periods, lot, uncapped = len(needs), rule.lot, 1e9
    best, least = (-1.0, lot, uncapped), np.inf
    for safety in (-1.0, 0.0, 1.0, 2.0, 3.0, 4.5):
        cost = play(table, -1.0, _with(table, needs, rule, (safety, lot, uncapped)), periods)
        if cost < least:
            best, least = (safety, lot, uncapped), cost
        elif safety > best[0] + 1.5 and best[0] > -1:
            break
    # Where sales are lost, a large order after a shortage makes up for demand that has gone.
    capped = not table.goods.backorders and lot == 0 and table.rates[4] == 0
    for size in (0.5, 0.25):
        safety, lot, cap = best
        for way in range(6):
            setting = (safety + size, lot, cap)
            if way == 1:
                setting = (safety - size, lot, cap)
            elif way > 1 and lot > 0 and way < 4:
                setting = (best[0], lot * (1 + size if way == 2 else 1 - size), cap)
            elif way > 3 and capped:
                base = 0.6 if cap == uncapped else cap
                setting = (best[0] + size, lot, max(base + (size - 0.1) * (2 * way - 9), 0.0))
            elif way > 1:
                continue
            cost = play(table, -1.0, _with(table, needs, rule, setting), periods)
            if cost < least:
                best, least = setting, cost
    never = _with(table, needs, rule, best)
    for period in range(periods):
        never.levels[period, CAP] = 0.0
    return never if play(table, -1.0, never, periods) <= least else _with(table, needs, rule, best)


@jit
def _improved(table: Table, rule: Rule, order: float, spread: float) -> float:
    """The best first order, by a pattern search from the rule's."""
    pack, least, most = table.sizes
    periods, lumpy = len(rule.weights), rule.lot > 0 or least > 0
    best, lowest = order, play(table, order, rule, periods)
    other = (
        0.0
        if order > 0
        else by_rule(1e-6 + spread / 8 * (pack == 0), rule.lot, np.inf, table.sizes)
    )
    if lumpy or order == 0:
        cost = play(table, other, rule, periods)
        if cost < lowest:
            best, lowest = other, cost
    stride = max(spread, rule.lot / 2) / 2
    for _ in range(3 if best > 0 else 0):
        size, start = max(np.rint(stride / pack), 1.0) * pack if pack > 0 else stride, best
        for direction in (size, -size):
            while best + direction == 0 or least <= best + direction <= most:
                cost = play(table, best + direction, rule, periods)
                if not cost < lowest:
                    break
                best, lowest = best + direction, cost
            if best != start:
                break
        if size <= pack:
            break
        stride /= 2.5
    return best
