"""Limits, metrics, logs and outages, on one service with two API processes and no worker."""

import json
import re
import socket
import sqlite3
from collections import Counter
from contextlib import closing
from http.client import HTTPResponse
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from pts_service.api import examples
from pts_service.api.prescribe import MOST_CONTEXTS
from pts_service.settings import Settings
from tests.support.registry import QUICK, register, wire
from tests.support.server import assert_problem, eventually, serve, spawned

KEY = "admin-7c41e0d2b9"
CONTEXT = examples.PRESCRIBE["covariates"]
JSON = {"Content-Type": "application/json"}
MB = 2**20


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    with closing(wire(tmp_path_factory.mktemp("operations"))) as services:
        register(services)
        yield services


@pytest.fixture(scope="module")
def api(registry):
    home = registry.settings.home
    settings = {"api_keys": f"admin:{KEY}", "max_queued_jobs": 1, "log_level": "debug"}
    with serve(home, "--workers", "2", "--no-worker", log=home / "log", **settings) as service:
        service.headers.update({"Authorization": f"Bearer {KEY}", "Connection": "close"})
        service.get("/health/live")  # Closes the kept connection, which is tied to one process.
        yield service


def in_each_process(api, request):
    """The answer of each API process, got by freezing the other."""
    answers = []
    for other in eventually(lambda: len(both := spawned(api.process.pid)) == 2 and both):
        other.suspend()
        try:
            eventually(lambda frozen=other: frozen.status() == "stopped")
            answers.append(request())
        finally:
            other.resume()
    return answers


