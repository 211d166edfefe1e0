"""The console's less travelled paths, with no browser."""

import html
import re
import subprocess
import sys

import pytest

from pts_engine.evaluation.estimates import Estimate
from pts_service.api.examples import TRAIN
from pts_service.console.charts import Axis

QUICK = {"preset": "paper", "policies": ["saa"]}
ORDER = TRAIN | {"name": "pages", "method": QUICK}
VERSION = "/console/models/pages/versions/1"
CSV = "rain,steak,lamb\n" + "".join(f"{day % 3},{20 + day},{30 - day}\n" for day in range(20))


def alert(response):
    assert response.headers["content-type"].startswith("text/html")
    return html.unescape(re.search(r'role="alert">(.*?)</p>', response.text, re.DOTALL)[1])


@pytest.fixture(scope="module")
def trained(service):
    for _ in range(3):
        service.train(ORDER)
    return service


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/console/models/pagse", 404, "Did you mean 'pages'?"),
        ("/console/models/pages/versions/9/try", 404, "no version 9"),
        (f"/console/train/{'0' * 64}", 404, "no longer kept"),
        ("/console/nowhere", 404, "no such page"),
        ("/?offset=-1", 422, "offset"),
    ],
)
def test_an_error_is_a_page_that_names_the_cause(trained, path, status, cause):
    response = trained.get(path)
    assert (response.status_code, cause in alert(response)) == (status, True)
    assert "default-src 'none'" in response.headers["content-security-policy"]


def test_a_body_beyond_the_limit_gets_a_page(service):
    response = service.post("/", content=b"x" * 2**21)
    assert (response.status_code, "limit of 1 MB" in alert(response)) == (413, True)
    assert "x-request-id" in response.headers


def test_a_job_is_cancelled_from_its_page(service):
    slow = {"preset": "paper", "folds": 6, "repeats": 100, "forest_trees": 500}
    page = f"/console/jobs/{service.submit(ORDER | {'name': 'slow', 'method': slow})}"
    assert f'action="{page}/cancel"' in service.get(page).text
    after = service.post(f"{page}/cancel", follow_redirects=True).text
    assert "No version was registered" in after
    assert "progress.js" not in after


def test_a_second_click_does_not_roll_back_twice(trained):
    click = {"url": "/console/models/pages/rollback", "data": {"alias": "champion", "version": 2}}
    assert [trained.post(**click).status_code for _ in range(2)] == [303, 409]
    assert trained.get("/models/pages").json()["aliases"] == {"champion": 2}


def test_the_try_form_starts_from_a_training_row(trained):
    last, form = TRAIN["data"]["rows"][-1], trained.get(f"{VERSION}/try").text
    assert f'type="date" value="{last["date"]}"' in form
    assert 'name="parameter-0" type="number" value="90"' in form


def test_empty_fields_are_missing_values_and_bad_ones_are_named(trained):
    assert '"rain": null' in html.unescape(trained.post(f"{VERSION}/try").text)
    assert "'rain'" in alert(trained.post(f"{VERSION}/try", data={"covariate-1": "wet"}))
    assert "infeasible" in alert(trained.post(f"{VERSION}/try", data={"parameter-0": "-1"}))


def test_a_backtest_names_what_its_file_lacks(trained):
    assert "Choose a file" in alert(trained.post(f"{VERSION}/backtest"))
    page = trained.post(f"{VERSION}/backtest", files={"file": ("t.csv", CSV)}).headers["location"]
    trained.finished(page.rpartition("/")[2])
    assert "no column 'date'" in alert(trained.get(page))


def test_explanations_and_pages_bring_no_heavy_library_into_the_server():
    script = "import sys, pts_service.application, pts_service.serving; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"pts_service.console", "pts_engine.evaluation.backtest"} <= set(modules)
    assert {"pandas", "pyarrow", "pyomo", "sklearn", "torch"}.isdisjoint(modules)


def test_pages_stay_out_of_the_contract(service):
    paths = service.get("/openapi.json").json()["paths"]
    assert [path for path in paths if path in ("/", "/docs") or "console" in path] == []


@pytest.mark.parametrize(
    ("low", "high", "ticks"),
    [(3, 21, [0, 10, 20]), (-0.7, 1.2, [-0.5, 0, 0.5, 1]), (0, 0, [-1, -0.5, 0, 0.5, 1])],
)
def test_an_axis_has_round_ticks_that_include_zero(low, high, ticks):
    assert Axis([Estimate(mean=low, low=low, high=high)]).ticks == ticks


def test_the_try_form_says_how_to_give_a_percentage(service):
    rows = [{"discount": f"{day}%", "steak": day, "lamb": 1} for day in range(12)]
    order = {"name": "percent", "problem": TRAIN["problem"], "data": {"rows": rows}}
    service.train(order | {"method": {"policies": ["saa"]}})
    form = service.get("/console/models/percent/versions/1/try").text
    assert "discount (0.3 is 30%)" in form
    assert 'type="number" value="0.11"' in form
