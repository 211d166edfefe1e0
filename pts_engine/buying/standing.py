"""How each line stands: how long its stock lasts, what it will lack or waste, and its levels."""

from typing import NamedTuple

import numpy as np

from pts_engine.deciding.decider import Decider
from pts_engine.inventory.lanes import ROUNDING
from pts_engine.inventory.paths import along, prospects
from pts_engine.inventory.schedule import EVERY_DAY
from pts_engine.inventory.system import System
from pts_engine.problems.parameters import Instances
from pts_engine.rows import Rows
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Bools, Floats, Ints

HORIZON = 366
"""The periods for which the expected demand is played."""
HALVINGS = 6
"""They find a reorder point to within a hundredth of the highest demand, or to the unit."""


class Standing(NamedTuple):
    """Times count in periods from the line's own, and are NaN for never."""

    cover: Floats
    runs_out: Floats
    shortage: Floats
    chance: Floats
    """Of any shortage."""
    waste: Floats
    reorder_point: Floats
    maximum: Floats


def usual_review(system: System) -> Ints:
    """The mean time between orders, since a reorder point is the same on all days."""
    days = sum(system.order_days >> day & 1 for day in range(7))
    # A day too many is a little more to hold, unless it is a day's demand to throw away.
    gaps = np.where(system.shelf_life > 0, 7 // days, -(-7 // days))
    return np.asarray(np.maximum(system.review_period, gaps))


def standing(decider: Decider, rows: Rows, scenarios: Scenarios, orders: Floats) -> Standing:
    system = rows.system
    assert system is not None
    ahead, expected = prospects(system, scenarios, orders), _expected(system, scenarios.values)
    moved = along(system, expected[:, None])
    short = moved.short[:, :, 0] > ROUNDING
    return Standing(
        _cover(np.maximum(system.counts[:, 0], 0), expected),
        np.where(short.any(axis=1), short.argmax(axis=1), np.nan),
        ahead.short_before + ahead.short_after,
        np.maximum(ahead.chance_before, ahead.chance_after),
        np.maximum(ahead.waste, moved.waste.sum(axis=(1, 2))),
        *_levels(decider, rows, system, scenarios),
    )


def _expected(system: System, paths: Floats) -> Floats:
    """(rows, `HORIZON`): the mean of the paths, with their last season over and over."""
    means, periods, steps = paths.mean(axis=1), np.arange(HORIZON), paths.shape[2]
    season = np.minimum(system.season, steps)[:, None]
    like = np.where(periods < steps, periods, steps - season + (periods - steps) % season)
    return np.asarray(np.take_along_axis(means, like, axis=1) * (periods <= system.ends[:, None]))


def _cover(on_hand: Floats, expected: Floats) -> Floats:
    reached = expected.cumsum(axis=1)
    shares = np.clip((on_hand[:, None] - reached + expected) / np.maximum(expected, 1e-100), 0, 1)
    within = (shares * (reached - expected < on_hand[:, None])).sum(axis=1)
    total = np.where(reached[:, -1] > 0, reached[:, -1], np.nan)
    beyond = np.where(expected[:, -7:].any(axis=1), on_hand / total * HORIZON, np.nan)
    return np.where(on_hand < total, within, beyond)


def _levels(
    decider: Decider, rows: Rows, system: System, scenarios: Scenarios
) -> tuple[Floats, Floats]:
    """The model is asked with ever other stock, for the most at which it still orders."""
    every_day = {
        "order_days": 0 * system.weekday + EVERY_DAY,
        "review_period": usual_review(system),
    }
    rows = rows.with_extras(**every_day, expiring=system.counts[:, :0], placed=system.placed[:, :0])
    if ordering := decider.fitted.ordering:
        rows = ordering.with_levels(rows)
    # The stock comes evenly over the lead time, so that none of it is too old or too late.
    waits = np.maximum(system.lead_time, 1)[:, None]
    periods = np.arange(waits.max() + 1)
    shares = ((periods > 0) & (periods <= waits)) / waits

    def stocked(position: Floats) -> Instances:
        assert rows.instances is not None
        return rows.instances.with_extras({"stock": position[:, None] * shares})

    def orders_at(position: Floats) -> Bools:
        """An order's cost is convex, so it is enough to try the smallest."""
        solver, orders = decider.solver, decider.problem.orders
        assert orders is not None
        curves = orders.curves(scenarios, solver.values(stocked(position)), solver.program)
        smallest = np.maximum.reduce([system.least, system.pack, 1e-6 * highest])[:, None]
        return curves.at(smallest) < curves.at(0 * smallest) - 1e-12

    def on_grid(position: Floats) -> Floats:
        return np.where((system.pack > 0) & (system.pack % 1 == 0), np.floor(position), position)

    periods = system.delivery(system.longest_lead_time + every_day["review_period"])
    covered = np.arange(scenarios.values.shape[2]) < periods[:, None]
    highest = (scenarios.values * covered[:, None]).sum(axis=2).max(axis=1) + system.min_display
    low, high = 0 * highest, 1.25 * highest + 1
    for _ in range(HALVINGS):
        middle = on_grid((low + high) / 2)
        orders = orders_at(middle)
        low, high = np.where(orders, middle, low), np.where(orders, high, middle)
    return low, low + decider.solver.unlimited(scenarios, stocked(low))
