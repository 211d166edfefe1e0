"""A table that is read by partitions gives what it gives whole, wherever it is stored."""

import os
import signal
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

from pts_engine import Folder, InputError, Query, train
from pts_engine.datasets import dataset, partitions
from pts_engine.evaluation import backtest
from pts_engine.features.series import reader
from pts_engine.generators import chain
from pts_engine.support.parallel import cluster
from pts_engine.training.series import sampling
from tests.support.registry import new_postgres_database
from tests.support.series import QUICK, orders

SALES = chain.draw_chain(6, 4, 90).assign(
    sky=lambda t: np.where(t.store == "store 6", "fog", "sun")
)
LAST = SALES.date.max() - pd.Timedelta(days=10)
EARLIER, LATER = SALES[SALES.date <= LAST], SALES[SALES.date > LAST]
ASKED = SALES[-24:].drop(columns="units")
METHOD = {"policies": ["linear", "mean_boosting"], "folds": 2, "repeats": 1}


def fit(data, problem=chain.PROBLEM, method=METHOD, **options):
    settings = {"series": chain.SERIES, "covariates": ["promotion", "sky"], "method": method}
    return train(data, problem, **settings | options)


def folder_of(table, path):
    table.sample(frac=1, random_state=0).to_parquet(path, partition_cols=["product"], index=False)
    return Folder(path)


@pytest.fixture(scope="module")
def whole():
    return fit(EARLIER)


@pytest.fixture
def small_partitions(monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_ROWS", 400)
    monkeypatch.setattr(dataset, "CHUNK_ROWS", 700)


def test_partitions_see_the_features_of_the_whole_table(whole, small_partitions):
    """With nothing sampled, only the order of the lines differs, which a regression ignores."""
    parted = fit(EARLIER)
    for each in (whole, parted):
        assert each.covariates[-4].levels == ["fog", "sun"]
    own, other = (each.plan(ASKED, history=LATER, policy="linear") for each in (whole, parted))
    pd.testing.assert_frame_equal(own, other, atol=0.03)
    assert parted.report.policies[0].cost.mean == pytest.approx(
        whole.report.policies[0].cost.mean, rel=1e-3
    )


def test_a_backtest_and_a_plan_are_the_same_by_partitions(whole, tmp_path, monkeypatch):
    new = LATER[LATER.store == "store 1"].assign(store="store 7")
    later, asked = pd.concat([LATER, new]), pd.concat([ASKED, new[-4:].drop(columns="units")])
    report, plan = whole.evaluate(later).report, whole.plan(asked, history=later)
    monkeypatch.setattr(partitions, "PARTITION_ROWS", 60)
    monkeypatch.setattr(reader, "POINTS_AT_ONCE", 30)
    folder = folder_of(later, tmp_path)
    parted = whole.evaluate(folder, against=whole)
    assert dict(parted.report.rule.saving) == pytest.approx(dict(report.rule.saving))
    assert parted.comparison.summary.startswith("It costs the same")
    pd.testing.assert_frame_equal(whole.plan(asked, history=folder), plan)


@pytest.mark.slow
def test_a_cluster_gives_the_same_model_from_a_folder_though_a_worker_dies(
    tmp_path, small_partitions
):
    local, folder = fit(EARLIER), folder_of(EARLIER, tmp_path / "earlier")
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as running, cluster(running.scheduler_address):
        victims = [running.workers[0].pid]

        def kill_one(share):
            if share > 0.3 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        spread = fit(folder, progress=kill_one)
        later = folder_of(LATER, tmp_path / "later")
        plan, report = spread.plan(ASKED, history=later), spread.evaluate(later).report
    assert not victims
    assert spread.report == local.report
    pd.testing.assert_frame_equal(plan, local.plan(ASKED, history=LATER))
    assert report.summary == local.evaluate(LATER).report.summary


def test_a_query_gives_the_same_model(whole):
    with closing(sqlite3.connect(":memory:")) as connection:
        SALES.to_sql("sales", connection, index=False)
        sql = "SELECT * FROM sales WHERE date <= ? ORDER BY units"
        assert fit(Query(connection, sql, [str(LAST)])).report == whole.report
        with pytest.raises(InputError, match="The query failed: no such table"):
            fit(Query(connection, "SELECT * FROM absent"))


@pytest.mark.postgres
def test_postgres_streams_a_query(whole, monkeypatch):
    import psycopg
    from sqlalchemy import create_engine

    monkeypatch.setattr(dataset, "CHUNK_ROWS", 700)
    with new_postgres_database() as url:
        EARLIER.to_sql("sales", engine := create_engine(url), index=False)
        engine.dispose()
        with psycopg.connect(url.replace("+psycopg", "")) as connection:
            assert fit(Query(connection, "SELECT * FROM sales")).report == whole.report


def test_stock_is_played_through_by_partitions(tmp_path, small_partitions):
    problem = {"kind": "replenishment", "outcome": "units", "lead_time": 1}
    problem |= {"holding_cost": 0.1, "shortage_cost": 1}
    model = fit(folder_of(EARLIER, tmp_path), problem, QUICK)
    assert model.report == fit(EARLIER, problem, QUICK).report
    assert model.report.meta_policy.stock.fill_rate > 0.9
    assert orders(model.prescribe_many(LATER[:24])).sum() > LATER.units[:24].sum()


def test_totals_from_a_sample_are_scaled_up(whole, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_HELD_OUT_ROWS", 100)
    monkeypatch.setattr(backtest, "MOST_ROWS", 100)
    for report in (fit(EARLIER, method=QUICK).report, whole.evaluate(LATER).report):
        assert "from a sample" in report.warnings[-1]
        assert report.results.decisions_per_unit == pytest.approx(24)


def test_a_bad_cell_in_a_folder_names_its_file(tmp_path, small_partitions):
    EARLIER[:1000].to_parquet(tmp_path / "a.parquet", index=False)
    bad = EARLIER[1000:].reset_index(drop=True)
    bad.loc[4, "price"] = -1
    bad.to_parquet(tmp_path / "b.parquet", index=False)
    with pytest.raises(InputError, match=r"Row 1005, column 'price' is -1.* row 5 of 'b.parquet'"):
        fit(Folder(tmp_path))
