"""A body that a child process parses is treated like one that the API parses itself."""

import json

import pytest

from pts_service.api.large_bodies import LARGE_BYTES
from tests.support.registry import QUICK
from tests.support.server import assert_problem

ORDER = QUICK | {"name": "large"}
ROWS = ORDER["data"]["rows"]


def post(service, path, body, padding=LARGE_BYTES, **headers):
    text = body if isinstance(body, str) else json.dumps(body)
    headers = {"Content-Type": "application/json"} | headers
    return service.post(path, content=text + " " * padding, headers=headers)


def test_it_gives_the_same_model_and_backtest(service):
    for padding in (0, LARGE_BYTES):
        service.finished(post(service, "/train", ORDER, padding).json()["id"])
    small, large = (service.get(f"/models/large/versions/{n}").json() for n in (1, 2))
    assert (large["data_hash"], large["report"]) == (small["data_hash"], small["report"])

    path, body = "/models/large/versions/1/evaluate", {"data": ORDER["data"], "against": 2}
    backtest = post(service, path, body).json()
    assert (backtest["against"], backtest) == (2, post(service, path, body, 0).json())


def test_an_idempotency_key_tells_its_rows_from_others(service):
    order, key = ORDER | {"name": "large-once"}, {"Idempotency-Key": "large"}
    jobs = {post(service, "/train", order, size, **key).json()["id"] for size in (0, LARGE_BYTES)}
    assert len(jobs) == 1
    other = post(service, "/train", order | {"data": {"rows": ROWS[1:]}}, **key)
    assert_problem(other, 422, "different request")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"name": ', "not valid JSON"),
        ("[]", "a JSON object"),
        ("[" * 100_000, "nested too deeply"),
        ('{"problem": {"constraints": {"cap": "x <= 2", "cap": "x <= 5"}}}', "the key 'cap'"),
        (ORDER | {"colour": 1}, "colour: Unknown field"),
        (ORDER | {"name": "two words"}, "name: use up to 100"),
        (ORDER | {"data": {"rows": [1]}}, "data.rows.0"),
        (ORDER | {"data": {"rows": [ROWS[0] | {"rain": float("nan")}]}}, "Row 1, column 'rain'"),
    ],
    ids=lambda each: "" if len(str(each)) > 30 else each,
)
@pytest.mark.parametrize("padding", [0, LARGE_BYTES])
def test_a_fault_is_named(service, body, cause, padding):
    assert_problem(post(service, "/train", body, padding), 422, cause)
