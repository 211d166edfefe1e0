"""Recorded decisions, scored by their actuals, against backtests and plain arithmetic."""

import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError
from pts_engine.generators import chain
from pts_engine.tables.building import as_table
from pts_service.errors import UnavailableError
from pts_service.jobs.intake import pack
from tests.support.loop import decide, run_days, send, trained
from tests.support.series import NEWSVENDOR, as_dicts, long_table, orders
from tests.support.server import eventually

SALES = long_table(np.random.default_rng(0).poisson([20, 50], (70, 2)))
EARLIER, LATER = SALES[:-20], SALES[-20:]
FIRST, SECOND = LATER[:2], LATER[2:4]


def assert_agrees(performance, results):
    for name in ("cost", "saving"):
        assert dict(getattr(performance, name)) == pytest.approx(dict(getattr(results, name)))
    assert performance.fill_rate == pytest.approx(results.fill_rate)
    assert performance.leftovers == pytest.approx(results.leftovers)
    assert performance.summary == results.summary
    assert [(p.period, p.cost.mean) for p in performance.periods] == [
        (p.period, pytest.approx(p.cost.mean)) for p in results.periods
    ]


def test_performance_agrees_with_a_backtest_with_shared_shelves_and_sold_out_days(services):
    sales = chain.draw_chain(2, 3, 70)
    sales["empty"] = np.random.default_rng(0).random(len(sales)) < 0.2
    series = chain.SERIES | {"sold_out": "empty"}
    method = {"policies": ["linear"], "folds": 2}
    trained(services, sales[:-72], chain.PROBLEM, series=series, method=method)
    run_days(services, sales[-72:])
    performance = services.performance("m")
    results = services.cache.get("m", 1).model.evaluate(sales[-72:]).report.results
    assert_agrees(performance, results)
    assert performance.saving.mean != 0
    assert "sold out" in performance.warnings[0]
    for key in ("store", "product"):
        live, tested = ({e.label: e.cost.mean for e in r.keys[key]} for r in (performance, results))
        assert live == pytest.approx(tested)


@pytest.mark.parametrize("review", [1, 2])
def test_orders_that_wait_agree_with_a_backtest_and_the_rule_keeps_its_own_stock(services, review):
    problem = {
        "kind": "replenishment",
        "outcome": "units",
        "lead_time": 1,
        "review_period": review,
        "holding_cost": 0.2,
        "shortage_cost": 1,
        "integer": True,
        "on_hand": {"column": "stock"},
        "in_transit": [{"column": "due"}],
    }
    trained(services, EARLIER, problem)
    stock, due = np.array([25.0, 40.0]), np.array([5.0, 20.0])
    start = LATER.assign(stock=np.tile(stock, 10), due=np.tile(due, 10))
    for at, (_, day) in enumerate(LATER.groupby("date")):
        ordered = np.zeros(2)
        if at % review == 0:
            ordered = orders(decide(services, day.assign(stock=stock, due=due)).prescriptions)
        send(services, day)
        stock, due = np.maximum(stock + due - day.units.to_numpy(), 0), ordered
        if at % 3 == 0:
            services.figures.settle("m")
    performance = services.performance("m")
    report = services.cache.get("m", 1).model.evaluate(start).report
    assert performance.cost.mean == pytest.approx(report.meta_policy.cost.mean)
    assert performance.saving.mean == pytest.approx(report.rule.saving.mean)
    assert performance.fill_rate == pytest.approx(report.meta_policy.stock.fill_rate)


def test_actuals_may_come_early_twice_or_corrected_and_a_newer_decision_supersedes(services):
    trained(services, EARLIER)
    assert send(services, FIRST).added == 2
    decide(services, FIRST, policy="seasonal_mean")
    made = orders(decide(services, FIRST).prescriptions)
    assert send(services, FIRST).added == 0

    def cost(demand):
        return pytest.approx((3 * made - 10 * np.minimum(made, demand)).mean())

    performance = services.performance("m")
    assert (performance.decisions, performance.scored) == (2, 2)
    assert performance.cost.mean == cost(FIRST.units)
    assert send(services, FIRST.assign(item=["S0", "s1"], units=[3, 4])).corrected == 2
    assert services.performance("m").cost.mean == cost([3, 4])


