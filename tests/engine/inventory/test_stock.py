"""The step and the loop, against published costs of known policies."""

import numpy as np
import pytest

from pts_engine.inventory.periods import Stock, Turn, play
from pts_engine.inventory.schedule import day_set, days_in, order_periods

ROWS = np.arange(400)


def mean_cost(demand, order, lead_time, shortage, backorders=False, order_cost=0):
    """With a holding cost of 1, after a warm-up. `order` takes the stock's counts."""
    placed = []

    def ordering(period, stock):
        placed.append(order(stock.counts[:, 0]))
        return stock.ordered(ROWS, placed[-1][:, None], np.full(len(ROWS), lead_time))

    empty, every = Stock(*np.zeros((2, len(ROWS), 1, 0))), np.ones(len(ROWS))
    turns = (Turn(each * every, 0 * ROWS, 0 * every, every == backorders) for each in demand)
    costs = [moved.left + shortage * moved.short for moved in play(empty, turns, ordering)]
    return np.mean(costs[50:]) + order_cost * np.mean(np.array(placed[50:]) > 0)


def poisson(mean):
    return np.random.default_rng(0).poisson(mean, (1000, len(ROWS)))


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


def by_lots(deliveries, demand, life, newest_first, backorders):
    """What is left, short and expired in each period, from a plain list of lots."""
    lots, owed = [], 0
    for period, (delivery, wanted) in enumerate(zip(deliveries, demand, strict=True)):
        paid = min(owed, delivery)
        lots.append([delivery - paid, period + life - 1])
        sold = min(wanted, sum(amount for amount, _ in lots))
        for share, ranked in ((newest_first, lots[::-1]), (1 - newest_first, lots)):
            rest = share * sold
            for lot in ranked:
                taken = min(rest, lot[0])
                lot[0], rest = lot[0] - taken, rest - taken
        short = owed - paid + wanted - sold
        waste = sum(amount for amount, last in lots if last == period)
        lots, owed = [lot for lot in lots if lot[1] != period], short * backorders
        yield sum(amount for amount, _ in lots), short, waste


@pytest.mark.parametrize("backorders", [False, True])
@pytest.mark.parametrize("newest_first", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("life", [0, 1, 2, 5])
def test_goods_expire_as_a_list_of_lots_says(life, newest_first, backorders):
    random, one = np.random.default_rng(life), np.zeros(1, int)
    deliveries, demand = random.poisson(9, 200) * (random.random(200) < 0.6), random.poisson(5, 200)
    turns = (Turn(one + 1.0 * n, one + life, one + newest_first, one < backorders) for n in demand)
    played = play(
        Stock(*np.zeros((2, 1, 1, 0))),
        turns,
        lambda at, stock: stock.ordered(one, deliveries[at], one),
    )
    found = [[each.item() for each in (m.left, m.short, m.waste)] for m in played]
    assert np.allclose(found, list(by_lots(deliveries, demand, life, newest_first, backorders)))


@pytest.mark.parametrize(
    ("text", "days"),
    [("Mon, Thu", "mon thu"), ("monday;THURS.", "mon thu"), ("Fri - Mon", "fri sat sun mon")],
)
def test_days_are_read_as_buyers_write_them(text, days):
    assert days_in(text) == day_set(days.split())


def test_each_series_orders_by_its_own_review_periods():
    series, periods = (
        np.array([0, 0, 1, 0, 1, 0, 1, 0, 1]),
        np.array([7, 8, 8, 9, 9, 10, 10, 11, 11]),
    )
    review = np.array([3, 9, 2, 9, 9, 1, 2, 5, 9])
    assert np.flatnonzero(order_periods(series, periods, review)).tolist() == [0, 2, 5, 6, 7]
