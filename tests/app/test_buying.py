"""The item table by HTTP and `pts`, and the commands that buy and look ahead."""

import io
import json
import sqlite3
from contextlib import closing
from functools import partial

import pandas as pd
import pytest

from pts_engine import InputError, read_table
from pts_service.errors import ConflictError
from pts_service.jobs.data import Data
from pts_service.jobs.spec import TrainingSpec
from tests.support.series import QUICK, as_dicts, long_table
from tests.support.server import assert_problem, run_pts

SALES = long_table([[10, 20, 5]] * 28 + [[12, 17, 6]] * 28).assign(item=["007", "NA", "8"] * 56)
TODAY = [{"date": "2024-02-26", "item": item} for item in ("007", "NA", "8")]
ITEMS = [
    {"item": "007", "vendor": "1.10", "cost": 1, "pack": 6},
    {"item": "NA", "vendor": "1.10", "cost": 2, "pack": 6},
    {"item": "8", "vendor": "1", "cost": 3, "pack": 6},
]
PACKS = [{"item": "007", "pack": 50}, {"item": "NA", "pack": 50}, {"item": "8", "pack": 50}]
TRAIN = {
    "name": "pantry",
    "problem": {
        "kind": "replenishment",
        "outcome": "units",
        "lead_time": 1,
        "holding_cost": 0.01,
        "shortage_cost": 5,
        "cost": {"column": "cost"},
        "pack_size": {"column": "pack"},
        "purchase_order": {"by": ["vendor"], "cost": 1, "min_value": 200},
    },
    "data": {"rows": as_dicts(SALES)},
    "items": {"rows": [*ITEMS, {"item": "unsold", "vendor": "1", "cost": 1, "pack": 6}]},
    "series": {"keys": ["item"]},
    "method": QUICK,
}


def csv(rows):
    return pd.DataFrame(rows).to_csv(index=False)


def upload(service, rows):
    return {"dataset": service.post("/datasets", content=csv(rows)).raise_for_status().json()["id"]}


def orders(service, model="pantry", **fields):
    body = {"model": model, "covariates": TODAY, "stock": {"rows": []}, **fields}
    answer = service.post("/prescribe/batch", json=body)
    assert answer.is_success, answer.text
    return [each["decision"]["units"] for each in answer.json()["prescriptions"]]


@pytest.fixture(scope="module")
def pantry(service):
    return service.train(TRAIN)


def test_the_version_keeps_its_items_and_a_request_outranks_them(service, pantry):
    assert any("unsold" in each for each in pantry["warnings"])
    first, second, third = kept = orders(service)
    assert min(first + 2 * second, 3 * third) >= 200
    assert [each % 6 for each in kept] == [0, 0, 0]
    changed = orders(service, items={"rows": PACKS})
    assert changed != kept
    assert [each % 50 for each in changed] == [0, 0, 0]
    assert orders(service, items=upload(service, PACKS)) == changed
    assert orders(service, items=upload(service, ITEMS)) == kept
    assert orders(service, items={"rows": []}) == kept
    one = {"model": "pantry", "covariates": TODAY[2], "items": {"rows": PACKS}}
    assert service.post("/prescribe", json=one).json()["decision"]["units"] == changed[2]


def test_conflicting_items_are_refused_before_a_job_is_queued(service, pantry):
    twice = {"items": {"rows": [*ITEMS, ITEMS[0] | {"cost": 9}]}}
    assert_problem(service.post("/train", json=TRAIN | twice), 422, "items", "007")
    asked = {"model": "pantry", "covariates": TODAY} | twice
    assert_problem(service.post("/prescribe/batch", json=asked), 422, "items", "007")


def test_retraining_keeps_the_items_and_a_challenger_gets_those_of_the_request(service):
    items = upload(service, ITEMS)
    service.train(TRAIN | {"name": "shelf", "items": items})
    service.delete(f"/datasets/{items['dataset']}").raise_for_status()
    job = service.finished(service.post("/models/shelf/retrain", json={}).json()["id"])
    assert job["status"] == "succeeded", job["error"]
    assert orders(service, "shelf", version=2) == orders(service, "shelf")

    service.put("/models/shelf/aliases/challenger", json={"version": 2}).raise_for_status()
    decided = orders(service, "shelf", items={"rows": PACKS}, record=True)
    sold = {"data": {"rows": [each | {"units": 9} for each in TODAY]}}
    service.post("/models/shelf/actuals", json=sold).raise_for_status()
    service.get("/models/shelf/performance").raise_for_status()
    with closing(sqlite3.connect(service.home / "registry.db")) as registry:
        query = "SELECT shadow FROM decisions WHERE model = 'shelf' ORDER BY id"
        shadows = registry.execute(query).fetchall()
    assert [json.loads(each)["decision"]["units"] for (each,) in shadows] == decided


def test_a_queued_job_holds_its_items_and_its_key_is_not_reused_for_others(services):
    spec = TrainingSpec(**{n: each for n, each in TRAIN.items() if n not in ("data", "items")})
    sales, items = (
        Data(**TRAIN["data"]),
        Data(dataset=services.intake.upload(csv(ITEMS).encode()).id),
    )
    submit = partial(services.lifecycle.submit, spec, sales, idempotency_key="monday")
    assert submit(beside={"items": items}).id == submit(beside={"items": items}).id
    with pytest.raises(InputError, match="Idempotency-Key"):
        submit(beside={"receipts": items})
    with pytest.raises(ConflictError, match="needed by the job"):
        services.datasets.delete(items.dataset)