def test_another_replica_uses_the_actuals_at_once_and_history_outranks_them(replica):
    one, other = replica(), replica()
    trained(one, EARLIER)
    assert "latest known" in decide(other, SECOND, record=False).prescriptions[0].warnings[0]
    halved, history = FIRST.assign(units=FIRST.units // 2), {"rows": as_dicts(FIRST)}
    expected = decide(other, SECOND, record=False, history={"rows": as_dicts(halved)})
    unchanged = decide(other, SECOND, record=False, history=history)
    send(one, halved)
    assert decide(other, SECOND, record=False) == expected != unchanged
    assert decide(other, SECOND, record=False, history=history) == unchanged
    assert one.actuals.delete("m", 2**40) == 2
    assert "latest known" in decide(other, SECOND, record=False).prescriptions[0].warnings[0]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"units": [5, "many"]}, "Row 2, column 'units'"),
        ({"item": ["s0", "s0"]}, "Rows 1 and 2 are both about item 's0'"),
        ({"item": ["s0", None]}, "Row 2, column 'item' is missing"),
        ({"date": ["2024-03-01", "2204-03-01"]}, "Row 2, column 'date' is 2204-03-01"),
    ],
)
def test_a_bad_row_refuses_the_whole_file(services, change, fault):
    trained(services, EARLIER)
    with pytest.raises(InputError, match=fault):
        send(services, FIRST.assign(**change))
    assert services.actuals.revision("m") == 0


def test_a_week_is_scored_once_its_last_day_has_come(services):
    trained(services, SALES[:-14], series={"keys": ["item"], "period": "week"})
    week = SALES[-14:]
    made = orders(decide(services, week[:2]).prescriptions)
    send(services, week[:10])
    assert services.performance("m").scored == 0
    send(services, week[8:])
    sold = np.minimum(made, week.groupby("item").units.sum())
    assert services.performance("m").cost.mean == pytest.approx((3 * made - 10 * sold).mean())


def test_a_till_log_counts_once_and_a_series_without_a_line_sold_nothing(services):
    days = long_table(np.random.default_rng(0).poisson([6, 2], (41, 2)))
    log = days.loc[days.index.repeat(days.units.astype(int)), ["date", "item"]]
    series = {"keys": ["item"], "repeated": "count", "absent": "zero"}
    trained(services, log[log.date < days.date.max()], series=series)
    made = orders(decide(services, days[-2:]).prescriptions)
    for _ in range(2):
        send(services, pd.DataFrame({"date": days.date.max(), "item": ["s0"] * 3}))
    assert services.performance("m").cost.mean == pytest.approx((3 * made.sum() - 30) / 2)


def test_without_series_actuals_match_by_id_or_by_time(services):
    table = SALES[::2].drop(columns="item")
    method = {"policies": ["recent"], "folds": 2}
    trained(services, table[:-10], NEWSVENDOR, series=None, method=method)
    ids = decide(services, table[-10:][["date"]]).ids
    send(services, pd.DataFrame({"decision_id": ids[:4], "units": table.units[-10:-6]}))
    assert send(services, table[-6:]).matched == 6
    report = services.cache.get("m", 1).model.evaluate(table[-10:]).report
    performance = services.performance("m")
    assert performance.cost.mean == pytest.approx(report.meta_policy.cost.mean)
    assert performance.saving.mean == pytest.approx(report.saving.mean)
    with pytest.raises(InputError, match="Row 1, column 'decision_id' is 99"):
        send(services, [{"decision_id": 99, "units": 3}])
    with pytest.raises(InputError, match="Add a column 'decision_id', or 'date'"):
        send(services, [{"units": 3}])


def test_a_challenger_sees_only_what_was_known_then(services):
    trained(services, EARLIER, method={"policies": ["saa"], "folds": 2})
    trained(services, EARLIER)
    services.lifecycle.promote("m", "challenger", 2, "a test")
    send(services, FIRST)
    then = orders(decide(services, SECOND, version=2, record=False).prescriptions)
    decide(services, SECOND)
    send(services, pd.concat([FIRST.assign(units=0), SECOND]))
    assert (orders(decide(services, SECOND, version=2, record=False).prescriptions) != then).any()
    performance = services.performance("m")
    (challenger,) = performance.challengers
    cost = (3 * then - 10 * np.minimum(then, SECOND.units)).mean()
    assert (challenger.version, challenger.cost.mean) == (2, pytest.approx(cost))
    assert challenger.saving.mean == pytest.approx(performance.cost.mean - cost)


def test_scores_outlive_their_version_but_not_the_model(services):
    trained(services, EARLIER)
    decide(services, FIRST)
    trained(services, EARLIER, promote=True)
    services.models.delete_version("m", 1)
    send(services, FIRST)
    assert [each.version for each in services.performance("m").versions] == [1]
    services.models.delete_alias("m", "champion", "a test")
    services.models.delete_version("m", 2)
    trained(services, EARLIER)
    assert services.performance("m").decisions == 0


def test_decisions_go_on_with_a_warning_while_the_database_is_down(services, monkeypatch):
    trained(services, EARLIER)
    send(services, FIRST)
    before = decide(services, SECOND, record=False).prescriptions

    def down(_):
        raise UnavailableError("The database is unavailable.")

    with monkeypatch.context() as outage:
        outage.setattr(services.actuals, "revision", down)
        for _ in range(2):
            during = decide(services, SECOND, record=False).prescriptions
            assert orders(during).tolist() == orders(before).tolist()
            assert "actuals could not be read" in during[0].warnings[0]
    eventually(lambda: decide(services, SECOND, record=False).prescriptions == before, 10)


