import numpy as np
import pandas as pd
import pytest

from pts_engine import train
from pts_engine.deciding.routing import Routing
from tests.engine.solving.cases import linear, solver_for
from tests.engine.solving.test_feasibility import expecting, rows_of, score

RISK = {"cvar": 0.75, "weight": 0.8}
NEWSVENDOR = {"kind": "newsvendor", "items": [{"outcome": "d", "price": 10, "cost": 3}]}
NO_CHOICE = linear("d*go", [], {"go": {"min": 1, "max": 1}}) | {"risk": RISK}
METHOD = {"policies": ["saa", "knn", "linear"], "repeats": 1}


def days(count, seed=0):
    random = np.random.default_rng(seed)
    rain = random.uniform(0, 10, count)
    return pd.DataFrame({"rain": rain, "d": 20 + 5 * rain + random.normal(size=count)})


def test_the_score_averages_to_the_objective_of_any_decision():
    demands, solver = np.arange(1.0, 21), solver_for(NEWSVENDOR | {"risk": RISK})
    rows = rows_of(*demands)
    reference = Routing.of(expecting(*demands), rows)

    def objective(order):
        costs = 3 * order - 10 * np.minimum(order, demands)
        return 0.2 * costs.mean() + 0.8 * np.sort(costs)[-5:].mean()

    def mean_score(*expected):
        return score("p", expecting(*expected), solver, rows, reference).mean()

    assert mean_score(*demands) == pytest.approx(min(map(objective, demands)))
    # A policy that is sure of 14 orders that, and cannot understate the risk of it.
    assert mean_score(14) == pytest.approx(objective(14))


@pytest.mark.parametrize(("charge", "threshold"), [(99, 99), (None, 10)])
def test_scenarios_that_a_decision_fails_are_charged_or_else_passed_over(charge, threshold):
    problem = linear("x", ["x >= d"], "x") | {"risk": RISK, "infeasible_cost": charge}
    rows = rows_of(3)
    reference = Routing.of(expecting(5, 20), rows)
    found = score("p", expecting(10), solver_for(problem), rows, reference)
    assert found == pytest.approx([0.2 * 10 + 0.8 * threshold])


def test_with_one_feasible_decision_nothing_is_saved():
    model, later = train(days(80), NO_CHOICE, method=METHOD), days(40, seed=1)
    blind = train(days(80), NO_CHOICE, method={"policies": ["saa"]})
    backtest = model.evaluate(later, against=blind)
    for report in (model.report, backtest.report):
        assert report.summary.startswith("The model costs the same as SAA")
        assert len({each.cost.mean for each in report.policies}) == 1
    assert backtest.comparison.saving.mean == 0
    for realised in (backtest.report.meta_policy.realised, backtest.report.saa_realised):
        assert realised.mean == pytest.approx(later.d.mean())
        assert realised.cvar == pytest.approx(later.d.nlargest(10).mean())


def test_the_realised_figures_are_those_of_the_models_own_decisions():
    model, later = train(days(80), NEWSVENDOR | {"risk": RISK}, method=METHOD), days(40, seed=1)
    orders = np.array([each.decision["d"] for each in model.prescribe_many(later)])
    costs, report = 3 * orders - 10 * np.minimum(orders, later.d), model.evaluate(later).report
    assert report.meta_policy.realised.mean == pytest.approx(costs.mean())
    assert report.meta_policy.realised.cvar == pytest.approx(costs.nlargest(10).mean())
    assert report.saving.low > 0


def test_nor_is_anything_saved_on_series_with_their_own_numbers():
    table = days(80).assign(week=np.arange(80) // 2, shop=["a", "b"] * 40, toll=[1, 2] * 40)
    problem = NO_CHOICE | {"minimize": "d*go + toll", "parameters": {"toll": {"column": "toll"}}}
    settings = {"series": {"keys": ["shop"]}, "time_column": "week"}
    model = train(table[:60], problem, **settings, method={"policies": ["saa", "linear"]})
    later = model.evaluate(table[60:]).report
    assert model.report.saving.mean == later.saving.mean == later.rule.saving.mean == 0
    assert later.meta_policy.realised.mean == pytest.approx((table.d + table.toll)[60:].mean())
