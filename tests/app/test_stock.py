"""Stock, open orders, receipts and the user's own rule, by HTTP, `pts` and the console."""

import io
import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from pts_engine.hosting.deciding import Hosted
from pts_engine.planning.rows import next_rows
from pts_engine.tables.building import as_table
from pts_service.jobs.training import retrain_model
from tests.support.loop import send, trained
from tests.support.series import QUICK, as_dicts, long_table
from tests.support.server import assert_problem, run_pts

ITEMS = ["007", "NA"]
SALES = long_table(np.random.default_rng(0).poisson(6, (84, 2)), min=14, max=30).assign(
    item=ITEMS * 84
)
EARLIER, LATER = SALES[:140].drop(columns=["min", "max"]), SALES[140:]
TODAY = [{"date": "2024-03-11", "item": item} for item in ITEMS]
STOCK = [{"item": "007", "quantity": 200}, {"item": "NA", "quantity": 1}]
COMING = [{"item": "NA", "quantity": 200, "due": "2024-03-12"}]
RECEIPTS = [
    {"item": item, "ordered": f"2024-02-{day:02}", "received": f"2024-02-{day + 1 + day % 2:02}"}
    for day in range(1, 21)
    for item in ITEMS
]
PROBLEM = {
    "kind": "replenishment",
    "outcome": "units",
    "holding_cost": 0.05,
    "fill_rate": 0.95,
    "cost": 2,
    "integer": True,
}
TRAIN = {
    "name": "larder",
    "problem": PROBLEM,
    "data": {"rows": as_dicts(EARLIER)},
    "receipts": {"rows": RECEIPTS},
    "series": {"keys": ["item"]},
    "method": QUICK,
}
RULE = {"min": {"column": "min"}, "max": 30}
VERSION = "/models/larder/versions/1"
SIDE_BY_SIDE = ("cost", "fill rate", "stock in money", "waste", "order lines")


@pytest.fixture(scope="module")
def larder(service):
    service.train(TRAIN)
    return service


def ask(service, **fields):
    return service.post("/prescribe/batch", json={"model": "larder", "covariates": TODAY, **fields})


def decide(service, **fields):
    answer = ask(service, **fields)
    assert answer.is_success, answer.text
    return answer.json()["prescriptions"]


def orders(service, **fields):
    return [each["decision"]["units"] for each in decide(service, **fields)]


def csv(rows):
    return pd.DataFrame(rows).to_csv(index=False)


def upload(service, rows):
    return {"dataset": service.post("/datasets", content=csv(rows)).raise_for_status().json()["id"]}


def written(folder, **tables):
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text(csv(rows))
    return [folder / f"{name}.csv" for name in tables]


def test_stock_and_open_orders_come_as_rows_or_as_datasets(larder):
    full, short = orders(larder, stock={"rows": STOCK}, open_orders={"rows": []})
    assert full == 0 < short
    assert orders(larder, stock=upload(larder, STOCK)) == [full, short]
    by_rows = decide(larder, stock={"rows": STOCK}, open_orders={"rows": COMING})
    assert by_rows[1]["decision"]["units"] == 0
    assert decide(larder, stock={"rows": STOCK}, open_orders=upload(larder, COMING)) == by_rows
    one = {"model": "larder", "covariates": TODAY[1], "stock": {"rows": STOCK}}
    assert larder.post("/prescribe", json=one).json()["decision"]["units"] == short


def test_a_table_with_no_rows_is_not_an_absent_one(larder):
    assert decide(larder, stock={"rows": []})[0]["warnings"] != decide(larder)[0]["warnings"]


def test_a_request_may_name_a_way_of_ordering_and_a_fill_rate(larder):
    for name in larder.get(VERSION).json()["orderings"]:
        assert decide(larder, ordering=name)[0]["ordering"] == name
    assert_problem(ask(larder, ordering="guess"), 422, "'guess'")
    stock = {"rows": [each | {"quantity": 10} for each in STOCK]}
    low, high = (orders(larder, stock=stock, parameters={"fill_rate": r}) for r in (0.7, 0.99))
    assert sum(low) < sum(high)