KEEPS = {"kind": "replenishment", "outcome": "units", "lead_time": 0, "review_period": 5}
KEEPS |= {"holding_cost": 0.2, "shortage_cost": 1, "on_hand": {"column": "stock"}}


def test_days_with_an_empty_shelf_count_as_lost_demand(services):
    sales = SALES.assign(empty=False)
    trained(services, sales[:-20], KEEPS, series={"keys": ["item"], "sold_out": "empty"})
    days = sales[-20:-10].assign(units=[20, 50] * 2 + [0] * 6, empty=[False] * 4 + [True] * 6)
    decide(services, days[:2].assign(stock=[40, 100]), parameters={"shortage_cost": 0})
    send(services, days)
    performance = services.performance("m")
    assert (performance.decisions, performance.scored) == (2, 2)
    assert [each.fill_rate for each in performance.periods] == [1, 1, 0, 0, 0]
    assert performance.fill_rate == pytest.approx(2 / 5, abs=0.05)
    assert performance.warnings[0].startswith("6 of the 10 rows were sold out")
    tested = services.cache.get("m", 1).model.evaluate(days.assign(stock=0)).report
    assert (tested.rows, tested.sold_out_rows) == (10, 6)


def test_an_order_answers_for_the_days_that_are_known_until_the_next_one(services):
    trained(services, EARLIER, KEEPS)
    first = orders(decide(services, LATER[:2].assign(stock=0)).prescriptions)
    send(services, pd.concat([LATER[:2], LATER[4:10]]))
    assert [each.scored for each in services.performance("m").periods] == [2] * 4
    # Ahead of its review period, and with other stock than the first order would have left.
    second = orders(decide(services, LATER[6:8].assign(stock=7)).prescriptions)
    units = LATER.units.to_numpy().reshape(-1, 2)
    net = np.vstack([first - units[[0, 2]].cumsum(axis=0), 7 + second - units[3:5].cumsum(axis=0)])
    assert net.min() > 0
    assert services.performance("m").cost.mean == pytest.approx(0.2 * net.mean())


@pytest.mark.parametrize("daily", [False, True])
def test_what_happens_on_closed_days_counts_with_the_next_open_one(services, daily):
    problem = KEEPS | {"review_period": 1, "shelf_life": 2, "cost": 1, "order_cost": 0.5}
    problem |= {"shortage_cost": 9, "integer": True}
    is_open = SALES.date.dt.day_of_week < 5
    trained(services, SALES[:112][is_open[:112]], problem)
    # From a Sunday, which comes before the first sales and so counts for nothing.
    days, stock = SALES[110:136], np.zeros(2)
    decide(services, days[:2].assign(stock=0))
    services.figures.settle("m")
    for _, day in days[2:].groupby("date"):
        made = orders(decide(services, day.assign(stock=stock)).prescriptions)
        sold = day.units.to_numpy() * is_open[day.index].to_numpy()
        stock = np.maximum(made - np.maximum(sold - stock, 0), 0)
        if sold.any():
            send(services, day)
        if daily:
            services.figures.settle("m")
    later = days[is_open[days.index]].assign(stock=0)
    report, performance = (
        services.cache.get("m", 1).model.evaluate(later).report,
        services.performance("m"),
    )
    assert (performance.decisions, performance.scored) == (26, 20)
    assert [each.cost.mean for each in performance.periods] == pytest.approx(
        [each.cost.mean for each in report.results.periods]
    )
    assert performance.saving.mean == pytest.approx(report.rule.saving.mean)


def test_performance_warns_that_nobody_pays_the_price_of_a_fill_rate(services):
    trained(services, EARLIER, KEEPS | {"shortage_cost": None, "fill_rate": 0.9})
    decide(services, FIRST.assign(stock=0))
    send(services, FIRST)
    (warning,) = services.performance("m").warnings
    assert "Nobody pays that price" in warning
    trained(services, EARLIER, KEEPS, name="priced")
    decide(services, FIRST.assign(stock=0), model="priced")
    services.receive_actuals("priced", pack(as_table(FIRST)))
    assert (services.performance("priced").scored, services.performance("priced").warnings) == (
        2,
        [],
    )


def test_an_actual_is_matched_on_every_day_that_an_order_answers_for(services):
    trained(services, EARLIER, KEEPS)
    decide(services, FIRST.assign(stock=0))
    decide(services, SECOND[:1].assign(stock=0), parameters={"review_period": 1})
    assert [send(services, day).matched for _, day in LATER[:12].groupby("date")] == [
        2,
        2,
        1,
        1,
        1,
        0,
    ]
    assert sum(each.scored for each in services.performance("m").periods) == 7
