"""Purchase orders within their own terms and shared limits, against trying every order."""

from itertools import product

import numpy as np
import pytest

from pts_engine.solving.baskets import Baskets
from pts_engine.solving.costed import Items
from pts_engine.solving.multipliers import Groups

LINES, PACKS = 5, 5


class Case:
    """Five lines of up to three suppliers, in one or two stores that each have their limits."""

    def __init__(self, seed, shared):
        random = np.random.default_rng(seed)
        self.order_of = np.unique(random.integers(3, size=LINES), return_inverse=True)[1]
        self.store_of = np.unique(random.integers(1 + seed % 2, size=LINES), return_inverse=True)[1]
        orders, stores = self.order_of.max() + 1, self.store_of.max() + 1
        self.pack, self.use = (
            random.choice([1.0, 2, 6], LINES),
            random.integers(1, 5, (LINES, 2)) / 2,
        )
        self.least = self.pack * random.choice([1, 1, 2], LINES)
        self.breaks = self.pack[:, None] * np.arange(PACKS + 1)
        self.slopes = np.sort(random.normal(-0.3, 1.5, (LINES, PACKS + 1)), axis=1)
        self.slopes[:, -1] = np.abs(self.slopes[:, -2:]).max(axis=1)
        self.line_charges = random.choice([0, 0, 1.5], LINES)
        self.charges = random.choice([0.0, 2, 8], orders)
        self.minimums = random.choice([0.0, 8, 15, 30], orders)
        self.sizes = random.choice([np.inf, 15, 30], orders)
        self.rooms = random.choice([np.inf, 18, 35] if shared else [np.inf], (stores, 2))

    def solved(self):
        steps = np.diff(self.breaks) * self.slopes[:, :-1]
        costs = np.hstack([self.line_charges[:, None], steps]).cumsum(axis=1)
        bounds = 0 * self.pack, PACKS * self.pack, self.least, self.pack
        items = Items(self.breaks, self.slopes, costs, *bounds, self.use)
        rooms = np.column_stack([self.sizes, -self.minimums])
        baskets = Baskets(items, Groups.of(self.order_of, rooms))
        amounts, _ = baskets.filled()
        gains = -self.by_order(self.line_costs(amounts[None]))[0] - self.charges
        wanted, shared = amounts * (gains > 0)[self.order_of], Groups.of(self.store_of, self.rooms)
        return baskets.within(shared, np.zeros(LINES, int), wanted, gains)

    def by_order(self, by_line):
        return by_line @ np.eye(len(self.charges))[self.order_of]

    def line_costs(self, amounts):
        packs = np.clip(amounts[:, :, None] - self.breaks[:, :-1], 0, self.pack[:, None])
        return (packs * self.slopes[:, :-1]).sum(axis=2) + self.line_charges * (amounts > 0)

    def costs(self, amounts):
        """Infinite for orders that break any rule."""
        placed, stores = self.by_order(amounts) > 0, np.eye(len(self.rooms))[self.store_of]
        fits = [
            (amounts % self.pack == 0) & ((amounts == 0) | (amounts >= self.least)),
            self.by_order(amounts * self.use[:, 0]) <= self.sizes,
            self.by_order(amounts * self.use[:, 1]) >= self.minimums * placed,
            *((amounts * self.use[:, k]) @ stores <= self.rooms[:, k] for k in range(2)),
        ]
        total = self.line_costs(amounts).sum(axis=1) + placed @ self.charges
        return np.where(np.hstack(fits).all(axis=1), total, np.inf)

    def least_cost(self):
        return self.costs(np.array([*product(range(PACKS + 1), repeat=LINES)]) * self.pack).min()


def found_and_best(shared):
    cases = [Case(seed, shared) for seed in range(300)]
    return np.array([(each.costs(each.solved()[None])[0], each.least_cost()) for each in cases]).T


def test_orders_with_no_shared_limit_are_within_a_hundredth_of_the_best():
    found, best = found_and_best(shared=False)
    assert found == pytest.approx(best, rel=0.01)


def test_orders_that_share_limits_keep_them_all_and_come_near_the_best():
    found, best = found_and_best(shared=True)
    assert np.isfinite(found).all()
    assert found.sum() / best.sum() > 0.98
    assert np.isclose(found, best).mean() > 0.9
