import json
from pathlib import Path

import pytest

from pts_engine import example_problem, generate
from pts_service.api import examples
from pts_service.application import create_app
from tests.support.server import assert_problem, serve

CONTEXT = examples.PRESCRIBE["covariates"]
ROWS = examples.TRAIN["data"]["rows"]
QUICK = examples.TRAIN | {"method": {"policies": ["saa"]}, "promote": False}


@pytest.fixture(scope="module")
def kitchen(service):
    return service.train(examples.TRAIN)


def post_loosely(service, path, body):
    """Python's own JSON writer, which lets NaN through."""
    return service.post(
        path, content=json.dumps(body), headers={"content-type": "application/json"}
    )


def test_the_committed_contract_is_current():
    committed = Path(__file__).parents[2] / "openapi" / "openapi.json"
    assert json.loads(committed.read_text()) == create_app().openapi(), "run `make openapi`"


def test_the_contracts_examples_work(service, kitchen):
    answer = service.post("/prescribe", json=examples.PRESCRIBE).json()
    assert (answer["model"], answer["version"]) == ("kitchen", kitchen["model"]["version"])
    assert answer["decision"]["steak"] + 1.5 * answer["decision"]["lamb"] == pytest.approx(60)
    assert (answer["status"], kitchen["progress"]) == ("optimal", 1)

    batch = service.post("/prescribe/batch", json=examples.PRESCRIBE_BATCH).json()
    for context, each in zip(
        examples.PRESCRIBE_BATCH["covariates"], batch["prescriptions"], strict=True
    ):
        alone = service.post("/prescribe", json={"model": "kitchen", "covariates": context}).json()
        assert each.items() <= alone.items()


def test_a_version_can_be_inspected(service, kitchen):
    version = service.get("/models/kitchen/versions/champion").json()
    assert [(c["name"], c["type"]) for c in version["covariates"]] == [
        ("date", "date"),
        ("rain", "number"),
    ]
    assert version["problem"]["capacity"] == 90
    assert version["report"]["summary"].startswith("The model")
    assert "kitchen" in [model["name"] for model in service.get("/models").json()["items"]]
    assert kitchen["id"] in [job["id"] for job in service.get("/jobs").json()["items"]]


def test_only_a_promoted_version_is_served(service):
    def served(**fields):
        body = {"model": "promoted", "covariates": CONTEXT, **fields}
        return service.post("/prescribe", json=body).json()["version"]

    order = QUICK | {"name": "promoted"}
    response = service.post("/train", json=order)
    assert response.headers["location"] == f"/jobs/{response.json()['id']}"
    service.finished(response.json()["id"])
    service.train(order)
    assert (served(), served(version=2)) == (1, 2)
    service.train(order | {"promote": True})
    assert served() == 3
    service.put("/models/promoted/aliases/champion", json={"version": 2})
    model = service.put("/models/promoted/aliases/old", json={"version": 1}).json()
    assert model == {
        "name": "promoted",
        "versions": [1, 2, 3],
        "aliases": {"champion": 2, "old": 1},
    }
    assert (served(), served(version="old")) == (2, 1)


def test_shipment_trains_and_serves(service):
    rows = generate("shipment", 40).to_dict("records")
    problem = example_problem("shipment").model_dump()
    service.train(
        {"name": "ship", "problem": problem, "data": {"rows": rows}, "covariates": ["day_of_week"]}
    )
    answer = service.post(
        "/prescribe", json={"model": "ship", "covariates": {"day_of_week": 6}}
    ).json()
    assert list(answer["decision"]) == problem["facilities"]
    assert answer["expected_cost"] < 0


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"model": "kitchn"}, 404, ["'kitchn'", "'kitchen'"]),
        ({"version": 999}, 404, ["no version 999"]),
        ({"version": 10**20}, 422, ["version: give a version's number, or an alias"]),
        ({"version": "staging"}, 404, ["no alias 'staging'"]),
        ({"covariates": {"date": "2015-03-14", "rian": 0}}, 422, ["'rian'", "'rain'"]),
        ({"covariates": {"date": "2015-03-14"}}, 422, ["'rain' is absent"]),
        ({"covariates": {}}, 422, ["'date' is absent", "'rain'"]),
        ({"covariates": CONTEXT | {"rain": "wet"}}, 422, ["'rain'", "'wet'"]),
        ({"covariates": CONTEXT | {"rain": float("nan")}}, 422, ["'rain'", "finite"]),
        ({"covariates": CONTEXT | {"rain": [1]}}, 422, ["'rain'"]),
        ({"covariates": CONTEXT | {"date": "soon"}}, 422, ["'date'", "'soon'"]),
        ({"parameters": {"capacity": -1}}, 422, ["infeasible", "'capacity'"]),
        ({"parameters": {"capacity": float("inf")}}, 422, ["parameters.capacity"]),
        ({"parameters": {"capcity": 1}}, 422, ["'capcity'", "'capacity'"]),
        ({"policy": "sa"}, 422, ["'sa'", "'saa'"]),
        ({"colour": "red"}, 422, ["colour", "Unknown field"]),
    ],
)
def test_a_bad_question_names_its_cause(service, kitchen, change, status, words):
    assert_problem(post_loosely(service, "/prescribe", examples.PRESCRIBE | change), status, *words)


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"data": {"rows": ROWS[:3]}}, 422, ["Too few rows", "3"]),
        ({"data": {"rows": []}}, 422, ["rows"]),
        ({"data": {}}, 422, ["rows or dataset"]),
        ({"data": {"dataset": "nothing"}}, 404, ["'nothing'"]),
        ({"data": {"rows": [*ROWS, ROWS[0] | {"lamb": "lots"}]}}, 422, ["Row 13", "'lamb'"]),
        ({"data": {"rows": [*ROWS, ROWS[0] | {"rain": float("nan")}]}}, 422, ["Row 13", "'rain'"]),
        ({"covariates": ["rian"]}, 422, ["'rian'", "'rain'"]),
        ({"covariates": ["steak"]}, 422, ["'steak' is an outcome"]),
        ({"problem": QUICK["problem"] | {"capacity": -5}}, 422, ["problem.capacity"]),
        ({"method": {"policies": ["pp_fr"]}}, 422, ["'pp_fr'", "Did you mean"]),
        ({"problem": {"items": []}}, 422, ['Add "kind"']),
        ({"name": "../up"}, 422, ["name"]),
    ],
)
def test_a_bad_order_is_refused_before_it_is_queued(service, change, status, words):
    jobs = service.get("/jobs").json()["total"]
    assert_problem(post_loosely(service, "/train", QUICK | change), status, *words)
    assert service.get("/jobs").json()["total"] == jobs


def test_a_job_waits_for_a_worker_and_a_failed_one_registers_nothing(tmp_path):
    with serve(tmp_path, "--no-worker") as service:
        cancelled, doomed = service.submit(QUICK), service.submit(QUICK)
        assert service.post(f"/jobs/{cancelled}/cancel").json()["status"] == "cancelled"
        assert service.get(f"/jobs/{doomed}").json()["status"] == "queued"
    for file in (tmp_path / "files").iterdir():
        file.write_bytes(b"overwritten")
    with serve(tmp_path) as service:
        job = service.finished(doomed)
        assert (job["status"], job["model"]) == ("failed", None)
        assert "corrupt" in job["error"]
        assert service.get("/models").json()["items"] == []
        assert_problem(service.post(f"/jobs/{doomed}/cancel"), 409, "already failed")
