"""A chain's daily job over HTTP and with `pts`."""

import io
import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from moto.server import ThreadedMotoServer
from pyarrow import fs

from pts_engine.generators import chain
from tests.support.s3 import point_at
from tests.support.series import NEWSVENDOR, QUICK, as_dicts
from tests.support.server import free_port, run_pts

SALES = chain.draw_chain(2, 3, 40)
EARLIER, YESTERDAY, TODAY = SALES[:-12], SALES[-12:-6], SALES[-6:].drop(columns="units")


@pytest.fixture(scope="module")
def shops(service):
    request = {
        "name": "shops",
        "problem": chain.PROBLEM,
        "data": {"rows": as_dicts(EARLIER)},
        "series": chain.SERIES,
        "covariates": ["promotion"],
        "method": QUICK,
    }
    job = service.post("/train", json=request).raise_for_status().json()
    assert service.finished(job["id"])["status"] == "succeeded"
    return service


def decide(service, **fields):
    question = {"model": "shops", "covariates": as_dicts(TODAY), **fields}
    return (
        service.post("/prescribe/batch", json=question).raise_for_status().json()["prescriptions"]
    )


def test_history_comes_as_rows_or_as_a_dataset(shops):
    assert "latest known outcome" in decide(shops)[0]["warnings"][0]
    by_rows = decide(shops, history={"rows": as_dicts(YESTERDAY)})
    assert not any(each["warnings"] for each in by_rows)
    assert by_rows[0]["outcomes"]["units"]["p90"] >= by_rows[0]["outcomes"]["units"]["mean"]
    dataset = shops.post("/datasets", content=YESTERDAY.to_csv(index=False)).json()
    assert decide(shops, history={"dataset": dataset["id"]}) == by_rows


def test_a_version_says_what_a_row_needs(shops):
    version = shops.get("/models/shops/versions/1").json()
    assert version["series"]["keys"] == ["store", "product"]
    roles = {each["name"]: each["role"] for each in version["covariates"]}
    assert roles == {"date": "time", "store": "key", "product": "key", "promotion": "covariate"} | (
        dict.fromkeys(["shelf", "price", "cost"], "parameter")
    )


def test_the_commands_write_the_same_orders_as_a_long_file(shops, tmp_path):
    for name, table in {"sales": EARLIER, "latest": YESTERDAY, "today": TODAY}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (problem := tmp_path / "problem.json").write_text(json.dumps(chain.PROBLEM))
    flags = ["--keys", "store,product", "--covariates", "promotion", "--method", json.dumps(QUICK)]
    trained = run_pts(
        tmp_path, "train", tmp_path / "sales.csv", "--name", "m", "--problem", problem, *flags
    )
    assert "Against a recent seasonal mean" in trained.stdout, trained.stderr
    written = run_pts(
        tmp_path, "prescribe", "m", tmp_path / "today.csv", "--history", tmp_path / "latest.csv"
    )
    plan = pd.read_csv(io.StringIO(written.stdout))
    assert list(plan)[:5] == ["store", "product", "date", "units", "units_mean"]
    served = decide(shops, history={"rows": as_dicts(YESTERDAY)})
    assert plan.units.tolist() == [each["decision"]["units"] for each in served]


@pytest.mark.slow
def test_the_commands_take_a_folder_on_s3_and_a_query(shops, tmp_path, monkeypatch):
    (server := ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)).start()
    point_at(port, monkeypatch)
    try:
        bucket = fs.S3FileSystem(
            endpoint_override=f"http://127.0.0.1:{port}", allow_bucket_creation=True
        )
        bucket.create_dir("lake")
        EARLIER.to_parquet("lake/sales", filesystem=bucket, partition_cols=["store"], index=False)
        (problem := tmp_path / "problem.json").write_text(json.dumps(chain.PROBLEM))
        flags = [
            "--keys",
            "store,product",
            "--covariates",
            "promotion",
            "--method",
            json.dumps(QUICK),
        ]
        trained = run_pts(
            tmp_path, "train", "s3://lake/sales", "--name", "m", "--problem", problem, *flags
        )
    finally:
        server.stop()
    assert "Registered m version 1" in trained.stdout, trained.stderr
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        SALES.to_sql("sales", database, index=False)
    url, today = f"sqlite:///{tmp_path}/shop.db", "SELECT * FROM sales WHERE date >= '2025-06-01'"
    history = ["--history", url, "--history-query", "SELECT * FROM sales"]
    written = run_pts(tmp_path, "prescribe", "m", url, "--query", today, *history)
    served = decide(shops, history={"rows": as_dicts(YESTERDAY)})
    assert pd.read_csv(io.StringIO(written.stdout)).units.tolist() == [
        each["decision"]["units"] for each in served
    ]
    assert (
        "From 6 held-out rows" in run_pts(tmp_path, "evaluate", "m", url, "--query", today).stdout
    )


def test_an_outside_forecast_is_trained_served_and_retrained(service):
    noise = np.random.default_rng(0).normal(0.5, 0.3, len(SALES))
    sales = SALES.assign(fc=SALES.units + noise)[["date", "store", "product", "fc", "units"]]
    request = {
        "name": "forecast",
        "problem": NEWSVENDOR,
        "data": {"rows": as_dicts(sales[:-12])},
        "series": chain.SERIES,
        "method": QUICK | {"forecasts": {"erp": {"mean": "fc"}}},
    }
    job = service.post("/train", json=request).raise_for_status().json()
    assert service.finished(job["id"])["status"] == "succeeded"
    actuals = {"data": {"rows": as_dicts(sales[-12:-6])}}
    service.post("/models/forecast/actuals", json=actuals).raise_for_status()
    job = service.post("/models/forecast/retrain", json={}).raise_for_status().json()
    assert service.finished(job["id"])["status"] == "succeeded"

    has, lacks = as_dicts(sales[-2:].drop(columns="units"))
    del lacks["fc"]
    for version in (1, 2):
        first, second = decide(service, model="forecast", version=version, covariates=[has, lacks])
        assert (first["policy"], second["policy"]) == ("erp", "seasonal_mean")
        assert first["decision"]["units"] == pytest.approx(has["fc"], abs=2)
        assert "The forecast 'erp' is missing" in second["warnings"][-1]
