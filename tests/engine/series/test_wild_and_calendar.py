"""Wild cells must not move the orders of a series, and real peaks must."""

import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError, train
from pts_engine.features.series.settings import Series
from pts_engine.method import Method
from pts_engine.problems import parse_problem
from pts_engine.tables.building import as_table
from pts_engine.training.plan import make_plan
from pts_engine.training.series.plan import make_series_plan
from tests.support.histories import PROBLEM, history
from tests.support.series import NEWSVENDOR, QUICK, fit, long_table, orders

DAYS = 150


def steady(days=DAYS, series=2, **columns):
    return long_table(np.random.default_rng(0).poisson(100, (days, series)), **columns)


def tomorrow(model, table, history=None, **covariates):
    day = table.date.iloc[-1] + pd.Timedelta(days=1)
    return model.prescribe({"date": str(day.date()), "item": "s0"} | covariates, history=history)


@pytest.mark.parametrize("row", [0, 150, 2 * DAYS - 2])
@pytest.mark.parametrize("wild", [3_500, 4_006_381_333_931])
def test_a_wild_outcome_is_named_and_changes_little(row, wild):
    table = steady()
    table.loc[row, "units"] = wild
    model = fit(table, method={})
    assert tomorrow(model, table).decision["units"] == pytest.approx(105, rel=0.06)
    assert any(f"Row {row + 1}, column 'units' is {wild}" in w for w in model.report.warnings)


@pytest.mark.parametrize("wild", [3_500, 4_006_381_333_931])
def test_a_wild_outcome_in_the_history_is_named_and_changes_little(wild):
    table = steady()
    model = fit(table[:-10])
    table.loc[2 * DAYS - 2, "units"] = wild
    answer = tomorrow(model, table, history=table[-10:])
    assert answer.decision["units"] == pytest.approx(105, rel=0.08)
    assert f"is {wild}" in " ".join(answer.warnings)


def test_a_wild_covariate_is_named_and_changes_little():
    price = np.random.default_rng(1).uniform(2, 3, (DAYS, 2))
    table = long_table(np.random.default_rng(0).poisson(200 - 40 * price), price=price)
    table.loc[2 * DAYS - 4, "price"] = 250_000
    model = fit(table, method={})
    assert tomorrow(model, table, price=2).decision["units"] == pytest.approx(126, rel=0.08)
    assert any("column 'price' is 250000" in text for text in model.report.warnings)


def test_a_stray_date_is_named_and_left_out():
    table = steady()
    table.loc[7, "date"] = pd.Timestamp("2204-01-04")
    model = fit(table)
    assert "Row 8, column 'date' is 2204-01-04" in model.report.warnings[0]
    assert tomorrow(model, table).warnings == []


def test_a_lasting_rise_is_followed():
    table = steady()
    model = fit(table[:-60])
    table.loc[2 * DAYS - 60 :, "units"] *= 5
    assert tomorrow(model, table, history=table[-60:]).decision["units"] > 450


@pytest.mark.parametrize("method", [QUICK, {}])
def test_a_peak_on_a_fixed_date_is_learned(method):
    table = steady(3 * 365 + 44, series=1)
    table.loc[table.date.dt.strftime("%m-%d") == "02-14", "units"] = [590, 625, 585]
    model = fit(table, method=method, horizon=3)
    days = pd.DataFrame({"date": pd.date_range("2027-02-13", periods=3), "item": "s0"})
    assert orders(model.prescribe_many(days)) == pytest.approx([105, 620, 105], rel=0.15)


def test_a_holiday_that_moves_is_learned():
    table = steady(3 * 365 + 84, series=1)
    before_good_friday = pd.to_datetime(["2024-03-28", "2025-04-17", "2026-04-02"])
    table.loc[table.date.isin(before_good_friday), "units"] *= 3
    table = table[table.date < "2027-03-24"]
    model = fit(table, method=QUICK | {"holidays": "DE"}, horizon=2)
    days = pd.DataFrame({"date": pd.date_range("2027-03-24", periods=2), "item": "s0"})
    assert orders(model.prescribe_many(days)) == pytest.approx([105, 310], rel=0.15)


def test_a_weekday_that_was_never_seen_draws_a_warning():
    table = steady()
    model = fit(table[table.date.dt.day_of_week < 6], horizon=7)
    sunday = model.prescribe({"date": "2024-06-02", "item": "s0"})
    assert "no recent outcome for this day of the week" in sunday.warnings[0]


WEEKS = pd.date_range("2022-01-03", periods=150, freq="7D")
HEAT = np.random.default_rng(1).uniform(10, 20, len(WEEKS))


@pytest.mark.parametrize("series", [None, Series(keys=[])], ids=["table", "series"])
@pytest.mark.parametrize(
    ("weeks", "demand", "heat", "named"),
    [
        (150, {50: 1000}, {}, ["Row 51, column 'demand' is 1000"]),
        (150, {50: 1000, 102: 900}, {}, []),
        (150, {50: 600}, {50: 60}, []),
        (150, {50: 600}, {50: 1e6}, ["Row 51, column 'heat' is 1000000"]),
        (60, {30: 400}, {}, []),
        (150, {30: 400}, {}, ["Row 31, column 'demand' is 400"]),
        (150, {9: -4}, {}, ["Row 10, column 'demand' is -4, which is taken for net returns"]),
    ],
    ids=["lone", "yearly", "explained", "absurd", "season seen once", "seen again", "returns"],
)
def test_a_table_and_a_series_are_screened_alike(series, weeks, demand, heat, named):
    table = history(WEEKS, lambda dates: 100).assign(heat=HEAT)[:weeks]
    table.loc[list(demand), "demand"] = list(demand.values())
    table.loc[list(heat), "heat"] = list(heat.values())
    given = as_table(table), parse_problem(PROBLEM), Method()
    warnings = (make_series_plan(*given, series) if series else make_plan(*given)).warnings
    assert all(words in " ".join(warnings) for words in named)
    assert bool(warnings) == bool(named)


def test_one_outcome_with_the_wrong_sign_is_no_returns():
    items = [{"outcome": name, "price": 3, "cost": 1} for name in "abcdef"]
    table = pd.DataFrame({"date": WEEKS} | dict.fromkeys("abcde", 5) | {"f": -5})
    with pytest.raises(InputError, match=r"Row 1, column 'f' is -5, and 150 .* change their sign"):
        train(table, {"kind": "newsvendor", "items": items}, series={"keys": []})


@pytest.mark.parametrize("series", [None, {"keys": ["item"]}])
@pytest.mark.parametrize(("place", "warned"), [("gb", True), ("GB-ENG", False), ("FR", False)])
def test_a_country_that_lacks_the_holidays_of_its_parts_draws_a_warning(place, warned, series):
    sales, method = (
        long_table(np.arange(40) % 7),
        {"policies": ["saa"], "folds": 2, "holidays": place},
    )
    warnings = train(sales, NEWSVENDOR, series=series, method=method, workers=1).report.warnings
    assert any("'Easter Monday'" in each and "GB-ENG" in each for each in warnings) == warned
    assert any("method.holidays" in each for each in warnings) == warned
