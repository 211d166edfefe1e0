"""Plays many series period by period, with whatever orders a caller makes in each."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from pts_engine.inventory.stock import Goods, empty_shelf, step
from pts_engine.inventory.system import LONGEST_KEPT, System
from pts_engine.support.arrays import Bools, Floats, Ints, padded
from pts_engine.support.jit import jit


class Stock(NamedTuple):
    """As in `System`, but as (series, lanes, periods). A lane is one way of ordering."""

    counts: Floats
    expiring: Floats

    @classmethod
    def of(cls, system: System, lanes: int) -> Self:
        return cls(
            *(each[:, None].repeat(lanes, axis=1) for each in (system.counts, system.expiring))
        )

    def take(self, series: Ints) -> Self:
        return type(self)(self.counts[series], self.expiring[series])

    def counted(self, series: Ints, found: "Stock") -> Self:
        """With the stock of these series replaced."""
        arrays = [padded(old, new.shape[2]) for old, new in zip(self, found, strict=True)]
        for array, new in zip(arrays, found, strict=True):
            array[series] = padded(new, array.shape[2])
        return type(self)(*arrays)

    def ordered(self, series: Ints, amounts: Floats, arrivals: Ints) -> Self:
        """With (series, lanes) more that arrive so many periods from now."""
        counts = padded(self.counts, int(arrivals.max(initial=0)) + 2)
        counts[series, :, 1 + arrivals] += amounts
        return self._replace(counts=counts)


class Pipeline:
    """Orders whose lead time is drawn. A buyer sees their age, and not their arrival."""

    def __init__(self, series: int, lanes: int) -> None:
        self.placed: Floats = np.zeros((series, lanes, 0))
        """By age, as in `System`."""
        self._waits: Floats = np.zeros((series, 0))

    @classmethod
    def of(cls, system: System, draws: Floats) -> Self:
        """In one lane. `draws` has a uniform one for each of the system's `placed`."""
        pipeline = cls(len(draws), 1)
        pipeline.placed = padded(
            system.placed[:, None], draws.shape[1] + int(system.longest_protection.max()) + 7
        )
        waits = [system.arrival(each, age) for age, each in enumerate(draws.T)]
        pipeline._waits = padded(
            np.array(waits, np.float64).reshape(draws.T.shape).T, pipeline.placed.shape[2]
        )
        return pipeline

    def receive(
        self, stock: Stock, varies: Bools, series: Ints, amounts: Floats, arrivals: Ints
    ) -> Stock:
        """Takes the new orders whose lead time `varies`, and gives the stock with the others."""
        if varies.any():
            width = int(arrivals[varies].max()) + 1
            self.placed, self._waits = padded(self.placed, width), padded(self._waits, width)
            self.placed[series[varies], :, 0] += amounts[varies]
            self._waits[series[varies], 0] = arrivals[varies]
        return stock.ordered(series[~varies], amounts[~varies], arrivals[~varies])

    def revealed(self, stock: Stock) -> Stock:
        """The stock with all of these orders, each in the period in which it will come."""
        series = np.arange(len(self.placed))
        for age in np.flatnonzero(self.placed.any(axis=(0, 1))).tolist():
            waits = np.maximum(self._waits[:, age], 0).astype(np.int64)
            stock = stock.ordered(series, self.placed[:, :, age], waits)
        return stock

    def deliver(self, stock: Stock) -> Stock:
        """The stock with what arrives in this period. The other orders grow a period older."""
        if not self.placed.size:
            return stock
        arrives, series = (self._waits <= 0)[:, None], np.arange(len(self.placed))
        stock = stock.ordered(series, (self.placed * arrives).sum(axis=2), 0 * series)
        # The oldest have all arrived, so nothing comes round to the front.
        self.placed, self._waits = (
            np.roll(self.placed * ~arrives, 1, 2),
            np.roll(self._waits - 1, 1, 1),
        )
        return stock


class Movement(NamedTuple):
    """What a period did to the stock, as (series, lanes)."""

    demand: Floats
    available: Floats
    left: Floats
    short: Floats
    waste: Floats
    stock: Stock
    """What the next period starts from."""

    @property
    def served(self) -> Floats:
        """The demand that was met in its own period."""
        return np.asarray(np.clip(self.available, 0, self.demand))


class Turn(NamedTuple):
    """One period, with a value for each series."""

    demand: Floats
    shelf_life: Ints
    newest_first: Floats
    backorders: Bools
    ending: Bools | None = None
    """Whether the item sells no more after this period."""


def play(
    stock: Stock, turns: Iterable[Turn], order: Callable[[int, Stock], Stock] | None = None
) -> Iterator[Movement]:
    """`order` is given each period's number and opening stock, and returns that with its orders."""
    for period, turn in enumerate(turns):
        stock = order(period, stock) if order else stock
        counts, expiring = (
            padded(stock.counts, 2),
            padded(stock.expiring, min(int(turn.shelf_life.max()), LONGEST_KEPT)),
        )
        ending = np.zeros(len(counts), bool) if turn.ending is None else turn.ending
        terms: Any = map(np.ascontiguousarray, (*turn[:-1], ending))
        found = _step_all(counts, expiring, *terms)
        stock = Stock(np.delete(counts, 1, axis=2), expiring[:, :, 1:])
        yield Movement(turn.demand[:, None], *found.swapaxes(0, 1), stock)  # type: ignore[call-arg]


@jit
def _step_all(
    counts: Floats,
    expiring: Floats,
    demand: Floats,
    shelf_life: Ints,
    newest_first: Floats,
    backorders: Bools,
    ending: Bools,
) -> Floats:
    """Writes the stock on hand and its expiry back, as yet counted from the period that is over."""
    series, lanes, periods = expiring.shape
    shelf, wanted, found = (
        empty_shelf(max(periods, 1), lanes),
        np.empty(lanes),
        np.empty((series, 4, lanes)),
    )
    for row in range(series):
        for lane in range(lanes):
            shelf.on_hand[lane], shelf.due[0, lane] = counts[row, lane, 0], counts[row, lane, 1]
            shelf.queued[lane], wanted[lane] = max(counts[row, lane, 0], 0.0), demand[row]
            for period in range(periods):
                shelf.expiring[period, lane] = expiring[row, lane, period]
        goods = Goods(
            backorders[row], periods > 0, shelf_life[row], newest_first[row], 1 - ending[row]
        )
        step(goods, shelf, 0, wanted, found[row])
        for lane in range(lanes):
            counts[row, lane, 0] = shelf.on_hand[lane]
            gone = shelf.queued[lane] - max(shelf.on_hand[lane], 0.0)
            for period in range(periods):
                expiring[row, lane, period] = max(shelf.expiring[period, lane] - gone, 0.0)
    return found
