"""The one function that moves stock through a period. Compiled.

A period runs: order, deliveries, demand, expiry, holding. So an order with a lead time of 0 is on
the shelf in time for its own period's demand, and a unit that expires pays no holding then.

A series is played in several lanes side by side: one for each path of demand, or for each way of
ordering. Lanes are the last axis, so that the processor takes several at a time.
"""

from typing import NamedTuple

import numpy as np

from pts_engine.support.arrays import Floats
from pts_engine.support.jit import jit

AVAILABLE, LEFT, SHORT, WASTE = range(4)
"""What `step` finds: the stock after the deliveries; what is left at the end; the demand that is
lost, or with backorders all that is owed; and what has expired."""


class Goods(NamedTuple):
    backorders: bool
    perishes: bool
    life: int
    """The periods in which a delivery sells, or 0 if it keeps."""
    newest_first: float
    ends: int
    """From this period on, all that is left expires."""


class Shelf(NamedTuple):
    """Units are thought of as a queue, the oldest in front. So a lot needs no count of its own: it
    is gone once as many units have left the front as stood before its end."""

    on_hand: Floats
    """(lanes,). With backorders, what is owed counts below zero."""
    queued: Floats
    """(lanes,): all that has joined the queue, less what was taken from its back."""
    due: Floats
    """(periods, lanes): what arrives at the start of each."""
    expiring: Floats
    """(periods, lanes): how far into the queue units have expired by the end of each."""


@jit
def step(goods: Goods, shelf: Shelf, period: int, demand: Floats, found: Floats) -> None:
    """Changes the shelf, and writes `found` as (4, lanes)."""
    on_hand, due = shelf.on_hand, shelf.due[period]
    available, left, short, waste = found[AVAILABLE], found[LEFT], found[SHORT], found[WASTE]
    for lane in range(len(demand)):
        available[lane] = on_hand[lane] + due[lane]
    for lane in range(len(demand)):
        net = available[lane] - demand[lane]
        left[lane], short[lane], waste[lane] = max(net, 0.0), max(-net, 0.0), 0.0
    if goods.perishes:
        _expire(goods, shelf, period, found)
    for lane in range(len(demand) if period >= goods.ends else 0):
        waste[lane], left[lane] = waste[lane] + left[lane], 0.0
    owed = 1.0 if goods.backorders else 0.0
    for lane in range(len(demand)):
        on_hand[lane] = left[lane] - owed * short[lane]


@jit
def _expire(goods: Goods, shelf: Shelf, period: int, found: Floats) -> None:
    queued, expiring, left, waste = shelf.queued, shelf.expiring, found[LEFT], found[WASTE]
    for lane in range(len(queued)):
        there = max(found[AVAILABLE, lane], 0.0)
        newest = goods.newest_first * (there - left[lane])
        queued[lane] += there - max(shelf.on_hand[lane], 0.0) - newest
    last = period + goods.life - 1 if goods.life else len(expiring)
    for later in range(period, min(last, len(expiring)) if goods.newest_first else 0):
        for lane in range(len(queued)):
            expiring[later, lane] = min(expiring[later, lane], queued[lane])
    for lane in range(len(queued) if last < len(expiring) else 0):
        expiring[last, lane] = queued[lane]
    for lane in range(len(queued)):
        gone = queued[lane] - left[lane]
        waste[lane] = min(max(expiring[period, lane] - gone, 0.0), left[lane])
        left[lane] -= waste[lane]


@jit
def empty_shelf(periods: int, lanes: int) -> Shelf:
    shape = periods, lanes
    return Shelf(np.zeros(lanes), np.zeros(lanes), np.zeros(shape), np.zeros(shape))
