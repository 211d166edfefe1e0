"""Shares up to two limits among orders with convex piecewise linear costs, compiled.

1. Put a price on each limit (a Lagrange multiplier), and let every item order what is best at those
   prices. Bisection finds the lowest prices at which the orders fit. They also bound the optimum.
2. Hand out the room that is left to the items that would order more at slightly lower prices.
3. For whole orders, an item's reduced cost is what a change of its order loses at those prices. An
   optimum can only combine changes whose reduced costs add up to less than the gap to the bound.
   Those combinations are few, and are all tried.

The second limit may be a minimum: its use and its room are then below zero, and its price is a
subsidy. With n items and m breaks, a step of the bisection takes O(n log m).
"""

from typing import NamedTuple, Self

import numpy as np

from pts_engine.solving.changes import MAX_NODES, search
from pts_engine.solving.costed import Items, cost_at, fits, is_minimum, padded, total_cost, used_of
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

# A double has 52 bits to find. With two limits the work is the square, so each gets half of them.
HALVINGS, NESTED_HALVINGS = 52, 26


class Groups(NamedTuple):
    """Items that share limits."""

    of_item: Ints
    items: Ints
    """One group after another."""
    starts: Ints
    rooms: Floats
    """(groups, limits)"""

    @classmethod
    def of(cls, numbers: Ints, rooms: Floats | None = None) -> Self:
        """`numbers` run from 0, with none left out."""
        starts = np.append(0, np.bincount(numbers).cumsum())
        rooms = np.full((len(starts) - 1, 2), np.inf) if rooms is None else rooms
        return cls(numbers, np.argsort(numbers, kind="stable"), starts, np.ascontiguousarray(rooms))

    @property
    def firsts(self) -> Ints:
        return self.items[self.starts[:-1]]

    def used(self, use: Floats, orders: Floats) -> Floats:
        return np.add.reduceat((use * orders[:, None])[self.items], self.starts[:-1])

    def allocate(self, items: Items, nodes: int = MAX_NODES) -> tuple[Floats, Floats]:
        in_place = (np.diff(self.of_item) >= 0).all()
        ranked = items if in_place else items.take(self.items)
        orders, gaps = allocate(ranked, self.starts, self.rooms, nodes)
        return orders[self.items.argsort()], gaps


@jit
def allocate(items: Items, starts: Ints, rooms: Floats, nodes: int) -> tuple[Floats, Floats]:
    """The orders of groups of adjacent items, and each group's relative gap.

    The gap is 0 where the orders are proven best, and infinite where none fit.
    """
    orders, gaps = np.empty(len(items.lower)), np.zeros(len(rooms))
    for group, room in enumerate(rooms):
        a, b = starts[group], starts[group + 1]
        members = Items(
            items.breaks[a:b], items.slopes[a:b], items.costs[a:b], items.lower[a:b],
            items.upper[a:b], items.least[a:b], items.step[a:b], items.use[a:b],
        )  # fmt: skip
        gaps[group] = _allocate_group(members, room.copy(), orders[a:b], nodes)
    return orders, gaps


@jit
def _allocate_group(items: Items, room: Floats, orders: Floats, nodes: int) -> float:
    for k in range(2):
        room[k] = _usable(items, k, room[k])
        if used_of(items, items.upper if is_minimum(items, k) else items.lower, k) > padded(
            room[k]
        ):
            orders[:] = items.lower
            return np.inf
    prices, lower_prices = np.zeros(2), np.zeros(2)
    _respond(items, prices, orders)
    if fits(items, orders, room):
        return 0.0

    _find_prices(items, room, prices, lower_prices, orders)
    wanted, base = np.empty_like(orders), np.empty_like(orders)
    _respond(items, lower_prices, wanted)
    _respond(items, prices, base)
    bound = total_cost(items, base)
    for k in range(2):
        if prices[k] > 0:
            bound -= prices[k] * (room[k] - used_of(items, base, k))
    orders[:] = base if fits(items, base, room) else items.lower
    if not fits(items, orders, room):
        _reach_minimum(items, room, orders)
    _top_up(items, room, wanted, orders)

    cost = total_cost(items, orders) if fits(items, orders, room) else np.inf
    tolerance = 1e-10 * min(abs(cost), max(abs(bound), abs(total_cost(items, orders)))) + 1e-300
    proven = cost - bound <= tolerance or search(
        items, room, prices, base, (cost - bound, tolerance), orders, nodes
    )
    if not fits(items, orders, room):
        return np.inf
    return 0.0 if proven else (total_cost(items, orders) - bound) / max(abs(bound), 1e-300)


@jit
def _reach_minimum(items: Items, room: Floats, orders: Floats) -> None:
    """Where a minimum lies too near the other limit for prices to find orders between them: just
    the minimum; or else the items with the most value for their size."""
    prices, lower_prices, wanted = np.zeros(2), np.zeros(2), np.empty_like(orders)
    _price_one(items, room, 1, prices, lower_prices, orders, HALVINGS)
    _respond(items, lower_prices, wanted)
    _top_up(items, np.array([np.inf, room[1]]), wanted, orders)
    if fits(items, orders, room):
        return
    orders[:] = items.lower
    for item in np.argsort(items.use[:, 1] / (items.use[:, 0] + 1e-100), kind="mergesort"):
        size, value, step = items.use[item, 0], -items.use[item, 1], items.step[item]
        lacking, left = used_of(items, orders, 1) - room[1], room[0] - used_of(items, orders, 0)
        if lacking <= 0 or value == 0:
            break
        wanted_order = max(orders[item] + np.ceil(lacking / value / step) * step, items.least[item])
        fitting = orders[item] + np.floor(left / (size + 1e-100) / step + 1e-11) * step
        order = min(wanted_order, fitting, items.upper[item])
        orders[item] = order if order >= items.least[item] else orders[item]


