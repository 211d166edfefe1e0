"""Wild cells, returns and receipts in a training table."""

import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError
from pts_engine.method import Method
from pts_engine.problems import parse_problem
from pts_engine.tables.building import as_table
from pts_engine.training.plan import make_plan
from tests.support.histories import PROBLEM, QUICK, best, history, orders, trained, weekly_rhythm

DATES = pd.date_range("2023-01-02", periods=280)
NEXT_WEEK = pd.date_range("2023-10-09", periods=7)
WEATHER = history(DATES).assign(heat=np.random.default_rng(1).normal(15, 6, len(DATES)))


def planned(table, **method):
    return make_plan(as_table(table), parse_problem(PROBLEM), Method(**method))


def changed(table, rows, **cells):
    table = table.copy()
    for name, cell in cells.items():
        table.loc[rows, name] = cell
    return table


@pytest.mark.parametrize("row", [0, 140, 279])
@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("demand", 4006381333931),
        ("demand", 800),
        ("heat", 9999),
        ("heat", -999),
        ("date", pd.Timestamp("9999-12-31")),
        ("date", pd.Timestamp("1970-01-01")),
        ("date", pd.Timestamp("2024-06-01")),
    ],
)
def test_a_wild_cell_is_named_and_its_row_is_as_if_absent(row, column, cell):
    plan = planned(changed(WEATHER, row, **{column: cell}))
    (warning,) = plan.warnings
    assert f"Row {row + 1}, column {column!r} is" in warning
    assert plan.rows.digest() == planned(WEATHER.drop(row)).rows.digest()


@pytest.mark.parametrize("method", [QUICK, pytest.param(None, marks=pytest.mark.slow)])
def test_the_orders_are_right_in_spite_of_wild_cells_and_returns(method):
    table = changed(history(DATES), [277, 278], demand=[350_000, 4006381333931])
    table = changed(changed(table, 50, date=pd.Timestamp("9999-12-31")), [3, 90, 99], demand=-4)
    model = trained(table, method)
    assert orders(model, NEXT_WEEK) == pytest.approx(best(weekly_rhythm, NEXT_WEEK), rel=0.15)
    for words in ("Row 278,", "Row 279,", "Row 51,", "Row 4, column 'demand' is -4, which is"):
        assert words in str(model.report.warnings)
    assert "net returns" in str(model.evaluate(table[:10]).report.warnings)


def test_a_cell_that_is_wild_only_for_its_shop():
    shops = [history(DATES, seed=n).assign(shop=name) for n, name in enumerate(["small", "big"])]
    shops[1]["demand"] *= 100
    table = changed(pd.concat(shops, ignore_index=True), 7, demand=9000)
    (warning,) = planned(table).warnings
    assert warning.startswith("Row 8,")


YEARS = history(pd.date_range("2022-01-01", periods=730))
MONTHS = history(pd.date_range("2022-01-01", periods=18, freq="MS"), lambda dates: 100)


@pytest.mark.parametrize(
    "table",
    [
        changed(WEATHER.assign(promotion=0), [100], promotion=1, demand=1500),
        changed(WEATHER.assign(event="no"), [100, 200], event="fair", demand=[1500, 1300]),
        changed(WEATHER, [100], heat=150, demand=1200),
        changed(WEATHER, [20, 75, 130, 222], demand=[900, 1000, 1100, 950]),
        changed(YEARS, [106, 463], demand=900),
        changed(MONTHS, [11], demand=350),
    ],
    ids=["flag", "label", "number", "bulk orders", "Easter", "one December"],
)
def test_peaks_that_recur_or_that_a_covariate_explains_are_kept(table):
    assert len(planned(table).rows) == len(table)


@pytest.mark.parametrize(
    "draw",
    [
        lambda random, rows: random.lognormal(2, 1, rows),
        lambda random, rows: random.poisson(0.3, rows),
        lambda random, rows: random.negative_binomial(1, 0.1, rows),
        lambda random, rows: random.exponential(5, rows) * (random.random(rows) < 0.2),
    ],
    ids=["lognormal", "slow mover", "geometric", "rain"],
)
def test_a_long_tail_is_not_wild(draw):
    random = np.random.default_rng(0)
    for rows in (60, 280, 280):
        table = WEATHER[:rows].assign(demand=draw(random, rows), heat=draw(random, rows))
        assert len(planned(table).rows) == rows


def test_wild_cells_can_be_kept():
    plan = planned(changed(WEATHER, 5, demand=1e6), keep_outliers=True)
    assert (len(plan.rows), plan.warnings) == (len(WEATHER), [])


def test_an_absurd_number_in_a_request_counts_as_missing():
    encoder = planned(WEATHER).encoder
    rows = [{"date": "2023-10-09", "heat": heat} for heat in (4006381333931, None)]
    features, warnings = encoder.encode_rows(rows)
    assert features[0].tolist() == features[1].tolist()
    assert "counts as missing" in warnings[0][0]


def test_many_negative_outcomes_are_no_returns():
    with pytest.raises(InputError, match="Row 1, column 'demand' is -"):
        planned(WEATHER.assign(demand=-WEATHER.demand))


def test_receipt_lines_are_told_to_be_added_up():
    random = np.random.default_rng(0)
    lines = pd.DataFrame({"date": DATES[:40].repeat(9), "demand": random.integers(1, 5, 360)})
    assert '"repeated": "sum"}' in str(planned(lines).warnings)
    moments = lines.date + pd.to_timedelta(random.integers(30_000, 60_000, 360), "s")
    assert '"period": "day"' in str(planned(lines.assign(date=moments)).warnings)
    assert "repeat:" not in str(planned(lines.assign(shop=[*"abcdefghi"] * 40)).warnings)