@pytest.fixture(scope="module")
def grocer(tmp_path_factory):
    """Runs `pts` on the generated grocer. A name that ends in .csv is one of its files."""
    home = tmp_path_factory.mktemp("grocer")
    folder = home / "files"

    def run(*arguments, fails=False):
        named = [folder / a if str(a).endswith((".csv", ".json")) else a for a in arguments]
        ran = run_pts(home, *named)
        assert ran.returncode == int(fails), ran.stderr
        return ran

    run("generate", "grocer", "--rows", 5000, "--folder", folder)
    flags = ["--keys", "store,product", "--method", json.dumps(QUICK), "--problem", "problem.json"]
    tables = ["--items", "items.csv", "--receipts", "receipts.csv"]
    run.trained = run("train", "sales.csv", "--name", "grocer", *flags, *tables)
    run.home, run.folder = home, folder
    return run


HELD = ["--stock", "stock.csv", "--open-orders", "open_orders.csv", "--history", "promotions.csv"]


def table(ran):
    return pd.read_csv(io.StringIO(ran.stdout))


def test_the_grocer_gets_purchase_orders_lists_and_files(grocer, tmp_path):
    assert "lemonade" in grocer.trained.stderr
    printed = grocer("buy", "grocer", *HELD, "--folder", tmp_path).stdout
    summary, shortages, overstock, waste, overdue, sent = printed.split("\n\n")
    assert summary.startswith("Purchase orders for 2025-06-02")
    assert "put off" in summary
    assert shortages.startswith("Coming shortages")
    assert overstock.splitlines()[2].split()[:2] == ["harbour", "olive-oil"]
    assert waste.splitlines()[2].split()[:2] == ["north", "yoghurt"]
    assert overdue.splitlines()[2].split() == ["centre", "pasta", "96", "57.60", "2025-05-29"]

    lines = table(grocer("buy", "grocer", *HELD, "--by-line"))
    assert "lemonade" in set(lines["product"])
    placed = lines[lines.quantity > 0].groupby(["vendor", "store"])
    assert len(placed) == len(list(tmp_path.iterdir())) == len(sent.splitlines()) - 1
    for (vendor, store), own in placed:
        file = pd.read_csv(tmp_path / f"2025-06-02_{vendor.replace(' ', '-')}_{store}.csv")
        assert file.quantity.tolist() == [*own.quantity, own.quantity.sum()]
        assert file.value.iloc[-1] >= own.minimum.max()
        assert f"{file.value.iloc[-1]:,.2f}" in summary

    again = grocer("buy", "grocer", *HELD, "--folder", tmp_path, fails=True)
    assert "already holds" in again.stderr


def test_a_file_of_lines_gets_the_same_orders_from_buy_and_prescribe(grocer, tmp_path):
    planned = pd.read_csv(grocer.folder / "promotions.csv")
    today = planned[(planned.date == "2025-06-02") & (planned.store == "north")]
    today.drop(columns="units").to_csv(lines := tmp_path / "lines.csv", index=False)
    (packs := tmp_path / "packs.csv").write_text("product,pack_size\nmilk,7\n")
    flags = [lines, "--items", packs, "--parameter", "purchase_order.cost=0", *HELD[2:]]
    files = ["--folder", tmp_path / "out", "--format", "xlsx", "--columns", "name,quantity=Qty"]
    bought = table(grocer("buy", "grocer", *flags, "--by-line", *files))
    assert bought.quantity.tolist() == table(grocer("prescribe", "grocer", *flags)).units.tolist()
    milk = bought.quantity[bought["product"] == "milk"].item()
    assert milk > 0 == milk % 7
    sent = read_table(tmp_path / "out" / "2025-06-02_Hill-Dairy_north.xlsx").records()
    assert sent[0] == {"name": "Whole milk 1 l", "Qty": milk}


def test_a_projection_by_line_adds_up_to_its_totals(grocer):
    totals = table(grocer("project", "grocer", *HELD, "--periods", 3))
    assert totals.date.tolist() == ["2025-06-02", "2025-06-03", "2025-06-04"]
    lines = table(grocer("project", "grocer", *HELD, "--periods", 3, "--by-line"))
    assert list(lines.columns) == ["store", "product", *totals.columns]
    for column in ("demand_mean", "orders_mean", "stock_mean"):
        added = lines.groupby("date")[column].sum().tolist()
        assert added == pytest.approx(totals[column].tolist(), abs=0.5)


def test_the_commands_know_the_actuals(service, pantry):
    service.train(TRAIN | {"name": "cellar"})
    sold = {"data": {"rows": [each | {"units": 9} for each in TODAY]}}
    service.post("/models/cellar/actuals", json=sold).raise_for_status()
    assert "for 2024-02-26" in run_pts(service.home, "buy", "pantry").stdout
    assert "for 2024-02-27" in run_pts(service.home, "buy", "cellar").stdout
    ahead = table(run_pts(service.home, "project", "cellar", "--periods", 1))
    assert ahead.date.tolist() == ["2024-02-27"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--format", "xlsx"], "Add --folder"),
        (["--columns", "name,name"], "names 'name' twice"),
        (["--parameter", "minimum"], "NAME=NUMBER"),
    ],
)
def test_a_wrong_flag_is_named(tmp_path, flags, words):
    refused = run_pts(tmp_path, "buy", "grocer", *flags)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert words in refused.stderr
