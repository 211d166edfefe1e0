"""Histories with a few rows that belong to no series, and the advice for those that repeat."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from pts_engine import Folder, InputError, read_table, train
from pts_engine.datasets import partitions
from pts_engine.model import decider_of
from pts_engine.monitoring.actuals import read_actuals
from pts_engine.monitoring.retraining import extended
from pts_engine.tables.building import as_table
from tests.support.series import NEWSVENDOR, QUICK, fit, long_table

SALES = long_table(np.tile([5, 9, 30], (200, 1)), own=4.0).replace({"item": {"s2": "NA"}})
EARLIER, LATER = SALES[:450], SALES[450:]


def spoilt(table):
    """With a row that has no key, and one that has no time."""
    strays = table[:2].assign(item=[None, "ghost"], date=[table.date.iloc[0], None], units=999)
    return pd.concat([table[:4], strays, table[4:]], ignore_index=True)


@pytest.fixture(scope="module")
def model():
    return fit(spoilt(EARLIER))


def test_rows_without_a_key_or_a_time_are_left_out_and_na_is_a_key(model):
    note = "Row 5, column 'item' is missing, so the row was left out. The same goes for row 6."
    assert note in model.report.warnings
    plan = model.plan(LATER[:3].drop(columns="units"))
    assert dict(zip(plan.item, plan.units, strict=True)) == pytest.approx(
        {"s0": 5, "s1": 9, "NA": 30}
    )
    assert decider_of(model).fitted.series.panel.labels == (("NA", "s0", "s1"),)


def test_many_such_rows_or_one_that_is_asked_about_are_refused(model):
    with pytest.raises(InputError, match=r"Row 1, column 'item' is missing.*5 of 450 rows"):
        fit(EARLIER.assign(item=EARLIER.item.mask(EARLIER.index < 5)))
    with pytest.raises(InputError, match="Row 5, column 'item' is missing"):
        model.plan(spoilt(SALES))


def test_partitions_leave_them_out_too(tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_ROWS", 1600)
    spoilt(SALES).replace("ghost", "s0").to_parquet(tmp_path / "a.parquet")
    model = fit(Folder(tmp_path))
    assert model.provenance["rows"] == len(SALES)
    assert any("left out" in each for each in model.report.warnings)


def test_a_backtest_actuals_and_a_retraining_pass_over_them(model):
    own = {"against_columns": {"units": "own"}}
    assert (
        model.evaluate(spoilt(SALES), **own).comparison == model.evaluate(SALES, **own).comparison
    )
    reading = read_actuals(model, as_table(spoilt(SALES[150:])), datetime(2024, 8, 1))
    assert (len(reading.actuals), len(reading.warnings)) == (450, 1)
    table = extended(model, as_table(spoilt(EARLIER)), reading.actuals).table
    assert (len(table), table.frame.units.sum()) == (600, SALES.units.sum())


@pytest.mark.parametrize("time", [None, "month", "year"])
def test_a_year_and_a_month_are_advised_to_be_joined_and_not_added_up(time):
    rows = [{"year": 2016 + at // 12, "month": at % 12 + 1, "units": 20} for at in range(36)]
    with pytest.raises(InputError, match='--date-parts "year,month"') as raised:
        train(rows, NEWSVENDOR, series={"keys": []}, time_column=time, method=QUICK)
    assert "repeated" not in str(raised.value)


def test_week_53_of_another_calendar_is_named():
    lines = (f"{year}-W{week:02},a,700" for year in (2019, 2020) for week in range(1, 54))
    with pytest.raises(InputError, match="week 53") as raised:
        fit(read_table("\n".join(["week,item,units", *lines]).encode()))
    assert "repeated" not in str(raised.value)


@pytest.mark.parametrize(
    ("column", "cell", "fault"), [("date", None, "is missing"), ("units", "lots", "'lots'")]
)
@pytest.mark.parametrize("source", ["folder", "table"])
def test_their_share_is_that_of_the_whole_table_and_not_of_a_partition(
    tmp_path, monkeypatch, column, cell, fault, source
):
    monkeypatch.setattr(partitions, "PARTITION_ROWS", 200)
    sales = long_table(np.random.default_rng(0).poisson(9, (100, 10))).astype({"units": str})

    def fit_without(rows):
        table = sales.assign(**{column: sales[column].mask(sales.index.isin(rows), cell)})
        table.to_parquet(tmp_path / "a.parquet")
        return fit(Folder(tmp_path) if source == "folder" else table)

    of_one_series = range(500, 600, 10)
    model = fit_without(of_one_series)
    assert model.provenance["rows"] == 990
    assert any(f"Row 501, column {column!r}" in each for each in model.report.warnings)
    with pytest.raises(InputError, match=fault):
        fit_without([*of_one_series, *range(1, 10)])


def test_a_partition_may_have_nothing_but_such_rows(monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_ROWS", 30)
    sales = long_table(np.tile([5, 9], (100, 1)), own=4.0)
    assert (
        fit(
            spoilt(pd.concat([sales, sales.assign(date=sales.date - pd.Timedelta(days=100))]))
        ).provenance["rows"]
        == 400
    )


def test_a_receipt_with_no_key_is_left_out_and_named():
    problem = {"kind": "replenishment", "outcome": "units", "holding_cost": 1, "shortage_cost": 5}
    receipts = [
        {"item": i, "ordered": "2024-02-01", "received": "2024-02-03"} for i in ("s0", None)
    ]
    model = train(
        EARLIER, problem, series={"keys": ["item"]}, method=QUICK, receipts=receipts, workers=1
    )
    assert "1 name no series of the sales, and are left out. The first is row 2" in " ".join(
        model.report.warnings
    )


def test_a_file_that_lacks_a_covariate_is_told_why_it_is_needed(model):
    with pytest.raises(InputError, match=r"no column 'own'.*as a covariate.*--covariates"):
        model.plan(LATER[:3].drop(columns=["units", "own"]))
