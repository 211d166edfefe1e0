"""Fills purchase orders: each within its own minimum and size, and all within the shared limits.

A minimum is a limit on what an order does not buy, so the multipliers solve each order on its own.
Where a shared limit then binds, each order gets a core that just meets its minimum. The cores are
lower bounds, above which the multipliers share out the rest, and a local search picks the orders.
"""

from typing import NamedTuple

import numpy as np

from pts_engine.solving.costed import Items, cost_of
from pts_engine.solving.multipliers import Groups, allocate
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows, places_by_value
from pts_engine.support.jit import jit

NODES = 3000
"""Of each exact search. Training fills every order of every period some forty times."""
MOST_LINES_TRIED = 200_000
"""Over all the choices of orders that are tried for one group, so that a large one tries few."""
ATTEMPTS = 4
"""To find a core for an order that reaches into several shared limits."""


class Baskets(NamedTuple):
    """The lines of some purchase orders. The items' `use` is that of the shared limits."""

    items: Items
    orders: Groups
    """Their rooms are the largest size, and the minimum value below zero."""

    def filled(self, items: Items | None = None) -> tuple[Floats, Floats]:
        """Each order's best lines if it is placed, or none if it cannot be; and each one's gap."""
        items = items or self.items
        amounts, gaps = self.orders.allocate(items._replace(use=items.use * [1, -1]), NODES)
        return np.where(np.isinf(gaps)[self.orders.of_item], 0, amounts), gaps

    def within(self, shared: Groups, together: Ints, amounts: Floats, gains: Floats) -> Floats:
        """Cuts or drops orders until they fit. `gains` are what each gains as it stands, and
        `together` numbers the lines that limits and orders tie to each other."""
        used = shared.used(self.items.use, amounts)
        if not (broken := used > shared.rooms + 1e-12 * used).any():
            return amounts
        order_of, shares = self.orders.of_item, self.items.use / (used + 1e-100)[shared.of_item]
        scarcity = (shares * broken[shared.of_item]).sum(axis=1)
        cores = self._cores(shared, amounts, shares, scarcity)
        tops = np.maximum(self.filled(self.items._replace(lower=cores))[0], cores)
        tops = np.where(self._total(cores > amounts)[order_of] > 0, tops, amounts)
        charges = -self._total(cost_of(self.items, amounts)) - gains

        def ratio(lines: Floats) -> Floats:
            gained = -self._total(cost_of(self.items, lines)) - charges
            return gained / (self._total(scarcity * lines) + 1e-9)

        items, ratios = (
            self.items._replace(lower=cores, upper=tops),
            np.maximum(ratio(cores), ratio(tops)),
        )
        amounts, placed = amounts.copy(), self._total(amounts)[order_of] > 0
        for lines in places_by_value(together):
            if broken[shared.of_item[lines]].any():
                lines = lines[placed[lines]]
                amounts[lines] = _best(items, lines, shared, order_of, charges, ratios)
        return amounts

    def _cores(self, shared: Groups, amounts: Floats, shares: Floats, scarcity: Floats) -> Floats:
        """Near what each order would get if it had no minimum; or if that does not fit the limits
        even on its own, whatever takes the least of those that it breaks."""
        items, order_of, minimums = self.items, self.orders.of_item, -self.orders.rooms[:, 1]
        needed = (minimums > 0) & (self._total(amounts) > 0)
        share = shared.allocate(items._replace(upper=amounts), NODES)[0]
        enough = (self._total(share * items.use[:, 1]) >= minimums)[order_of]
        near = items._replace(lower=share * ~enough, upper=np.where(enough, share, items.upper))
        cores = self.filled(near.priced(self._prohibitive(scarcity)))[0]
        parts = Groups.of(number_rows(np.column_stack([order_of, shared.of_item]))[1])
        for attempt in range(ATTEMPTS):
            used = parts.used(items.use, cores)[parts.of_item]
            over = used > shared.rooms[shared.of_item] + 1e-12 * used
            unfit = needed & ((self._total(over.max(axis=1)) > 0) | (self._total(cores) == 0))
            if not unfit.any():
                break
            scarcity = scarcity + 2.0**attempt * (shares * over).sum(axis=1)
            least = self.filled(items.priced(1e4 * self._prohibitive(scarcity)))[0]
            cores = np.where(unfit[order_of], least, cores)
        # Where no core is found, the whole order is one.
        return np.where((self._total(cores) > 0)[order_of], cores, amounts) * needed[order_of]

    def _prohibitive(self, scarcity: Floats) -> Floats:
        """Prices in proportion to it, at which an order buys nothing beyond its minimum."""
        steepest = np.zeros(len(self.orders.rooms))
        ratios = np.abs(self.items.slopes[:, 0]) / np.where(scarcity > 0, scarcity, np.inf)
        np.maximum.at(steepest, self.orders.of_item, ratios)
        return 1.001 * steepest[self.orders.of_item] * scarcity

    def _total(self, by_line: Floats | Bools) -> Floats:
        return np.bincount(self.orders.of_item, by_line, len(self.orders.rooms)).astype(np.float64)