def test_a_fault_names_its_table(larder):
    assert_problem(ask(larder, stock={"rows": [{"item": "NA"}]}), 422, "stock", "quantity")
    unreceived = {"receipts": {"rows": [{"item": "NA", "ordered": "2024-02-01"}]}}
    assert_problem(larder.post("/train", json=TRAIN | unreceived), 422, "receipts", "received")
    assert_problem(larder.post("/train", json=TRAIN | {"receipts": {"rows": []}}), 422, "lead_time")


def test_a_backtest_sets_the_own_rule_beside_the_model(larder, tmp_path):
    request = {"data": {"rows": as_dicts(LATER)}, "against_rule": RULE}
    comparison = larder.post(f"{VERSION}/evaluate", json=request).json()["comparison"]
    assert comparison["other_stock"]["stock_value"] > 0
    job = larder.finished(larder.post(f"{VERSION}/backtests", json=request).json()["id"])
    assert job["result"]["comparison"] == comparison

    form = {"data": {"min": "min", "max": "30"}, "files": {"file": ("later.csv", csv(LATER))}}
    page = larder.post(f"/console{VERSION}/backtest", **form).headers["location"]
    assert larder.finished(page.split("/")[-1])["result"]["comparison"] == comparison
    flags = ["--against-min", "min", "--against-max", "30"]
    printed = run_pts(larder.home, "evaluate", "larder", *written(tmp_path, later=LATER), *flags)
    assert comparison["summary"] in printed.stdout, printed.stderr
    for shown in (printed.stdout, larder.get(page).text):
        assert all(name in shown.partition("Side by side")[2] for name in SIDE_BY_SIDE)


def test_the_console_shows_the_curve_the_orderings_and_the_shortages(larder):
    assert "The stock that each fill rate takes" in larder.get(f"/console{VERSION}").text
    assert "Ways of ordering" in larder.get(f"/console{VERSION}/policies").text
    version = larder.get(VERSION).json()
    form = {f"covariate-{at}": TODAY[0][c["name"]] for at, c in enumerate(version["covariates"])}
    tried = larder.post(
        f"/console{VERSION}/try", data=form | {"ordering": version["orderings"][-1]}
    )
    assert f"with <strong>{version['orderings'][-1]}</strong>" in tried.text
    assert "Expected shortage before" in tried.text


def test_the_commands_take_the_tables_as_files(larder, tmp_path):
    sales, receipts, today, stock = written(
        tmp_path, sales=EARLIER, receipts=RECEIPTS, today=TODAY, stock=STOCK
    )
    columns = {"on_hand": {"column": "stock"}, "in_transit": [{"column": "due"}]}
    (problem := tmp_path / "problem.json").write_text(json.dumps(PROBLEM | columns))
    (nothing := tmp_path / "open.csv").write_text("item,quantity,due\n")
    flags = ["--keys", "item", "--receipts", receipts, "--method", json.dumps(QUICK)]
    trained = run_pts(tmp_path, "train", sales, "--name", "m", "--problem", problem, *flags)
    assert "Ways of ordering" in trained.stdout, trained.stderr
    assert "The stock that each fill rate takes" in trained.stdout
    name = larder.get(VERSION).json()["orderings"][-1]
    flags = ["--stock", stock, "--open-orders", nothing, "--ordering", name, "--record"]
    printed = run_pts(tmp_path, "prescribe", "m", today, *flags)
    assert printed.returncode == 0, printed.stderr
    plan = pd.read_csv(io.StringIO(printed.stdout))
    assert plan.units.tolist() == orders(larder, stock={"rows": STOCK}, ordering=name)
    assert set(plan.ordering) == {name}


