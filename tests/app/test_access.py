import hashlib
import re

import pytest

from pts_engine import InputError
from pts_service.api import examples
from pts_service.application import create_app
from pts_service.keys import Keyring
from tests.support.server import assert_problem, serve

ADMIN, CLERK, SCRAPER = "admin-5f1c9a77", "clerk-0b6e2d41", "scraper-93ac7e10"
PLANNER = "planner-4d8e2b90"
FOREIGN = {"Origin": "https://shop.example"}


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    keys = f"admin:{ADMIN}, prescribe:{CLERK},metrics:{SCRAPER},planner:{PLANNER}"
    with serve(tmp_path_factory.mktemp("locked"), api_keys=keys) as service:
        yield service


def test_a_planner_may_upload_and_plan_but_not_train_promote_or_delete(locked):
    routes = [
        f"{method.upper()} {re.sub(r'{[a-z]+}', 'x', path)}"
        for path, operations in create_app().openapi()["paths"].items()
        for method in operations
        if method != "get"
    ]
    console = "POST /console/models/x/"
    routes += [console + each for each in ("versions/x/plan", "promote", "rollback", "retrain")]
    allowed = [
        each
        for each in routes
        if locked.request(*each.split(), headers=bearer(PLANNER)).status_code != 403
    ]
    assert {*allowed} == {
        "POST /prescribe", "POST /prescribe/batch", "POST /datasets", "POST /models/x/actuals",
        "PUT /models/x/tables/x", "DELETE /models/x/uploads/x", "POST /models/x/plans",
        "PATCH /plans/x/lines/x", "POST /plans/x/approve", console + "versions/x/plan",
    }  # fmt: skip
    for path in ("/", "/models", "/console/static/charts.js"):
        assert locked.get(path, headers=bearer(PLANNER), follow_redirects=True).is_success


def test_every_route_but_health_needs_a_key_of_the_right_role(locked):
    routes = [
        (method, re.sub(r"{\w+}", "x", path))
        for path, operations in create_app().openapi()["paths"].items()
        for method in operations
    ]
    for method, path in [*routes, ("get", "/"), ("get", "/docs"), ("get", "/openapi.json")]:
        statuses = [
            locked.request(method, path, headers=headers).status_code
            for headers in ({}, bearer("wrong"), bearer(CLERK), bearer(SCRAPER), bearer(ADMIN))
        ]
        refusals = [status if status in (401, 403) else None for status in statuses]
        assert refusals == {
            "health": [None] * 5,
            "prescribe": [401, 401, None, 403, None],
            "metrics": [401, 401, 403, None, None],
        }.get(path.split("/")[1], [401, 401, 403, 403, None]), path


@pytest.mark.parametrize(
    "header", ["", "Bearer", f"Bearer {ADMIN[:-1]}", f"Token {ADMIN}", "Basic ?a", ADMIN]
)
def test_a_malformed_credential_is_refused(locked, header):
    assert locked.get("/models", headers={"Authorization": header}).status_code == 401


def test_a_browser_signs_in_with_the_key_as_its_password(locked):
    assert locked.get("/models").headers["www-authenticate"].startswith("Bearer ")
    challenged = locked.get("/models", headers={"Accept": "text/html,*/*"})
    assert challenged.headers["www-authenticate"].startswith("Basic ")
    assert locked.get("/models", auth=("anyone", ADMIN)).status_code == 200
    assert locked.get("/models", auth=("anyone", ADMIN), headers=FOREIGN).status_code == 403
    assert locked.get("/models", headers=bearer(ADMIN) | FOREIGN).status_code == 200


@pytest.mark.parametrize(
    ("headers", "scheme"),
    [
        ({"Accept": "text/css", "Sec-Fetch-Dest": "style"}, "Basic"),
        ({"Referer": "http://10.0.0.5/console/jobs/1"}, "Basic"),  # Plain HTTP has no Sec-Fetch.
        ({"Sec-Fetch-Dest": "empty", **bearer("wrong")}, "Bearer"),
    ],
)
def test_what_a_page_asks_for_is_challenged_as_the_page_was(locked, headers, scheme):
    for path in ("/console/static/console.css", "/jobs"):
        assert locked.get(path, headers=headers).headers["www-authenticate"].startswith(scheme)


def test_a_browser_that_is_refused_gets_a_page_that_needs_no_other_file(locked):
    page = locked.get("/", headers={"Accept": "text/html,*/*"})
    assert (page.status_code, page.headers["content-type"]) == (401, "text/html; charset=utf-8")
    assert page.headers["www-authenticate"].startswith("Basic ")
    assert "a key as the password" in page.text
    assert "/console/static" not in page.text
    assert_problem(locked.get("/"), 401, "Bearer")


def test_the_history_names_the_key_by_its_fingerprint(locked, monkeypatch):
    monkeypatch.setattr(locked, "headers", bearer(ADMIN))
    for _ in range(2):
        locked.train(examples.TRAIN | {"method": {"policies": ["saa"]}})
    assert locked.post("/models/kitchen/aliases/champion/rollback").status_code == 200
    answer = locked.post("/prescribe", json=examples.PRESCRIBE, headers=bearer(CLERK))
    assert answer.json()["version"] == 1
    history = locked.get("/models/kitchen/aliases/champion/history").json()["items"]
    who = "admin:" + hashlib.sha256(ADMIN.encode()).hexdigest()[:8]
    assert [(c["cause"], c["from_version"], c["to_version"], c["by"]) for c in history] == [
        ("rollback", 2, 1, who),
        ("training", 1, 2, who),
        ("training", None, 1, who),
    ]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Origin": "null", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 200),
        (FOREIGN, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:3000"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}, 403),
        ({"Host": "shop.example", "Origin": "http://shop.example"}, 403),
        ({"Host": "localhost.shop.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "shop.example", "X-Forwarded-Host": "localhost"}, 403),
        ({"X-Forwarded-Host": "shop.example", **FOREIGN}, 200),
    ],
)
def test_without_keys_a_foreign_page_is_refused(service, headers, status):
    assert service.get("/models", headers=headers).status_code == status


@pytest.mark.parametrize("text", ["hunter2", "root:hunter2", "admin:", " ", "admin:a,prescribe:a"])
def test_malformed_keys_are_refused_without_being_quoted(text):
    with pytest.raises(InputError, match="PTS_API_KEYS") as raised:
        Keyring(text)
    assert "hunter2" not in str(raised.value)
