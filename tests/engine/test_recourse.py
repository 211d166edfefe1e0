import pandas as pd
import pytest

from pts_engine import InputError, train
from tests.engine.solving.cases import linear

SAA = {"policies": ["saa"], "folds": 2, "repeats": 1}
DAYS = pd.DataFrame({"d": [10, 20, 60] * 4, "stock": 0, "week": range(12)})


def test_a_plan_counts_packs_and_each_rows_own_numbers():
    item = {"outcome": "d", "price": 9, "cost": 1, "pack_size": 12, "on_hand": {"column": "stock"}}
    model = train(DAYS, {"kind": "newsvendor", "items": [item]}, covariates=[], method=SAA)
    answers = model.prescribe_many([{"stock": 0}, {"stock": 100}], recourse=True)
    assert [each.decision["d"] for each in answers] == [60, 0]
    assert [each.recourse for each in answers] == [
        pytest.approx({"unsold[d]": left, "unmet[d]": 0}) for left in (30, 70)
    ]
    assert answers[0].outcomes is None


def test_a_shipment_plan_names_its_routes_and_follows_the_parameters():
    problem = {"kind": "shipment", "facilities": ["a"], "locations": ["d"], "capacities": {"a": 99}}
    problem |= {"shipping_cost": [[1]], "production_cost": 1, "emergency_cost": 9, "revenue": 0}
    model = train(DAYS, problem, covariates=[], method=SAA)
    answer = model.prescribe({}, parameters={"capacity_a": 8}, recourse=True, explain=True)
    assert answer.recourse == pytest.approx({"top_up[a]": 22, "ship[a, d]": 30})
    assert answer.explanation.outcomes["d"].mean == pytest.approx(30)


def test_a_problem_with_one_stage_has_an_empty_plan():
    model = train(DAYS, linear("d*x", [], {"x": {"max": 1}}), covariates=[], method=SAA)
    assert model.prescribe({}, recourse=True).recourse == {}


def test_a_mean_that_no_recourse_serves_draws_a_warning():
    problem = linear("x + y", ["10*y == d"], "x", {"y": {"type": "integer"}})
    model = train(DAYS.assign(d=[10, 20] * 6), problem, covariates=[], method=SAA)
    answer = model.prescribe({}, recourse=True)
    assert answer.recourse is None
    assert "no feasible recourse under the mean" in answer.warnings[0]


@pytest.mark.slow
def test_series_have_plans_too_but_replenishment_has_none():
    settings = {"series": {"keys": []}, "time_column": "week", "covariates": [], "method": SAA}
    problem = linear("x + 5*short", ["x + short >= d"], {"x": {"max": 5}}, "short")
    answer = train(DAYS, problem, **settings).prescribe({"week": 12}, recourse=True)
    assert answer.recourse == pytest.approx({"short": answer.outcomes["d"].mean - 5})

    problem = {"kind": "replenishment", "outcome": "d", "lead_time": 1}
    model = train(DAYS, problem | {"holding_cost": 1, "shortage_cost": 2}, **settings)
    with pytest.raises(InputError, match="Replenishment has no recourse"):
        model.prescribe({"week": 12}, recourse=True)