@jit
def _find_prices(
    items: Items, room: Floats, prices: Floats, lower_prices: Floats, orders: Floats
) -> None:
    """The lowest prices at which the orders fit, and slightly lower ones at which they do not."""
    for k in range(2):
        prices[:] = lower_prices[:] = 0.0
        _price_one(items, room, k, prices, lower_prices, orders, HALVINGS)
        if fits(items, orders, room):
            return
    # A subsidy must also make up for the price of the other limit.
    low, high = 0.0, _prohibitive_price(items, 1, 0.0) * (8 if is_minimum(items, 1) else 1)
    for _ in range(NESTED_HALVINGS):
        prices[1] = (low + high) / 2
        _price_one(items, room, 0, prices, lower_prices, orders, NESTED_HALVINGS)
        if fits(items, orders, room):
            high = prices[1]
        else:
            low = prices[1]
    prices[1], lower_prices[1] = high, low
    _price_one(items, room, 0, prices, lower_prices, orders, NESTED_HALVINGS)


@jit
def _price_one(
    items: Items,
    room: Floats,
    k: int,
    prices: Floats,
    lower_prices: Floats,
    orders: Floats,
    halvings: int,
) -> None:
    """Bisect on the price of limit k, with the other's fixed. Leaves the response in `orders`."""
    prices[k] = lower_prices[k] = 0.0
    _respond(items, prices, orders)
    if used_of(items, orders, k) <= padded(room[k]):
        return
    high = _prohibitive_price(items, k, prices[1 - k])
    for _ in range(halvings):
        prices[k] = (lower_prices[k] + high) / 2
        _respond(items, prices, orders)
        if used_of(items, orders, k) <= padded(room[k]):
            high = prices[k]
        else:
            lower_prices[k] = prices[k]
    prices[k] = high
    _respond(items, prices, orders)


@jit
def _prohibitive_price(items: Items, k: int, other_price: float) -> float:
    """At it, every item orders as little as it may; or for a minimum, as much."""
    price = 0.0
    for item in range(len(items.use)):
        use, subsidy = items.use[item, k], min(other_price * items.use[item, 1 - k], 0.0)
        if use > 0:
            price = max(price, -(items.slopes[item, 0] + subsidy) / use)
        elif use < 0 and items.upper[item] > 0:
            steepest = items.slopes[item, -1] + items.costs[item, 0] / items.upper[item]
            price = max(price, -steepest / use)
    return 1.001 * price


@jit
def _respond(items: Items, prices: Floats, orders: Floats) -> None:
    """Each item's best order at these prices. Of equally good ones, the smallest."""
    for item in range(len(orders)):
        price = prices[0] * items.use[item, 0] + prices[1] * items.use[item, 1]
        slopes, step = items.slopes[item], items.step[item]
        flat = 1e-11 * (slopes[-1] - slopes[0])
        turn = np.searchsorted(slopes, -price - flat)
        best = items.breaks[item, min(turn, len(slopes) - 1)]
        best = np.inf if turn == len(slopes) and price < 0 else best
        order = min(max(best, items.lower[item], items.least[item]), items.upper[item])
        if step > 0:
            order = np.floor(order / step + 1e-9) * step
            if order + step / 2 < items.upper[item]:
                change = cost_at(items, item, order + step) - cost_at(items, item, order)
                order += step * (change + (price + flat) * step < 0)
        optional = items.lower[item] < items.least[item]
        if optional and cost_at(items, item, order) + (price + flat) * order >= 0:
            order = 0.0
        orders[item] = order


@jit
def _top_up(items: Items, room: Floats, wanted: Floats, orders: Floats) -> None:
    """Toward the wanted orders, as far as the room goes. Above a minimum, that is downward."""
    left = np.array([room[0] - used_of(items, orders, 0), room[1] - used_of(items, orders, 1)])
    for item, step in enumerate(items.step):
        sign = -1.0 if wanted[item] < orders[item] and items.use[item, 1] < 0 else 1.0
        more = sign * (wanted[item] - orders[item])
        for k in range(2):
            if sign * items.use[item, k] > 0:
                more = min(more, left[k] / (sign * items.use[item, k]))
        if step > 0:
            more = np.floor(more / step + 1e-11) * step
        order = orders[item] + sign * more
        order = 0.0 if order < step / 2 else order
        if more > 0 and (order == 0 or order >= items.least[item] * (1 - 1e-12)):
            orders[item] = order
            for k in range(2):
                left[k] -= sign * more * items.use[item, k]


@jit
def _usable(items: Items, k: int, room: float) -> float:
    """The room, rounded down to what whole orders can add up to. That tightens the bound."""
    common = 0
    for item, step in enumerate(items.step):
        size = abs(1e4 * step * items.use[item, k])
        if (step == 0 and items.use[item, k] != 0) or abs(size - np.rint(size)) > 1e-12 * size:
            return room
        common = np.gcd(common, np.int64(min(np.rint(size), 1e18)))
    unit = common / 1e4
    open_ended = room == np.inf or (room <= 0 and not is_minimum(items, k))
    return np.floor(room / unit + 1e-9) * unit if common and not open_ended else room
