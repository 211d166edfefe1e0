"""The terms on which some rows keep stock, and the stock that they have."""

from typing import NamedTuple

import numpy as np

from pts_engine.inventory.schedule import first_of
from pts_engine.support.arrays import Bools, Floats, Ints, padded

LONGEST_KEPT = 1000
"""Periods. No order looks further ahead, so what expires later counts as keeping."""
NEVER = 1_000_000
"""Periods until what will not happen."""


class System(NamedTuple):
    """Each array has a row for each series. Periods count from the row's own."""

    lead_time: Ints
    """The shortest."""
    delays: Floats
    """(rows, periods): the chances of an order's taking 0, 1 and more periods longer."""
    review_period: Ints
    order_days: Ints
    delivery_days: Ints
    weekday: Ints
    season: Ints
    """After so many periods, demand repeats its pattern."""
    holding_cost: Floats
    shortage_cost: Floats
    order_cost: Floats
    waste_cost: Floats
    unit_cost: Floats
    shelf_life: Ints
    """0 for goods that keep."""
    ends: Ints
    """The last period in which the item sells. What is left of it then is waste."""
    newest_first: Floats
    min_display: Floats
    pack: Floats
    """0 if any amount may be ordered."""
    least: Floats
    most: Floats
    """An order is nothing, or lies between these two, which are whole packs."""
    counts: Floats
    """(rows, the stock on hand and then what arrives in each period)"""
    expiring: Floats
    """(rows, periods): how much of the stock on hand has expired by the end of each."""
    placed: Floats
    """(rows, periods): what was ordered so many periods ago, and comes nobody knows when."""
    backorders: Bools

    def take(self, rows: Ints | Bools) -> "System":
        return System._make(each[rows] for each in self)

    @property
    def orders_now(self) -> Bools:
        return np.asarray(first_of(self.order_days, self.weekday, 0 * self.weekday) == 0)

    @property
    def may_order(self) -> Bools:
        return np.asarray(self.orders_now & (self.delivery(self.lead_time) <= self.ends))

    @property
    def next_order(self) -> Ints:
        return first_of(self.order_days, self.weekday, self.review_period)

    @property
    def mean_lead_time(self) -> Floats:
        return np.asarray(self.lead_time + self.delays @ np.arange(self.delays.shape[1]))

    @property
    def longest_lead_time(self) -> Ints:
        longest = self.delays.shape[1] - 1 - (self.delays[:, ::-1] > 0).argmax(axis=1)
        return np.asarray(self.lead_time + longest)

    @property
    def varies(self) -> Bools:
        return self.longest_lead_time > self.lead_time

    @property
    def protection_interval(self) -> Ints:
        """The periods until the order after this one usually arrives."""
        return self.delivery(self.next_order + self.mean_lead_time.round().astype(int))

    @property
    def longest_protection(self) -> Ints:
        return self.delivery(self.next_order + self.longest_lead_time)

    @property
    def position(self) -> Floats:
        """The stock on hand and what comes before the next order does, less what is owed."""
        in_time = np.arange(self.counts.shape[1]) <= self.longest_protection[:, None]
        return np.asarray((self.counts * in_time).sum(axis=1) + self.placed.sum(axis=1))

    @property
    def first_arrival(self) -> Ints:
        """When the earliest order from now on usually arrives."""
        ordered = first_of(self.order_days, self.weekday, 0 * self.weekday)
        return self.delivery(ordered + self.mean_lead_time.round().astype(int))

    def economic_lot(self, rate: Floats, longest: int = 366) -> Floats:
        """Harris's square root for this demand per period, but for no more than so many periods,
        or half a shelf life: the safety stock needs the rest."""
        squared = 2 * self.order_cost * rate / np.maximum(self.holding_cost, 1e-100)
        lasts = np.where(self.shelf_life > 0, np.minimum(self.shelf_life / 2, longest), longest)
        return np.asarray(np.minimum(np.sqrt(squared), rate * lasts))

    def cycle(self, rate: Floats) -> Floats:
        """About how many periods lie between orders because of the terms, and not the demand."""
        lot = np.maximum.reduce([self.economic_lot(rate), self.pack * (self.pack > 1), self.least])
        lasts = lot / np.maximum(rate, 1e-9)
        lasts = np.where(self.shelf_life > 0, np.minimum(lasts, self.shelf_life), lasts)
        return np.asarray(np.maximum(lasts, self.next_order))

    def runs_down(self, rate: Floats) -> Bools:
        """Whether the item ends so soon that some of an order might be left by then."""
        lasts = np.maximum(self.cycle(rate), np.minimum(1 / np.maximum(rate, 1e-9), LONGEST_KEPT))
        return np.asarray(self.ends < np.minimum(4 * (self.longest_protection + lasts), NEVER))

    def delivery(self, period: Ints) -> Ints:
        """When goods that are ready in this period are delivered."""
        return first_of(self.delivery_days, self.weekday, period)

    def arrival(self, draws: Floats, age: int = 0) -> Ints:
        """When orders of so many periods ago arrive, by uniform draws, given that they have not."""
        ready = self.lead_time[:, None] + np.arange(self.delays.shape[1]) - age
        arrivals = first_of(self.delivery_days[:, None], self.weekday[:, None], ready)
        reached = (self.delays * (arrivals >= 0)).cumsum(axis=1)
        drawn = (reached[:, :-1] <= (draws * reached[:, -1])[:, None]).sum(axis=1)
        return np.asarray(np.maximum(arrivals[np.arange(len(drawn)), drawn], 0))

    def allowed(self, wanted: Floats) -> Floats:
        """The smallest orders that are at least so large, as far as the largest order goes."""
        packs = np.ceil(wanted / np.where(self.pack > 0, self.pack, 1) - 1e-9) * self.pack
        rounded = np.maximum(np.where(self.pack > 0, packs, wanted), self.least)
        return np.where(wanted > 0, np.minimum(rounded, self.most), 0.0)

    def paths_up_to(self, levels: Floats, periods: int) -> Floats:
        """A path of demand for each row, under which the best order is its level less all stock on
        hand and in transit: the whole level is wanted on arrival, and nothing before."""
        return np.asarray(levels[:, None] * (np.arange(periods) == self.lead_time[:, None]))


