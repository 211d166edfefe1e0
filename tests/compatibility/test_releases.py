"""What each release stored still opens, and what it promised still holds. See freeze.py."""

import copy
import json
import tarfile
from functools import reduce
from importlib.metadata import version
from operator import getitem

import pytest

from pts_service.application import create_app
from tests.compatibility.breaks import breaking_changes
from tests.compatibility.freeze import CONTEXTS, RELEASES
from tests.support.server import serve

FROZEN = sorted(release.name for release in RELEASES.glob("*"))
SCHEMAS = "components schemas"
GONE = object()


def frozen(release, name):
    return json.loads((RELEASES / release / f"{name}.json").read_text())


def assert_still_says(now, then, at):
    """Fields may have been added since, and sentences reworded."""
    if isinstance(then, dict):
        for name in then.keys() - {"warnings", "alerts"}:
            assert_still_says(now[name], then[name], f"{at}.{name}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_still_says(*pair, f"{at}[{index}]")
    else:
        assert now == (pytest.approx(then, abs=1e-6, rel=1e-6) if type(then) is float else then), at


@pytest.fixture(scope="module")
def contract():
    return create_app().openapi()


def test_this_release_is_frozen():
    assert version("prescribe-then-select") in FROZEN, "run `make freeze`"


@pytest.mark.parametrize("release", FROZEN)
def test_a_stored_registry_opens_and_gives_the_same_decisions(release, tmp_path):
    with tarfile.open(RELEASES / release / "home.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    exchanges = frozen(release, "exchanges")
    with serve(tmp_path) as service:
        assert service.finished(exchanges["queued"])["status"] == "succeeded"
        for path, answer in exchanges["reads"].items():
            assert_still_says(service.get(path).json(), answer, path)
        for question, answer in exchanges["decisions"]:
            now = service.post("/prescribe/batch", json=question).raise_for_status().json()
            assert_still_says(now, answer, f"{question['model']} {question.get('policy', 'vote')}")


@pytest.mark.slow
def test_a_version_of_the_first_release_is_retrained_from_its_jobs_table(tmp_path):
    with tarfile.open(RELEASES / "0.1.0" / "home.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    with serve(tmp_path) as service:
        rows = [CONTEXTS[0] | {"steak": 30, "lamb": 35}]
        service.post("/models/newsvendor/actuals", json={"data": {"rows": rows}}).raise_for_status()
        job = service.post("/models/newsvendor/retrain", json={}).raise_for_status().json()
        assert service.finished(job["id"])["model"]["version"] == 3
        before, after = (service.get(f"/models/newsvendor/versions/{n}").json() for n in (2, 3))
    assert (after["rows"], after["policies"][0]) == (before["rows"] + 1, before["policies"][0])


@pytest.mark.parametrize("release", FROZEN)
def test_the_contract_breaks_no_client_of_a_release(release, contract):
    assert list(breaking_changes(frozen(release, "openapi"), contract)) == []


@pytest.mark.parametrize(
    ("place", "value", "finding"),
    [
        ("paths /jobs", GONE, "GET /jobs is gone"),
        ("paths /train post responses 202", GONE, "202 is gone"),
        ("paths /jobs get parameters", [], "query limit is gone"),
        (f"{SCHEMAS} PrescribeResponse properties votes", GONE, "votes is gone"),
        (f"{SCHEMAS} PrescribeResponse required", [], "decision is now optional"),
        (f"{SCHEMAS} Job properties progress type", "string", "progress has a new type"),
        (f"{SCHEMAS} Job properties status enum", ["paused"], "new set of values"),
        (f"{SCHEMAS} Model properties versions items type", "string", "versions[] has a new type"),
        (f"{SCHEMAS} PrescribeRequest properties policy", GONE, "policy is gone"),
        (f"{SCHEMAS} PrescribeRequest required", ["policy"], "policy is now required"),
        (f"{SCHEMAS} PrescribeRequest properties version default", "best", "new default"),
        (f"{SCHEMAS} TrainRequest properties method default folds", 3, "new default"),
        (f"{SCHEMAS} TrainRequest properties method default colour", 3, None),
        (f"{SCHEMAS} BatchRequest properties covariates maxItems", 10, "new maxItems"),
        (f"{SCHEMAS} Shipment properties revenue", GONE, "problem"),
        (f"{SCHEMAS} BatchRequest properties covariates maxItems", GONE, None),
        (f"{SCHEMAS} PrescribeRequest properties colour", {"type": "string"}, None),
        (f"{SCHEMAS} PrescribeResponse properties colour", {"type": "string"}, None),
        ("paths /new", {"get": {}}, None),
    ],
)
def test_a_breaking_change_is_told_from_a_harmless_one(contract, place, value, finding):
    changed = copy.deepcopy(contract)
    *parents, last = place.split()
    if value is GONE:
        del reduce(getitem, parents, changed)[last]
    else:
        reduce(getitem, parents, changed)[last] = value
    findings = "\n".join(breaking_changes(contract, changed))
    assert finding in findings if finding else findings == ""