def test_retraining_keeps_the_lead_times_and_a_challenger_gets_the_same_stock(larder):
    receipts = upload(larder, RECEIPTS)
    larder.train(TRAIN | {"name": "loop", "receipts": receipts})
    larder.delete(f"/datasets/{receipts['dataset']}").raise_for_status()
    job = larder.finished(larder.post("/models/loop/retrain", json={}).json()["id"])
    assert job["status"] == "succeeded", job["error"]
    larder.put("/models/loop/aliases/challenger", json={"version": 2}).raise_for_status()

    stock = {"rows": [each | {"quantity": 200} for each in STOCK]}
    for _, day in LATER[:4].groupby("date"):
        asked = {"model": "loop", "covariates": as_dicts(day[["date", "item"]]), "record": True}
        assert orders(larder, **asked, stock=stock) == [0, 0]
        sold = {"data": {"rows": as_dicts(day[["date", "item", "units"]])}}
        larder.post("/models/loop/actuals", json=sold).raise_for_status()
    performance = larder.get("/models/loop/performance").json()
    assert performance["fill_rate"] == 1
    assert [each["version"] for each in performance["challengers"]] == [2]
    with closing(sqlite3.connect(larder.home / "registry.db")) as registry:
        shadows = registry.execute("SELECT shadow FROM decisions WHERE model = 'loop'").fetchall()
    assert [json.loads(each)["decision"]["units"] for (each,) in shadows] == [0] * 4
    assert larder.get("/models/loop/decisions").json()["items"][0]["ordering"]


def test_a_key_is_not_reused_for_other_stock(larder):
    def record(stock):
        body = {"model": "larder", "covariates": TODAY, "record": True, "stock": {"rows": stock}}
        return larder.post("/prescribe/batch", json=body, headers={"Idempotency-Key": "monday"})

    assert record(STOCK).raise_for_status().json() == record(STOCK).json()
    assert_problem(record([]), 422)


def test_days_from_a_column_reach_the_file_the_plan_and_retraining(services):
    problem = PROBLEM | {"lead_time": 1, "order_days": {"column": "days"}}
    trained(services, SALES[:140][["date", "item", "units"]].assign(days="Tue"), problem)
    model = services.cache.get("m", 1).model
    tuesday = as_table(pd.DataFrame(TODAY).assign(date="2024-03-12", days="Tue"))
    answers = model.prescribe_many(tuesday)
    (written,) = Hosted(model).rounded_decisions(tuesday, answers, {})
    assert written == [each.decision["units"] for each in answers]
    assert min(written) > 0

    past = as_table(SALES[:140][["date", "item", "units"]].assign(days="Tue"))
    assert [
        row["days"] for row in next_rows(model, Hosted(model).upcoming(), None, [past]).rows
    ] == ["Tue", "Tue"]
    send(services, LATER[["date", "item", "units"]])
    spec, table = services.lifecycle.retraining("m", False, None)
    champion, actuals = (
        services.files.get(spec.artifact),
        services.actuals.between("m", *spec.revisions),
    )
    again = retrain_model(spec, table.content, champion, actuals, None, lambda share: None)
    assert again.description.rows == len(SALES)


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx", "json"])
def test_a_file_with_only_a_header_is_a_dataset_of_no_rows(larder, kind):
    frame, file = pd.DataFrame(COMING)[:0], io.BytesIO()
    write = {"csv": frame.to_csv, "parquet": frame.to_parquet, "xlsx": frame.to_excel}.get(kind)
    write(file, index=False) if write else file.write(b"[]")
    dataset = larder.post("/datasets", content=file.getvalue()).raise_for_status().json()
    names = [each["name"] for each in dataset["columns"]]
    assert (dataset["rows"], names) == (0, list(frame) if write else [])
    assert larder.get(f"/datasets/{dataset['id']}/rows").json()["items"] == []
    nothing, stock = {"dataset": dataset["id"]}, {"rows": STOCK}
    expected = decide(larder, stock=stock, open_orders={"rows": []})
    assert decide(larder, stock=stock, open_orders=nothing) == expected
    assert decide(larder, stock=stock, history=upload(larder, EARLIER[:0])) == expected
    for path, body in {
        "/train": TRAIN | {"data": nothing},
        f"{VERSION}/evaluate": {"data": nothing},
        "/models/larder/actuals": {"data": nothing},
        "/models/larder/retrain": {"data": nothing},
    }.items():
        assert_problem(larder.post(path, json=body), 422, "no rows")


def test_one_order_with_no_header_is_not_taken_for_none(larder):
    assert_problem(larder.post("/datasets", content="NA,200,2024-03-12"), 422, "add a header")
