"""The one function that moves stock through a period, and the one loop that plays it.

A period runs: order, delivery, demand, holding. So an order with a lead time of 0 is on the shelf
in time for its own period's demand.

Arrays are (rows, copies). A row is a series, and its copies are played side by side: one for each
scenario of demand, or for each way of ordering. A second axis of 1 stands for all copies.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from pts_engine.support.arrays import Floats, Ints


class Stock(NamedTuple):
    on_hand: Floats
    """Before the period's delivery. With backorders, what is owed counts below zero."""
    due: Floats
    """(rows, copies, periods): what arrives at the start of this period, of the next, and so on."""

    @classmethod
    def of(cls, counts: Floats) -> Self:
        """From (rows, copies, the stock on hand and then each delivery)."""
        return cls(counts[:, :, 0], counts[:, :, 1:])

    def counts(self, width: int = 0) -> Floats:
        """The inverse of `of`, as a new array that is at least so wide."""
        rows, copies = np.broadcast_shapes(self.on_hand.shape, self.due.shape[:2])
        counts = np.zeros((rows, copies, max(width, 1 + self.due.shape[2])))
        counts[:, :, 0], counts[:, :, 1 : 1 + self.due.shape[2]] = self
        return counts

    def counted(self, rows: Ints, found: Floats) -> Self:
        """With these rows' stock replaced by their `counts`."""
        counts = self.counts(found.shape[2])
        counts[rows] = 0
        counts[rows, :, : found.shape[2]] = found
        return self.of(counts)

    def ordered(self, rows: Ints, amounts: Floats, lead_times: Ints) -> Self:
        """With an order under way for each of these rows."""
        counts = self.counts(int(lead_times.max(initial=0)) + 2)
        counts[rows, :, 1 + lead_times] += amounts
        return self.of(counts)


class Movement(NamedTuple):
    """What a period did to the stock."""

    demand: Floats
    available: Floats
    """After the delivery, and before the demand."""
    left: Floats
    short: Floats
    """The demand that is lost; or with backorders, all that is owed at the period's end."""
    stock: Stock
    """What the next period starts from."""

    @property
    def served(self) -> Floats:
        """The demand that was met in its own period."""
        return np.asarray(np.clip(self.available, 0, self.demand))


def step(stock: Stock, demand: Floats, backorders: bool) -> Movement:
    available = stock.on_hand + stock.due[:, :, 0] if stock.due.shape[2] else stock.on_hand
    net = available - demand
    left = np.maximum(net, 0)
    later = Stock(net if backorders else left, stock.due[:, :, 1:])
    return Movement(demand, available, left, np.maximum(-net, 0), later)


def play(
    stock: Stock,
    demand: Iterable[Floats],
    backorders: bool,
    order: Callable[[int, Stock], Stock] | None = None,
) -> Iterator[Movement]:
    """A movement for each period of `demand`. `order` is given each period's number and opening
    stock, and returns that stock with the period's orders."""
    for period, wanted in enumerate(demand):
        movement = step(order(period, stock) if order else stock, wanted, backorders)
        stock = movement.stock
        yield movement
