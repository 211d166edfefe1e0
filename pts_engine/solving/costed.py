"""Orders with convex piecewise linear costs, and what they take of two limits. Compiled."""

from typing import NamedTuple, Self

import numpy as np

from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit


class Items(NamedTuple):
    breaks: Floats
    """(items, breaks), ascending from 0."""
    slopes: Floats
    """The slope after each break. The last is not negative."""
    costs: Floats
    """The cost at each break. Ordering nothing costs 0, so any cost at the first is a charge."""
    lower: Floats
    upper: Floats
    least: Floats
    """All three are multiples of `step`."""
    step: Floats
    use: Floats
    """(items, 2)"""

    def take(self, items: Ints) -> "Items":
        return Items._make(each[items] for each in self)

    def priced(self, prices: Floats) -> Self:
        """With each unit of an item costing so much more."""
        more = prices[:, None]
        return self._replace(slopes=self.slopes + more, costs=self.costs + more * self.breaks)


@jit
def cost_of(items: Items, orders: Floats) -> Floats:
    costs = np.empty(len(orders))
    for item, order in enumerate(orders):
        costs[item] = cost_at(items, item, order)
    return costs


@jit
def cost_at(items: Items, item: int, order: float) -> float:
    at = np.searchsorted(items.breaks[item], order, side="right") - 1
    cost: float = items.costs[item, at] + items.slopes[item, at] * (order - items.breaks[item, at])
    return cost if order > 0 else 0.0


@jit
def total_cost(items: Items, orders: Floats) -> float:
    total = 0.0
    for item, order in enumerate(orders):
        total += cost_at(items, item, order)
    return total


@jit
def used_of(items: Items, orders: Floats, k: int) -> float:
    total = 0.0
    for item, order in enumerate(orders):
        total += order * items.use[item, k]
    return total


@jit
def fits(items: Items, orders: Floats, room: Floats) -> bool:
    first, second = used_of(items, orders, 0), used_of(items, orders, 1)
    return bool(first <= padded(room[0]) and second <= padded(room[1]))


@jit
def padded(room: float) -> float:
    """Allows for the rounding of a long sum."""
    return room + 1e-12 * abs(room)


@jit
def is_minimum(items: Items, k: int) -> bool:
    return bool(items.use[:, k].min() < 0)