def lead_times(fixed: Ints, chances: Floats | None, learned: Floats | None) -> tuple[Ints, Floats]:
    """A system's `lead_time` and `delays`. Both kinds of chances count from 0 periods on. The
    learned ones come first, where they are not all zero."""
    if chances is None and learned is None:
        return fixed, np.ones((len(fixed), 1))
    if chances is None:
        chances = 1.0 * (np.arange(fixed.max() + 1) == fixed[:, None])
    if learned is not None:
        chances, learned = padded(chances, learned.shape[1]), padded(learned, chances.shape[1])
        chances = np.where(learned.any(axis=1, keepdims=True), learned, chances)
    shortest, width = (chances > 0).argmax(axis=1), chances.shape[1]
    spread = width - (chances[:, ::-1] > 0).argmax(axis=1) - shortest
    places = shortest[:, None] + np.arange(spread.max())
    delays = np.take_along_axis(padded(chances, 2 * width), places, axis=1)
    return shortest, delays / delays.sum(axis=1, keepdims=True)


def whole_packs(pack: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The bounds of an order, rounded inward. Both are 0 where nothing lies between them."""
    size = np.where(pack > 0, pack, 1)
    least = np.where(pack > 0, np.ceil(least / size - 1e-9) * size, least)
    most = np.where(pack > 0, np.floor(most / size + 1e-9) * size, most)
    return np.where(least > most, 0, least) + 0.0, np.where(least > most, 0, most)


def usual_expiry(shelf_life: Ints) -> Ints:
    """The last period in which stock of unknown age sells, if it came a period ago."""
    return np.maximum(shelf_life - 2, 0)


def opening_expiry(on_hand: Floats, shelf_life: Ints) -> Floats:
    """A system's `expiring`, for stock of unknown age."""
    periods = np.arange(min(shelf_life.max(initial=0), LONGEST_KEPT))
    expired = (periods >= usual_expiry(shelf_life)[:, None]) & (shelf_life[:, None] > 0)
    return np.asarray(expired * np.maximum(on_hand, 0)[:, None])