def metric(api, name, **labels):
    families = text_string_to_metric_families(api.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def log_lines(api):
    return [json.loads(line) for line in api.log.read_text().splitlines()]


def test_metrics_add_up_over_processes(api, registry):
    register(registry, "counted")
    batch = {"model": "counted", "covariates": [CONTEXT] * 3}
    in_each_process(api, lambda: api.post("/prescribe/batch", json=batch))
    api.post("/prescribe", json={"model": "counted", "covariates": CONTEXT})

    def counts():
        return (
            metric(api, "pts_selections_total", model="counted", policy="saa"),
            metric(api, "pts_solves_total", model="counted", status="optimal"),
            metric(api, "pts_solve_duration_seconds_count", model="counted"),
        )

    assert in_each_process(api, counts) == [(7, 7, 3)] * 2


def test_requests_are_counted_by_route_and_not_by_path(api):
    def count(route):
        return metric(api, "pts_request_duration_seconds_count", route=route, status="404")

    before = count("/jobs/{id}")
    for invented in ("one", "two"):
        api.get(f"/jobs/invented-{invented}"), api.get(f"/invented-{invented}")
    eventually(lambda: count("/jobs/{id}") == before + 2, 10)
    assert "invented" not in api.get("/metrics").text


def test_each_request_has_an_id_and_a_json_line_without_the_key(api):
    own = api.get("/models", headers={"X-Request-ID": "order-17"}, params={"key": KEY})
    given = api.get("/models", headers={"X-Request-ID": 'a "b"', "Authorization": f"Basic {KEY}"})
    assert own.headers["x-request-id"] == "order-17"
    assert given.headers["x-request-id"].isalnum()

    def line_of(response):
        wanted = response.headers["x-request-id"]
        return eventually(lambda: [e for e in log_lines(api) if e.get("request_id") == wanted], 10)

    assert [(e["path"], e["status"], e["caller"][:6]) for e in line_of(own)] == [
        ("/models", 200, "admin:")
    ]
    assert [(e["status"], e["caller"]) for e in line_of(given)] == [(401, None)]
    assert KEY not in api.log.read_text()


def test_every_process_follows_a_promotion_with_no_failed_request(api, registry):
    def served():
        return api.post("/prescribe", json={"model": "moving", "covariates": CONTEXT})

    for version in (1, 2):
        register(registry, "moving")
        in_each_process(api, lambda v=version: eventually(lambda: served().json()["version"] == v))


def test_loaded_models_outlast_the_database(api, registry):
    in_each_process(api, lambda: api.post("/prescribe", json=examples.PRESCRIBE))
    with closing(sqlite3.connect(registry.settings.home / "registry.db")) as database:
        database.executescript("ALTER TABLE versions RENAME TO v; ALTER TABLE jobs RENAME TO j")
        try:
            eventually(lambda: "Loaded models are served as they are" in api.log.read_text(), 30)
            assert api.post("/prescribe", json=examples.PRESCRIBE).status_code == 200
            for refused in map(api.get, ["/models", "/jobs", "/health/ready"]):
                assert_problem(refused, 503, "database")
                assert refused.headers["retry-after"] == "5"
            assert metric(api, "pts_database_up") == 0
        finally:
            database.executescript("ALTER TABLE v RENAME TO versions; ALTER TABLE j RENAME TO jobs")
    assert metric(api, "pts_database_up") == 1


def test_a_retry_gets_its_first_job_even_when_the_queue_is_full(api):
    def train(key, **change):
        return api.post("/train", json=QUICK | change, headers={"Idempotency-Key": key})

    first, again = train("monday"), train("monday")
    assert (again.status_code, again.json()) == (202, first.json())
    assert_problem(train("monday", name="other"), 422, "Idempotency-Key", first.json()["id"])
    assert_problem(full := train("tuesday"), 429, "queue is full")
    assert "retry-after" in full.headers
    assert metric(api, "pts_jobs", status="queued") == 1

    (dataset,) = api.get("/datasets").json()["items"]
    assert_problem(api.delete(f"/datasets/{dataset['id']}"), 409, first.json()["id"])
    api.post(f"{first.headers['location']}/cancel")
    assert api.delete(f"/datasets/{dataset['id']}").status_code == 204


def test_a_model_goes_with_its_aliases_and_versions(api, registry):
    register(registry, "retired")
    assert_problem(api.delete("/models/retired/versions/1"), 409, "'champion'")
    for path in ("aliases/champion", "versions/1"):
        assert api.delete(f"/models/retired/{path}").status_code == 204
    assert_problem(api.get("/models/retired"), 404)


@pytest.mark.parametrize(
    ("path", "megabytes"),
    [
        ("/prescribe", 1),
        ("/prescribe/batch", 64),
        ("/train", 512),
        ("/datasets", 512),
        ("/models/kitchen/versions/1/evaluate", 512),
    ],
)
def test_a_declared_excess_is_refused_before_the_body_is_sent(api, path, megabytes):
    def first_answer(length):
        with socket.create_connection(("127.0.0.1", api.base_url.port)) as client:
            client.sendall(
                f"POST {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {KEY}\r\n"
                f"Expect: 100-continue\r\nContent-Length: {length}\r\n\r\n".encode()
            )
            return client.recv(1000).split()[1]

    assert (first_answer(megabytes * MB), first_answer(megabytes * MB + 1)) == (b"100", b"413")


def test_an_undeclared_excess_is_refused_as_it_arrives(api):
    chunks = iter([b" " * MB, b" "])
    assert_problem(api.post("/prescribe", content=chunks, headers=JSON), 413, "1 MB")


def test_a_batch_is_bounded_well_above_ten_thousand(api):
    def batch(contexts):
        return api.post("/prescribe/batch", json={"model": "kitchen", "covariates": contexts})

    answers = batch([CONTEXT] * 10_000).json()["prescriptions"]
    assert Counter(each["status"] for each in answers) == {"optimal": 10_000}
    assert_problem(batch([{}] * (MOST_CONTEXTS + 1)), 422, "covariates", "100000")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"method": {"folds": 10**6}}, "method.folds"),
        ({"method": {"repeats": 10**6}}, "method.repeats"),
        ({"problem": QUICK["problem"] | {"items": QUICK["problem"]["items"] * 501}}, "1000"),
        ({"data": {"dataset": "../registry.db"}}, "data.dataset"),
        ({"data": {"dataset": "http://127.0.0.1:9/rows.csv"}}, "data.dataset"),
        ({"data": {"path": "registry.db"}}, "data.path"),
    ],
)
def test_an_outsize_order_a_path_or_a_url_is_refused(api, change, words):
    assert_problem(api.post("/train", json=QUICK | change), 422, words)


def test_json_that_is_nested_without_end_is_refused(api):
    assert_problem(api.post("/prescribe", content=b"[" * 100_000, headers=JSON), 422, "nested")


def test_a_request_that_is_not_http_gets_a_problem_too(api):
    with socket.create_connection(("127.0.0.1", api.base_url.port)) as client:
        client.sendall(b"hello\r\n\r\n")
        (answer := HTTPResponse(client)).begin()
        assert answer.headers["content-type"] == "application/problem+json"
        assert json.load(answer)["status"] == answer.status == 400


def test_the_manual_lists_every_setting_with_its_default():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    listed = dict(re.findall(r"^\| `PTS_(\w+)` \| `?(.*?)`? ?\|", manual, re.MULTILINE))
    fields = Settings.model_fields.items()
    assert listed == {name.upper(): str(field.default or "") for name, field in fields}
