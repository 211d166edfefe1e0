"""The terms on which stock is kept, and what they make of its movements."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pts_engine.inventory.stock import Movement, Stock, play
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats, Ints

ROUNDING = 1e-9
"""A shortage below this is what adding up fractions left over."""


class Prospects(NamedTuple):
    """What some rows' orders will meet, on average over their paths of demand."""

    lost_before: Floats
    """The sales that are lost before the order arrives."""
    on_arrival: Floats
    """The stock that the order finds."""
    chance_of_running_out: Floats
    """Between its arrival and that of the next order."""


class System(NamedTuple):
    """Each array has a value for each row."""

    lead_time: Ints
    review_period: Ints
    holding_cost: Floats
    shortage_cost: Floats
    counts: Floats
    """(rows, the stock on hand and then each delivery)"""
    backorders: bool
    whole: bool
    """Whether orders are whole units."""

    @property
    def protection_interval(self) -> Ints:
        """The periods until the order after this one can arrive."""
        return self.lead_time + self.review_period

    @property
    def stock(self) -> Stock:
        return Stock.of(self.counts[:, None])

    def costs(self, left: Floats, short: Floats) -> tuple[Floats, Floats]:
        """Of holding and of shortage, from units as (rows, copies)."""
        return self.holding_cost[:, None] * left, self.shortage_cost[:, None] * short

    def along(self, paths: Floats, orders: Floats | None = None) -> Iterator[Movement]:
        """Plays (rows, scenarios, periods) of demand, with at most one order, placed at once."""
        stock = self.stock
        if orders is not None:
            stock = stock.ordered(np.arange(len(orders)), orders[:, None], self.lead_time)
        return play(stock, np.moveaxis(paths, 2, 0), self.backorders)

    def paths_up_to(self, levels: Floats, periods: int) -> Floats:
        """A path of demand for each row, under which the best order is its level less all stock on
        hand and in transit: the whole level is wanted on arrival, and nothing before."""
        return np.asarray(levels[:, None] * (np.arange(periods) == self.lead_time[:, None]))

    def prospects(self, scenarios: Scenarios, orders: Floats) -> Prospects:
        arrival, end = self.lead_time[:, None], self.protection_interval[:, None]
        lost, found, runs_out = np.zeros((3, *scenarios.values.shape[:2]))
        for period, movement in enumerate(self.along(scenarios.values, orders)):
            lost += movement.short * (period < arrival) * (not self.backorders)
            found += (movement.available - orders[:, None]) * (period == arrival)
            runs_out += (movement.short > ROUNDING) & (arrival <= period) & (period < end)
        weights = scenarios.weights[:, :, 0]
        return Prospects(*((weights * each).sum(axis=1) for each in (lost, found, runs_out > 0)))
