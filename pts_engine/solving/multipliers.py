"""Shares up to two limits among orders with convex piecewise linear costs, compiled.

1. Put a price on each limit (a Lagrange multiplier), and let every item order what is best at those
   prices. Bisection finds the lowest prices at which the orders fit. They also bound the optimum.
2. Hand out the room that is left to the items that would order more at slightly lower prices.
3. For whole orders, an item's reduced cost is what a change of its order loses at those prices. An
   optimum can only combine changes whose reduced costs add up to less than the gap to the bound.
   Those combinations are few, and are all tried.

With n items and m breaks, a step of the bisection takes O(n log m).
"""

from typing import NamedTuple

import numpy as np

from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

# A double has 52 bits to find. With two limits the work is the square, so each gets half of them.
HALVINGS, NESTED_HALVINGS = 52, 26
# These bound the time of step 3. Beyond them the best orders so far are returned, with their gap.
MAX_CHANGES_PER_ITEM, MAX_CHANGES, MAX_NODES = 32, 2000, 300_000
# The columns of a table of changes.
ITEM, ORDER, REDUCED_COST = range(3)


class Items(NamedTuple):
    breaks: Floats
    """(items, breaks), ascending from 0."""
    slopes: Floats
    """The slope after each break. The last is not negative."""
    costs: Floats
    """The cost at each break."""
    lower: Floats
    upper: Floats
    least: Floats
    """All three are multiples of `step`."""
    step: Floats
    use: Floats
    """(items, 2)"""


@jit
def allocate(items: Items, starts: Ints, rooms: Floats) -> tuple[Floats, Floats]:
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
        gaps[group] = _allocate_group(members, room.copy(), orders[a:b])
    return orders, gaps


@jit
def _allocate_group(items: Items, room: Floats, orders: Floats) -> float:
    for k in range(2):
        room[k] = _usable(items, k, room[k])
        if _used(items, items.lower, k) > _padded(room[k]):
            orders[:] = items.lower
            return np.inf
    prices, lower_prices = np.zeros(2), np.zeros(2)
    _respond(items, prices, orders)
    if _fits(items, orders, room):
        return 0.0

    _find_prices(items, room, prices, lower_prices, orders)
    wanted, base = np.empty_like(orders), np.empty_like(orders)
    _respond(items, lower_prices, wanted)
    _respond(items, prices, base)
    bound = _total_cost(items, base)
    for k in range(2):
        if prices[k] > 0:
            bound -= prices[k] * (room[k] - _used(items, base, k))
    orders[:] = base if _fits(items, base, room) else items.lower
    _top_up(items, room, wanted, orders)

    cost = _total_cost(items, orders)
    tolerance = 1e-10 * abs(cost) + 1e-300
    if cost - bound <= tolerance or _search(items, room, prices, base, bound, tolerance, orders):
        return 0.0
    cost = _total_cost(items, orders)
    return (cost - bound) / max(abs(bound), 1e-300)


@jit
def _find_prices(
    items: Items, room: Floats, prices: Floats, lower_prices: Floats, orders: Floats
) -> None:
    """The lowest prices at which the orders fit, and slightly lower ones at which they do not."""
    for k in range(2):
        prices[:] = lower_prices[:] = 0.0
        _price_one(items, room, k, prices, lower_prices, orders, HALVINGS)
        if _fits(items, orders, room):
            return
    low, high = 0.0, _prohibitive_price(items, 1)
    for _ in range(NESTED_HALVINGS):
        prices[1] = (low + high) / 2
        _price_one(items, room, 0, prices, lower_prices, orders, NESTED_HALVINGS)
        if _fits(items, orders, room):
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
    if _used(items, orders, k) <= _padded(room[k]):
        return
    high = _prohibitive_price(items, k)
    for _ in range(halvings):
        prices[k] = (lower_prices[k] + high) / 2
        _respond(items, prices, orders)
        if _used(items, orders, k) <= _padded(room[k]):
            high = prices[k]
        else:
            lower_prices[k] = prices[k]
    prices[k] = high
    _respond(items, prices, orders)


@jit
def _prohibitive_price(items: Items, k: int) -> float:
    price = 0.0
    for item in range(len(items.use)):
        if items.use[item, k] > 0:
            price = max(price, -items.slopes[item, 0] / items.use[item, k])
    return 1.001 * price


@jit
def _respond(items: Items, prices: Floats, orders: Floats) -> None:
    """Each item's best order at these prices. Of equally good ones, the smallest."""
    for item in range(len(orders)):
        price = prices[0] * items.use[item, 0] + prices[1] * items.use[item, 1]
        slopes, step = items.slopes[item], items.step[item]
        flat = 1e-11 * (slopes[-1] - slopes[0])
        turn = min(np.searchsorted(slopes, -price - flat), len(slopes) - 1)
        floor = max(items.lower[item], items.least[item])
        order = min(max(items.breaks[item, turn], floor), items.upper[item])
        if step > 0:
            order = np.floor(order / step + 1e-9) * step
            if order + step / 2 < items.upper[item]:
                change = _cost(items, item, order + step) - _cost(items, item, order)
                order += step * (change + (price + flat) * step < 0)
        optional = items.lower[item] < items.least[item]
        if optional and _cost(items, item, order) + (price + flat) * order >= 0:
            order = 0.0
        orders[item] = order


