"""The item table by HTTP and `pts`, and the commands that buy and look ahead."""

import json
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

from tests.support.series import QUICK, as_dicts, long_table
from tests.support.server import assert_problem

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
