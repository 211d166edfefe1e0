"""What needs a look, and the periods ahead."""

import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError
from tests.support.grocer import LINES, MONDAY, RATES, SALES, by_item, shelf
from tests.support.series import fit, long_table

STEADY = {
    "kind": "replenishment", "outcome": "units", "integer": True, "lead_time": 2, "cost": 3,
    "holding_cost": 0.02, "shortage_cost": 1,
}  # fmt: skip


@pytest.fixture(scope="module")
def steady():
    return fit(SALES, STEADY | {"order_cost": 4})


def total(periods, figure):
    return sum(getattr(each, figure).mean for each in periods)


def test_cover_and_the_date_of_running_out_follow_the_stock_and_the_open_orders():
    model = fit(long_table(np.full((40, 2), 10), freq="7D"), STEADY)
    stock = [
        {"item": "s0", "quantity": 25},
        {"item": "s1", "quantity": 100, "expires": "2024-10-14"},
    ]
    bought = model.buy(
        stock=stock, open_orders=[{"item": "s0", "quantity": 30, "due": "2024-10-14"}]
    )
    first, second = bought.lines
    assert (bought.date, first.due) == ("2024-10-07", "2024-10-21")
    assert (first.days_of_cover, first.runs_out) == (pytest.approx(17.5), "2024-11-11")
    assert (second.days_of_cover, second.runs_out) == (pytest.approx(70), "2024-10-21")
    assert [(each.keys, each.units, each.money) for each in bought.waste] == [
        ({"item": "s1"}, 80, 240)
    ]


@pytest.mark.parametrize("absent", ["missing", "zero"])
def test_after_a_saturday_a_shop_that_is_closed_on_sundays_buys_for_monday(absent):
    bought = fit(SALES[SALES.date.dt.day_of_week < 6], STEADY, absent=absent).buy(stock=shelf(1))
    assert (bought.date, bought.warnings) == (MONDAY, [])


def test_the_lists_rank_by_money(grocer):
    late = [
        {"item": item, "quantity": n, "due": "2024-04-02"} for item, n in [("s3", 12), ("s5", 4)]
    ]
    bought = grocer.buy(stock=shelf(0, 90, 9, 0, 200, 1), open_orders=late)
    names = {
        n: [each.keys["item"] for each in getattr(bought, n)]
        for n in ("shortages", "overstock", "waste")
    }
    assert names["shortages"][:2] == ["s3", "s0"]
    assert names["overstock"][:2] == ["s4", "s1"]
    assert names["waste"] == ["s2"]
    assert [(each.money, each.when) for each in bought.overdue] == [
        (16, "2024-04-02"),
        (12, "2024-04-02"),
    ]
    assert bought.shortages[0].money == pytest.approx(2 * 20, rel=0.15)
    assert bought.waste[0].units == pytest.approx(90 - 30, rel=0.1)
    line = by_item(bought)["s4"]
    assert line.excess_value == 3 * (1000 - line.maximum) == bought.overstock[0].money


def test_the_nearest_min_and_max_cost_about_what_the_model_does(steady):
    levels = pd.DataFrame(
        {"item": line.keys["item"], "min": line.reorder_point, "max": line.maximum}
        for line in steady.buy(stock=[]).lines
    )
    later = long_table(np.random.default_rng(1).poisson(RATES, (140, 6)), MONDAY).merge(levels)
    rule = {name: {"column": name} for name in ("min", "max")}
    backtest = steady.evaluate(later, against_rule=rule)
    ours = backtest.report.meta_policy.cost.mean
    assert backtest.comparison.other_cost.mean == pytest.approx(ours, rel=0.05)


def test_a_projection_starts_with_todays_orders_and_keeps_the_books(grocer):
    coming = [{"item": "s0", "quantity": 7, "due": "2024-04-10"}]
    tables = {"stock": shelf(1), "open_orders": coming}
    bought, ahead = grocer.buy(**tables), grocer.project(periods=10, paths=128, **tables)
    today, *_, last = totals = ahead.totals
    assert today.spending.p10 == today.spending.p90 == sum(n.value + n.cost for n in bought.orders)
    assert [ahead.line(at)[0].orders.mean for at in range(6)] == [n.quantity for n in bought.lines]
    came = sum(RATES) + 7 + total(totals[:-1], "orders")
    gone = total(totals, "demand") - total(totals, "shortage") + total(totals, "waste")
    assert came - gone == pytest.approx(last.stock.mean)
    assert sum(ahead.line(at)[9].stock.mean for at in range(6)) == pytest.approx(last.stock.mean)
    assert last.stock.p10 < last.stock.p50 < last.stock.p90


def test_few_played_futures_give_the_shortage_of_many_and_say_that_ranges_are_narrow():
    model = fit(
        long_table(np.random.default_rng(0).poisson(8, (70, 40))), STEADY | {"holding_cost": 0.4}
    )
    few, many = (model.project(periods=14, paths=paths, stock=[]) for paths in (2, 32))
    for figure in ("spending", "shortage", "stock"):
        assert total(few.totals[3:], figure) == pytest.approx(
            total(many.totals[3:], figure), rel=0.1
        )
    assert ["too narrow" in " ".join(each.warnings) for each in (few, many)] == [True, False]


def test_a_projection_takes_promotions_and_what_ifs():
    offers = np.random.default_rng(0).random((120, 2)) < 0.2
    sales = long_table(np.random.default_rng(1).poisson(10 + 30 * offers), offer=offers)
    model = fit(sales, STEADY, {"policies": ["linear"], "folds": 2, "repeats": 1})
    planned = [{"date": "2024-05-06", "item": "s0", "offer": True}]
    usual, offer = (model.project(periods=8, stock=[], history=n).line(0) for n in (None, planned))
    assert offer[6].date == "2024-05-06"
    assert offer[6].demand.mean > 2.5 * usual[6].demand.mean
    assert offer[4].orders.mean > usual[4].orders.mean + 15
    later = model.project(periods=8, stock=[], parameters={"lead_time": 5}).line(0)
    assert [each.shortage.mean == each.demand.mean for each in later[3:6]] == [True, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": 0}, "periods must be a whole number from 1 to 366"),
        ({"paths": 2.5}, "paths must be a whole number from 1 to 128"),
        ({"lines": []}, "no lines"),
        ({"lines": [LINES[0], LINES[0]]}, "Rows 1 and 2 are both about 's0'"),
        ({"lines": [LINES[0], LINES[1] | {"date": "2024-04-09"}]}, "different periods"),
    ],
)
def test_a_request_that_cannot_be_projected_says_why(steady, options, message):
    with pytest.raises(InputError, match=message):
        steady.project(**options)