@jit
def _top_up(items: Items, room: Floats, wanted: Floats, orders: Floats) -> None:
    left = np.array([room[0] - _used(items, orders, 0), room[1] - _used(items, orders, 1)])
    for item, step in enumerate(items.step):
        more = wanted[item] - orders[item]
        for k in range(2):
            if items.use[item, k] > 0:
                more = min(more, left[k] / items.use[item, k])
        if step > 0:
            more = np.floor(more / step + 1e-11) * step
        if more > 0 and orders[item] + more >= items.least[item] * (1 - 1e-12):
            orders[item] += more
            for k in range(2):
                left[k] -= more * items.use[item, k]


@jit
def _search(
    items: Items,
    room: Floats,
    prices: Floats,
    base: Floats,
    bound: float,
    tolerance: float,
    orders: Floats,
) -> bool:
    """Improve `orders` by changes to `base`, depth first. Returns whether all were tried."""
    gap = _total_cost(items, orders) - bound
    changes, complete = _changes(items, prices, base, gap)
    # Per depth: the change tried there, and before it the reduced cost and the room left.
    tried, state = np.zeros(len(changes) + 1, np.int64), np.zeros((len(changes) + 2, 3))
    changed, depth = np.zeros(len(base), np.bool_), 0
    for k in range(2):
        state[0, 1 + k] = min(room[k] - _used(items, base, k), 1e300)
    for _ in range(MAX_NODES):
        at = tried[depth]
        if at == len(changes) or state[depth, 0] + changes[at, REDUCED_COST] >= gap - tolerance:
            if depth == 0:
                return complete
            depth -= 1
            changed[int(changes[tried[depth], ITEM])] = False
            tried[depth] += 1
            continue
        item = int(changes[at, ITEM])
        if changed[item]:
            tried[depth] += 1
            continue
        above = state[depth + 1, 0] = state[depth, 0] + changes[at, REDUCED_COST]
        for k in range(2):
            left = state[depth, 1 + k] - (changes[at, ORDER] - base[item]) * items.use[item, k]
            state[depth + 1, 1 + k] = left
            above += prices[k] * left if left >= room[k] - _padded(room[k]) or left > 0 else np.inf
        changed[item], depth = True, depth + 1
        tried[depth] = at + 1
        if above < gap - tolerance:
            gap, orders[:] = above, base
            for chosen in tried[:depth]:
                orders[int(changes[chosen, ITEM])] = changes[chosen, ORDER]
    return False


@jit
def _changes(items: Items, prices: Floats, base: Floats, gap: float) -> tuple[Floats, bool]:
    """The changes with a reduced cost below the gap, cheapest first; and whether that is all."""
    found, complete = [(0.0, 0.0, 0.0)][:0], True
    for item, step in enumerate(items.step):
        if step == 0:
            complete = False
            continue
        price = prices[0] * items.use[item, 0] + prices[1] * items.use[item, 1]
        least = _cost(items, item, base[item]) + price * base[item]
        floor = max(items.lower[item], items.least[item])
        if items.lower[item] < floor <= base[item] and -least < gap:
            found.append((float(item), 0.0, max(-least, 0.0)))
        for sign in (-1.0, 1.0):
            order = base[item]
            for count in range(MAX_CHANGES_PER_ITEM + 1):
                order = max(order + step, floor) if sign > 0 else order - step
                reduced = _cost(items, item, max(order, 0.0)) + price * order - least
                if reduced >= gap or not floor - step / 2 < order < items.upper[item] + step / 2:
                    break
                complete &= count < MAX_CHANGES_PER_ITEM
                found.append((float(item), order, max(reduced, 0.0)))
    table = np.empty((len(found), 3))
    for at, change in enumerate(found):
        table[at, ITEM], table[at, ORDER], table[at, REDUCED_COST] = change
    ranked = np.argsort(table[:, REDUCED_COST], kind="mergesort")
    return table[ranked[:MAX_CHANGES]], complete and len(found) <= MAX_CHANGES


@jit
def _usable(items: Items, k: int, room: float) -> float:
    """The room, rounded down to what whole orders can add up to. That tightens the bound."""
    common = 0
    for item, step in enumerate(items.step):
        size = 1e4 * step * items.use[item, k]
        if (step == 0 and items.use[item, k] > 0) or abs(size - np.rint(size)) > 1e-12 * size:
            return room
        common = np.gcd(common, np.int64(min(np.rint(size), 1e18)))
    unit = common / 1e4
    return np.floor(room / unit + 1e-9) * unit if common and 0 < room < np.inf else room


@jit
def _cost(items: Items, item: int, order: float) -> float:
    at = np.searchsorted(items.breaks[item], order, side="right") - 1
    cost: float = items.costs[item, at] + items.slopes[item, at] * (order - items.breaks[item, at])
    return cost


@jit
def _total_cost(items: Items, orders: Floats) -> float:
    total = 0.0
    for item, order in enumerate(orders):
        total += _cost(items, item, order)
    return total


@jit
def _used(items: Items, orders: Floats, k: int) -> float:
    total = 0.0
    for item, order in enumerate(orders):
        total += order * items.use[item, k]
    return total


@jit
def _fits(items: Items, orders: Floats, room: Floats) -> bool:
    first, second = _used(items, orders, 0), _used(items, orders, 1)
    return bool(first <= _padded(room[0]) and second <= _padded(room[1]))


@jit
def _padded(room: float) -> float:
    """Allows for the rounding of a long sum."""
    return room + 1e-12 * abs(room)
