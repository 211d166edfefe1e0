"""The daily job over HTTP and with `pts`."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.support.registry import at_once
from tests.support.series import NEWSVENDOR, QUICK, as_dicts, long_table
from tests.support.server import assert_problem, eventually, run_pts, serve

SALES = long_table(np.random.default_rng(0).poisson([20, 50], (80, 2)))
EARLIER, LATER = SALES[:-40], SALES[-40:]


@pytest.fixture
def name(service, request):
    name = request.node.name[:60].replace("[", "").replace("]", "")
    order = {"name": name, "problem": NEWSVENDOR, "series": {"keys": ["item"]}}
    service.train(order | {"data": {"rows": as_dicts(EARLIER)}, "method": QUICK})
    return name


def record(service, name, table, key=None, **fields):
    body = {"model": name, "covariates": as_dicts(table), "record": True, **fields}
    return service.post(
        "/prescribe/batch", json=body, headers={"Idempotency-Key": key} if key else {}
    )


def send(service, name, table):
    body = {"data": {"rows": as_dicts(table)}}
    return service.post(f"/models/{name}/actuals", json=body).raise_for_status().json()


def test_a_retry_records_once_and_a_bad_batch_not_at_all(service, name):
    answers = at_once(
        lambda _: record(service, name, LATER[:2], "monday", explain=True).json(), range(4)
    )
    assert all(each == answers[0] for each in answers)
    assert [each["id"] for each in answers[0]["prescriptions"]] == [1, 2]
    assert_problem(record(service, name, LATER[2:4], "monday"), 422, "different request")
    assert_problem(record(service, name, LATER[:2].assign(item=["s0", ""])), 422, "Row 2")
    assert service.get(f"/models/{name}/decisions").json()["total"] == 2


def test_decisions_are_listed_filtered_exported_and_deleted(service, name):
    path = f"/models/{name}/decisions"
    record(service, name, LATER[:6].assign(item=["s0", "=1+1"] * 3))
    row = {"date": "2024-03-01", "item": "s0"}
    newest = service.post(
        "/prescribe", json={"model": name, "covariates": row, "record": True}
    ).json()
    dry = {"data": {"rows": as_dicts(LATER[:2])}, "dry_run": True}
    seen = service.post(f"/models/{name}/actuals", json=dry).json()
    assert send(service, name, LATER[:2]) | {"id": None} == seen
    assert_problem(service.get(path, params={"key": "itme=s0"}), 422, "no key 'itme'")
    found = service.get(path, params={"key": "item=s0", "until": "2024-03-01"}).json()
    assert [(each["id"], each["superseded"]) for each in found["items"]] == [(7, False), (1, True)]
    first = found["items"][0]
    assert (first["inputs"], first["actual"]) == (row, {"units": LATER.units.iloc[0]})
    assert (first["decision"], first["outcomes"]) == (newest["decision"], newest["outcomes"])
    table = pd.read_csv(io.StringIO(service.get(path, headers={"Accept": "text/csv"}).text))
    assert table.item.tolist() == ["s0", *["'=1+1", "s0"] * 3]
    assert service.delete(path, params={"before": "2024-03-03"}).json() == {"deleted": 5}
    assert service.get(f"/models/{name}/performance").json()["decisions"] == 2


def test_alerts_are_metrics_too(service, name):
    record(service, name, LATER)
    line = f'pts_alerts{{kind="actuals",model="{name}"}}'
    eventually(lambda: f"{line} 1.0" in service.get("/metrics").text, 60)
    send(service, name, LATER)
    assert service.get(f"/models/{name}/performance").json()["alerts"] == []
    assert f"{line} 0.0" in service.get("/metrics").text


@pytest.mark.parametrize(("factor", "promoted"), [(3, True), (1, False)])
def test_retraining_is_promoted_only_if_it_pays(service, factor, promoted):
    name, table = f"if-better-{factor}", SALES[::2].drop(columns="item")
    order = {"name": name, "problem": NEWSVENDOR, "method": {"policies": ["saa"]}}
    service.train(order | {"data": {"rows": as_dicts(table[:20])}})
    send(service, name, table[20:].assign(units=factor * table.units[20:]))
    job = service.post(f"/models/{name}/retrain", json={"promote": "if_better"}).json()
    job = service.finished(job["id"])
    assert job["result"]["promoted"] is promoted, job
    assert "without the last 30 rows" in job["result"]["reason"]
    assert service.get(f"/models/{name}/versions/2").json()["rows"] == 80
    move = service.get(f"/models/{name}/aliases/champion/history").json()["items"][0]
    assert move["reason"] == (job["result"]["reason"] if promoted else None)


def test_a_version_whose_table_is_gone_says_what_to_send(service, name):
    service.delete(f"/datasets/{service.get(f'/models/{name}/versions/1').json()['dataset']}")
    assert_problem(service.post(f"/models/{name}/retrain", json={}), 409, "not kept", '"data"')
    send(service, name, LATER)
    job = service.post(f"/models/{name}/retrain", json={"data": {"rows": as_dicts(EARLIER)}})
    assert service.finished(job.json()["id"])["model"] == {"name": name, "version": 2}
    assert service.get(f"/models/{name}/versions/2").json()["rows"] == len(SALES)


def test_a_backtest_compares_with_what_was_ordered_and_can_be_kept(service, name):
    body = {"data": {"rows": as_dicts(LATER.assign(mine=30))}, "against_columns": {"units": "mine"}}
    path = f"/models/{name}/versions/1"
    evaluation = service.post(f"{path}/evaluate", json=body).json()
    cost = (90 - 10 * LATER.units.clip(upper=30)).mean()
    assert evaluation["comparison"]["other_cost"]["mean"] == pytest.approx(cost)
    assert "better than your own decisions" in evaluation["report"]["results"]["summary"]
    job = service.finished(service.post(f"{path}/backtests", json=body).json()["id"])
    assert (job["kind"], job["result"]) == ("backtest", evaluation)


def test_only_some_roles_send_actuals(service, name):
    with serve(service.home, "--no-worker", api_keys="prescribe:p,actuals:a") as keyed:
        body = {"data": {"rows": as_dicts(LATER[:2])}}
        for key, status in [("p", 403), ("a", 200)]:
            keyed.headers["Authorization"] = f"Bearer {key}"
            assert record(keyed, name, LATER[:2]).status_code == 200
            assert keyed.post(f"/models/{name}/actuals", json=body).status_code == status
            assert keyed.delete(f"/models/{name}/actuals?before=1").status_code == 403


@pytest.mark.slow
def test_the_daily_job_needs_no_server_and_keeps_its_files_spelling(tmp_path):
    def pts(*arguments):
        ran = run_pts(tmp_path, *arguments)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    def file(name, table):
        table = table.assign(date=table.date.dt.strftime("%d.%m.%Y"), rain=1.5 + table.index % 3)
        table.to_csv(tmp_path / name, sep=";", decimal=",", index=False)
        return tmp_path / name

    (problem := tmp_path / "problem.json").write_text(json.dumps(NEWSVENDOR))
    flags = ["--name", "m", "--problem", problem, "--keys", "item", "--method", json.dumps(QUICK)]
    pts("train", file("sales.csv", EARLIER), *flags)
    assert "decision_id" in pts("prescribe", "m", file("ask.csv", LATER[:2]), "--record")
    assert "dry run" in pts("actuals", "m", file("came.csv", LATER[:16]), "--dry-run")
    assert "16 are new" in pts("actuals", "m", file("came.csv", LATER[:16]))
    assert "2 of 2 decisions are scored" in pts("performance", "m")
    assert "A trial was trained without the last 4 days" in pts("retrain", "m", "--if-better")
    plan = pts("prescribe", "m", file("ask.csv", LATER[16:18]), "--version", "2")
    assert pd.read_csv(io.StringIO(plan)).warnings.isna().all()
    assert "Deleted 2 decisions" in pts("forget", "m", "--before", "2025-01-01", "--decisions")
    assert pts("decisions", "m") == "decision_id\n"
