"""The step and the loop, against published costs of known policies."""

import numpy as np
import pytest

from pts_engine.inventory.schedule import order_periods
from pts_engine.inventory.stock import Stock, play

ROWS = np.arange(400)


def mean_cost(demand, order, lead_time, shortage, backorders=False, order_cost=0):
    """With a holding cost of 1, after a warm-up. `order` takes the stock's counts."""
    placed = []

    def ordering(period, stock):
        placed.append(order(stock.counts(lead_time + 1)[:, 0]))
        return stock.ordered(ROWS, placed[-1][:, None], np.full(len(ROWS), lead_time))

    empty = Stock.of(np.zeros((len(ROWS), 1, 1)))
    costs = [m.left + shortage * m.short for m in play(empty, demand, backorders, ordering)]
    return np.mean(costs[50:]) + order_cost * np.mean(np.array(placed[50:]) > 0)


def poisson(mean):
    return np.random.default_rng(0).poisson(mean, (1000, len(ROWS), 1))


@pytest.mark.parametrize(
    ("mean", "low", "high", "cost"), [(10, 6, 40, 35.022), (21, 15, 65, 50.406)]
)
def test_backorders_cost_what_zheng_and_federgruen_found(mean, low, high, cost):
    def order(counts):
        return np.where(counts.sum(axis=1) <= low, high - counts.sum(axis=1), 0)

    assert mean_cost(poisson(mean), order, 0, 9, True, 64) == pytest.approx(cost, rel=0.003)


@pytest.mark.parametrize(("lead_time", "optimum"), [(1, 4.04), (2, 4.40), (3, 4.60)])
def test_the_best_capped_base_stock_is_just_above_zipkins_optimum(lead_time, optimum):
    demand = poisson(5)[:400]
    best = min(
        mean_cost(demand, lambda c, s=level, r=cap: np.clip(s - c.sum(axis=1), 0, r), lead_time, 4)
        for level in range(4 * lead_time + 8, 4 * lead_time + 12)
        for cap in (5, 6)
    )
    assert 0.997 * optimum < best < 1.015 * optimum


def test_each_series_orders_by_its_own_review_periods():
    series, periods = (
        np.array([0, 0, 1, 0, 1, 0, 1, 0, 1]),
        np.array([7, 8, 8, 9, 9, 10, 10, 11, 11]),
    )
    review = np.array([3, 9, 2, 9, 9, 1, 2, 5, 9])
    assert np.flatnonzero(order_periods(series, periods, review)).tolist() == [0, 2, 5, 6, 7]
