"""Users' own problems, through a real server."""

import csv
import io
import json
import runpy
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from tests.engine.solving.cases import FARMER, HARVESTS, LANDS, linear, market_split
from tests.support.server import run_pts

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = {"policies": ["saa"], "folds": 2, "repeats": 1}

YEARS = [dict(zip(FARMER["outcomes"], year, strict=True)) for year in HARVESTS.tolist()] * 4
STALL = {"kind": "newsvendor", "items": [{"outcome": "d", "price": 40, "cost": 12, "salvage": 2}]}
COVER = linear("x", {"cover": "x >= d", "room": "x <= space"}, "x", space=30)


def demands(values):
    return [{"d": value} for value in values]


def order(name, problem, rows, **method):
    return {"name": name, "problem": problem, "data": {"rows": rows}, "method": QUICK | method}


def prescribe(service, name, **fields):
    response = service.post("/prescribe", json={"model": name, **fields})
    assert response.status_code == 200, response.text
    return response.json()


@pytest.mark.parametrize(
    ("name", "problem", "rows", "decision", "cost"),
    [
        ("farmer", FARMER, YEARS, [170, 80, 250], -108_390),
        (
            "wary-farmer",
            FARMER | {"risk": {"cvar": 0.8, "weight": 2 / 3}},
            YEARS,
            [100, 100, 300],
            -107_100,
        ),
        ("lands", LANDS, demands([3] * 3 + [5] * 4 + [7] * 3), [8 / 3, 4, 10 / 3, 2], 381.853333),
        ("stall", STALL, demands([650] + [400] * 6 + [200] * 3), [400], -8920),
    ],
)
def test_textbook_problems_give_their_known_optima(service, name, problem, rows, decision, cost):
    service.train(order(name, problem, rows))
    answer = prescribe(service, name)
    assert list(answer["decision"].values()) == pytest.approx(decision)
    assert (answer["expected_cost"], answer["status"]) == (pytest.approx(cost), "optimal")


def test_the_second_stage_plan_comes_when_it_is_asked_for(service, tmp_path):
    service.train(order("planner", FARMER, YEARS))
    # Birge and Louveaux's sales in an average year.
    sales = {"wheat_in": 0, "corn_in": 0, "wheat_out": 225, "corn_out": 0}
    sales |= {"in_quota": 5000, "over_quota": 0}
    assert prescribe(service, "planner")["recourse"] is None
    assert prescribe(service, "planner", recourse=True)["recourse"] == pytest.approx(sales)
    (tmp_path / "next.csv").write_text("year\n2030\n")
    printed = run_pts(service.home, "prescribe", "planner", tmp_path / "next.csv", "--recourse")
    (line,) = csv.DictReader(printed.stdout.splitlines())
    assert {name: float(line[name]) for name in sales} == pytest.approx(sales)


def test_parameters_change_one_request_and_may_leave_no_decision(service):
    problem = linear("x + 3*y", {"cover": "x + y >= d", "room": "x <= space"}, "x", "y", space=30)
    service.train(order("depot", problem, demands([10] * 8)))
    batch = {"model": "depot", "covariates": [{}, {}], "parameters": {"space": 4}}
    answers = service.post("/prescribe/batch", json=batch).json()["prescriptions"]
    assert [(each["decision"], each["expected_cost"]) for each in answers] == [({"x": 4}, 22)] * 2
    assert prescribe(service, "depot")["decision"] == {"x": 10}
    for parameters, reason in [({"space": -1}, "'room'"), ({"spce": 1}, "Did you mean 'space'")]:
        response = service.post("/prescribe", json={"model": "depot", "parameters": parameters})
        assert response.status_code == 422
        assert reason in response.json()["detail"]


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (linear("x", {"typo": "x >= dd"}, "x"), "'typo' cannot be used: it has the unknown name"),
        (linear("x", {"low": "x <= 1", "high": "x >= 2"}, "x"), "constraints 'low', 'high'"),
        (linear("-x", ["x >= d"], "x"), "unbounded"),
    ],
)
def test_a_faulty_problem_is_refused_before_it_is_queued(service, problem, reason):
    response = service.post("/train", json=order("faulty", problem, demands(range(12))))
    assert response.status_code == 422
    assert reason in response.json()["detail"]


def test_an_impossible_row_fails_the_job_unless_its_cost_is_stated(service):
    def kept(request):
        return request | {"method": request["method"] | {"keep_outliers": True}}

    rows = demands([10] * 6 + [500] + [10] * 3)
    job = service.finished(service.submit(kept(order("odd-row", COVER, rows))))
    assert job["status"] == "failed"
    assert "Row 7 " in job["error"]
    assert "infeasible_cost" in job["error"]

    service.train(kept(order("odd-row", COVER | {"infeasible_cost": 110}, rows)))
    answer = prescribe(service, "odd-row")
    assert (answer["decision"], answer["expected_cost"]) == ({"x": 10}, pytest.approx(20))


def test_a_slow_solve_ends_at_its_limit_and_holds_up_nothing(service):
    service.train(order("hard", market_split(time_limit=0.8), demands([0] * 4)))
    prescribe(service, "hard")
    answered = 0
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(prescribe, service, "hard", time_limit=1.5)
        while not slow.done():
            answered += service.get("/health/ready").is_success
    assert slow.result()["status"] == "feasible"
    assert slow.result()["gap"] > 0
    assert answered > 10


@pytest.mark.parametrize(
    ("name", "quiet", "busy", "more"),
    [
        (
            "staffing",
            {"weekday": "Sun", "bills_sent": False, "campaign": False},
            {"weekday": "Mon"},
            "early",
        ),
        (
            "energy",
            {"temperature": 20, "wind": 9, "workday": False},
            {"temperature": 0, "workday": True},
            "forward",
        ),
        ("bakery", {"weekend": True, "sun_hours": 1}, {"sun_hours": 11}, "trays_cake"),
    ],
)
def test_an_example_trains_and_follows_its_covariates(service, tmp_path, name, quiet, busy, more):
    folder = EXAMPLES / name
    with redirect_stdout(io.StringIO()) as history:
        runpy.run_path(str(folder / "generate.py"))
    if (folder / "model.py").exists():
        stated = run_pts(tmp_path, "problem", "export", folder / "model.py").stdout
    else:
        stated = (folder / "problem.json").read_text()
    dataset = service.post("/datasets", content=history.getvalue()).json()["id"]
    body = order(f"example-{name}", json.loads(stated), [], policies=["saa", "pp_knn"])
    service.train(body | {"data": {"dataset": dataset}})
    low, high = (
        prescribe(service, body["name"], covariates=day)["decision"][more]
        for day in (quiet, quiet | busy)
    )
    assert low < high


def test_export_names_a_missing_mark_and_keeps_prints_out_of_its_output(tmp_path):
    (tmp_path / "neighbour.py").write_text("model = None")
    (tmp_path / "mine.py").write_text("from neighbour import model\nprint('building')")
    result = run_pts(tmp_path, "problem", "export", tmp_path / "mine.py")
    assert (result.returncode, result.stdout) == (1, "")
    assert "mine.py does not set 'decisions'" in result.stderr
