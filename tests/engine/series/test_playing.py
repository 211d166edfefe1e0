"""Backtests of stock, where the series or the request are not as tidy as in training."""

import json
from datetime import datetime

import numpy as np
import pytest
from scipy.stats import poisson

from pts_engine import MetaPolicy
from pts_engine.datasets import partitions
from pts_engine.features.series import reader
from pts_engine.features.series.featurizer import Featurizer
from pts_engine.hosting.deciding import Hosted, Options
from pts_engine.model import decider_of
from pts_engine.storage import artifact
from tests.support.ledger import by_model, carried_over, fill_rate
from tests.support.series import QUICK, fit, long_table

PROBLEM = {
    "kind": "replenishment",
    "outcome": "units",
    "lead_time": 1,
    "review_period": {"column": "review"},
    "holding_cost": 0.1,
    "shortage_cost": 1,
    "integer": True,
    "on_hand": {"column": "stock"},
    "in_transit": [{"column": "due"}],
}
SALES = long_table(
    np.random.default_rng(0).poisson(10, (130, 4)), review=np.array([1, 3, 4, 7]), stock=15
)
EARLIER, LATER = SALES[:400], SALES[400:]
# Each series begins on a day of its own.
RAGGED = LATER[np.arange(len(LATER)) // 4 >= np.tile([0, 1, 2, 9], 30)]


@pytest.fixture(scope="module")
def model():
    return fit(EARLIER.drop(columns="stock"), PROBLEM)


def test_series_that_begin_later_order_on_their_own_days(model):
    ledger = carried_over(PROBLEM)(RAGGED, by_model(model, RAGGED))
    results = model.evaluate(RAGGED).report.results
    assert results.cost.mean == pytest.approx(ledger.cost.mean())
    assert results.fill_rate == pytest.approx(fill_rate(ledger))


@pytest.mark.parametrize("table", [RAGGED, RAGGED.drop(columns="stock")])
def test_a_series_costs_the_same_in_any_batch_or_partition(model, table, monkeypatch):
    def costs(rows):
        return {e.label: e.cost.mean for e in model.evaluate(rows).report.results.keys["item"]}

    together = costs(table)
    alone = {item: costs(rows)[item] for item, rows in table.groupby("item")}
    monkeypatch.setattr(partitions, "PARTITION_ROWS", 30)
    monkeypatch.setattr(reader, "POINTS_AT_ONCE", 30)
    assert together == pytest.approx(alone) == costs(table)


def test_a_backtest_starts_from_an_empty_shelf_if_the_table_says_so(model):
    first = model.evaluate(LATER.assign(stock=0)).report.results.periods[0]
    assert (first.period, first.fill_rate) == (str(LATER.date.iloc[0].date()), 0)


def test_own_orders_are_played_where_the_problem_has_nothing_in_transit():
    problem = PROBLEM | {"lead_time": 3, "review_period": 1, "in_transit": []}
    later = LATER.drop(columns="review").assign(bought=9)
    model = fit(EARLIER.drop(columns="review"), problem)
    ledger = carried_over(problem)(later, lambda rows: rows.bought)
    comparison = model.evaluate(later, against_columns={"units": "bought"}).comparison
    assert comparison.other_cost.mean == pytest.approx(ledger.cost.mean())


def test_a_comparison_with_own_orders_says_what_favours_the_model(model):
    def doubts(model, later):
        report = model.evaluate(later, against_columns={"units": "bought"}).report
        return " ".join(each for each in report.warnings if "model" in each)

    later = LATER.assign(bought=9, due=0)
    assert not doubts(model, later)
    assert "what is in transit" in doubts(model, later.drop(columns="due"))
    assert "4 rows have no outcome" in doubts(
        model, later.assign(units=later.units.mask(later.index // 4 == 110))
    )
    peeking = fit(EARLIER.assign(bought=EARLIER.index % 5), PROBLEM)
    assert "sees the decisions" in doubts(peeking, later)


def test_totals_say_how_many_series_they_are_for(model):
    assert " per day. " in model.evaluate(LATER).report.results.summary
    launched = LATER[(LATER.item == "s0") | (LATER.index >= 480)]
    results = model.evaluate(launched).report.results
    assert "for the 2 series of an average day (the latest has 4)" in results.summary
    assert results.decisions_per_unit == len(launched) / 30


def test_stock_columns_that_a_history_lacks_draw_no_warning():
    problem = PROBLEM | {"in_transit": [{"column": f"due {day}"} for day in range(16)]}
    assert fit(EARLIER.drop(columns="stock"), problem).report.warnings == []


@pytest.mark.parametrize("learned_paths", [True, False])
def test_a_path_may_be_longer_than_the_trained_ones(learned_paths):
    sales = long_table(np.random.default_rng(0).poisson(10, (200, 20)))
    problem = PROBLEM | {"lead_time": 0, "review_period": 1, "holding_cost": 0.05}
    model = fit(
        sales, problem | {"backorders": True, "in_transit": []}, QUICK | {"policies": ["linear"]}
    )
    if not learned_paths:  # As release 0.2.0 stored such a model.
        object.__setattr__(decider_of(model).fitted.policies["linear"], "template", None)
    asked = sales[-20:].assign(date=sales.date.max() + np.timedelta64(1, "D"), stock=0)
    plan = model.plan(asked.drop(columns="units"), parameters={"lead_time": 8})
    assert plan.units.mean() == pytest.approx(poisson.ppf(1 / 1.05, 90), abs=3)


def test_asking_for_random_folds_draws_a_warning():
    (warning,) = fit(EARLIER, PROBLEM, QUICK | {"forward": False}).report.warnings
    assert "method.forward is false, but series are always validated forward" in warning


def test_a_model_decides_by_the_numbers_that_it_has_stored(model):
    def order_with(part, **fields):
        state = artifact.load(model.to_bytes())
        for name, value in fields.items():
            object.__setattr__(part(state["fitted"]), name, value)
        changed = MetaPolicy.from_bytes(artifact.dump(state))
        return changed.plan(LATER[:4].assign(due=0), ordering="marginal_3").expected_cost.sum()

    featurizer, usual = decider_of(model).fitted.series.featurizer, order_with(None)
    assert len(set(featurizer.order)) == len(featurizer.order) > 40
    assert order_with(lambda f: f.program.optimizers["marginal_3"], leftover_periods=0) < usual
    for changed in ({"tuning": featurizer.tuning | {"floor": 5.0}}, {"order": swapped(featurizer)}):
        assert order_with(lambda f: f.series.featurizer, **changed) != pytest.approx(usual)


def swapped(featurizer):
    names = {"recent volatility": "recent mean", "recent mean": "recent volatility"}
    return tuple(names.get(name, name) for name in featurizer.order)


def test_a_model_counts_the_rows_that_it_learned_from_and_no_closed_day():
    open_days = EARLIER[EARLIER.date.dt.day_of_week != 6]
    assert decider_of(fit(open_days, PROBLEM)).provenance["rows"] == len(open_days)


@pytest.mark.parametrize(("lead_time", "again"), [(3, False), (0, True)])
def test_recording_forecasts_again_only_a_path_that_ends_before_the_next_open_day(
    lead_time, again, monkeypatch
):
    model = fit(EARLIER[EARLIER.date.dt.day_of_week != 6], PROBLEM)
    saturday = [{"date": "2024-04-13", "item": "s0", "review": 1, "stock": 0, "due": 0}]
    options = Options({"lead_time": lead_time}, outlook=True, ordering="marginal_0")
    calls, points = [], Featurizer.points
    monkeypatch.setattr(Featurizer, "points", lambda *given: calls.append(1) or points(*given))
    Hosted(model).prescribe(saturday, None, options)
    unrecorded = len(calls)
    _, (entry,) = Hosted(model).prescribe_for_record(saturday, None, options, datetime.now())
    assert len(calls) == 2 * unrecorded + again
    assert json.loads(entry.content)["span"] == 2
