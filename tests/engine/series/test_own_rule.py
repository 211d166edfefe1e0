"""A backtest of a min and a max, against a ledger that keeps to the manual and shares no code."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.support.series import fit, long_table

LOW, HIGH = 30, 50
TERMS = {"kind": "replenishment", "outcome": "units", "cost": 2, "price": 5, "holding_cost": 0.1}
TERMS |= {"order_cost": 3, "lead_time": 2, "pack_size": 6, "order_days": ["mon", "thu"]}
TERMS |= {"on_hand": {"column": "stock"}, "in_transit": [{"column": "due"}]}
CHANGES = {
    "packs": {},
    "every day": {"order_days": None, "min_order": 30, "max": 40},
    "perishable": {"shelf_life": 4, "lead_time": 3},
    "backorders": {"backorders": True, "delivery_days": ["tue", "fri"]},
}
USUAL = 10
STEADY = long_table(np.full((70, 2), USUAL))
LATER = long_table(np.random.default_rng(0).poisson(USUAL, (42, 2)), start="2024-03-11")
# The second series begins on a Friday, which is no order day.
LATER = LATER[(LATER.item == "s0") | (LATER.date >= "2024-03-15")]


def open_days(table, closed):
    return table[table.date.dt.day_of_week != 6] if closed else table


@cache
def model_for(name, closed):
    return fit(open_days(STEADY, closed), TERMS | CHANGES[name])


def falls_on(day, names):
    return names is None or day.day_name()[:3].lower() in names


def ledger(terms, sales, stated):
    """The entries of one series, for each day that counts."""
    days, life = pd.date_range(min(sales), max(sales)), terms.get("shelf_life", math.inf)

    def arrival(now):
        ready = now + terms["lead_time"]
        while not falls_on(days[0] + pd.Timedelta(days=ready), terms.get("delivery_days")):
            ready += 1
        return ready

    ordering = [at for at, day in enumerate(days) if falls_on(day, terms["order_days"])]
    first, covered = arrival(ordering[0]), days[: arrival(next(filter(None, ordering)))]
    usual = USUAL * np.mean([day in sales for day in covered])
    on_hand, due = stated or (usual, None)
    coming = {0: due} if stated else dict.fromkeys(range(first), usual)
    lots, owed, waste, lines = [[life - 2, on_hand]], 0, 0, 0
    for now, day in enumerate(days):
        position = sum(units for _, units in lots) + sum(coming.values()) - owed
        if falls_on(day, terms["order_days"]) and position <= LOW:
            pack, wanted = terms["pack_size"], max(HIGH - position, terms.get("min_order", 0))
            order = min(math.ceil(wanted / pack), terms.get("max", 10**6) // pack) * pack
            coming[arrival(now)], lines = coming.get(arrival(now), 0) + order, lines + 1
        lots.append([now + life - 1, coming.pop(now, 0)])
        demand = sales.get(day, 0)
        short = demand + owed
        for lot in lots:
            taken = min(lot[1], short)
            lot[1], short = lot[1] - taken, short - taken
        owed = short * terms.get("backorders", False)
        waste += sum(units for last, units in lots if last <= now)
        lots = [lot for lot in lots if lot[0] > now]
        if day in sales:
            left = sum(units for _, units in lots)
            if stated or now >= first:
                yield demand, max(demand - short, 0), short, left, waste, lines
            waste = lines = 0


@pytest.mark.parametrize("stated", [None, (25, 12)])
@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("name", CHANGES)
def test_the_own_rule_is_played_as_the_manual_says(name, closed, stated):
    terms, later = TERMS | CHANGES[name], open_days(LATER, closed)
    entries = [
        entry
        for _, rows in later.groupby("item")
        for entry in ledger(terms, dict(zip(rows.date, rows.units, strict=True)), stated)
    ]
    demand, served, short, left, waste, lines = np.mean(entries, axis=0)
    later = later.assign(stock=stated[0], due=stated[1]) if stated else later
    found = model_for(name, closed).evaluate(later, against_rule={"min": LOW, "max": HIGH})
    stock = found.comparison.other_stock
    assert found.report.rows == len(entries)
    assert (stock.mean_stock, stock.stock_value) == pytest.approx((left, 2 * left))
    assert stock.fill_rate == pytest.approx(served / demand)
    cost = 0.1 * left + 3 * short + 2 * waste + 3 * lines
    assert found.comparison.other_cost.mean == pytest.approx(cost)