def _best(
    items: Items, lines: Ints, shared: Groups, order_of: Ints, charges: Floats, ratios: Floats
) -> Floats:
    """For one group of lines. Its orders are numbered afresh, the most worthwhile first."""
    limits, limit_of = np.unique(shared.of_item[lines], return_inverse=True)
    orders, numbers = np.unique(order_of[lines], return_inverse=True)
    groups, ranked = Groups.of(limit_of, shared.rooms[limits]), np.argsort(-ratios[orders])
    members, amounts = items.take(lines[groups.items]), np.empty(len(lines))
    amounts[groups.items] = _choose(
        members,
        groups.starts,
        groups.rooms,
        ranked.argsort()[numbers[groups.items]],
        charges[orders[ranked]],
    )
    return amounts


@jit
def _choose(items: Items, starts: Ints, rooms: Floats, order_of: Ints, charges: Floats) -> Floats:
    """Places runs of orders, ever shorter, while that pays. Then changes one or two at a time."""
    count, tries = len(charges), MOST_LINES_TRIED // len(order_of)
    placed, best, least = np.zeros(count, np.bool_), np.zeros(len(order_of)), 0.0
    start, run = 0, count
    while run and start < count:
        tried = placed.copy()
        tried[start : start + run] = True
        amounts, cost = _outcome(items, starts, rooms, order_of, charges, tried)
        if cost < least:
            placed, best, least, start = tried, amounts, cost, start + run
        else:
            run //= 2
    improved = True
    while improved:
        improved = False
        for distance in range(count):
            for order in range(count):
                if tries == 0:
                    return best
                tried, other = placed.copy(), (start + order + distance) % count
                tried[(start + order) % count] = not placed[(start + order) % count]
                tried[other], tries = not placed[other], tries - 1
                amounts, cost = _outcome(items, starts, rooms, order_of, charges, tried)
                if cost < least - 1e-12 * abs(least):
                    placed, best, least, improved = tried, amounts, cost, True
    return best


@jit
def _outcome(
    items: Items, starts: Ints, rooms: Floats, order_of: Ints, charges: Floats, placed: Bools
) -> tuple[Floats, float]:
    """The amounts and their cost, if just these orders may be placed."""
    lower, upper = np.zeros(len(order_of)), np.zeros(len(order_of))
    for line, order in enumerate(order_of):
        if placed[order]:
            lower[line], upper[line] = items.lower[line], items.upper[line]
    chosen = Items(
        items.breaks, items.slopes, items.costs, lower, upper, items.least, items.step, items.use
    )
    amounts, gaps = allocate(chosen, starts, rooms, NODES)
    total, charged = 0.0, np.zeros(len(charges), np.bool_)
    for line, cost in enumerate(cost_of(items, amounts)):
        order = order_of[line]
        total += cost + charges[order] * (amounts[line] > 0 and not charged[order])
        charged[order] |= amounts[line] > 0
    return amounts, total if np.isfinite(gaps.max()) else np.inf
