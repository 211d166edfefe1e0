import json

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pts_engine import InputError, Scenarios
from pts_engine.problems import parse_problem
from pts_engine.problems.export import export_problem
from pts_engine.solving.solver import Solver


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.demand = pyo.Param(mutable=True, within=pyo.NonNegativeIntegers)
    model.limit = pyo.Param(mutable=True, initialize=9)
    model.x, model.y = pyo.Var(within=pyo.NonNegativeReals), pyo.Var()
    model.cost = pyo.Objective(expr=model.x)
    return model


def exported(model, **marks):
    marks = {"decisions": [model.x], "outcomes": [model.demand], "parameters": model.limit} | marks
    return json.loads(json.dumps(export_problem(model, **marks), allow_nan=False))


def test_an_indexed_model_keeps_its_optimum():
    crops = {"wheat": (150, 170, 200, 238), "corn": (230, 150, 240, 210), "beets": (260, 10, 0, 99)}
    m = pyo.ConcreteModel()
    m.harvest = pyo.Param(list(crops), mutable=True, within=pyo.NonNegativeReals)
    m.land = pyo.Param(mutable=True, initialize=500)
    m.acres, m.bought, m.sold = (pyo.Var(list(crops), bounds=(0, None)) for _ in range(3))
    m.quota = pyo.Var(list(crops), bounds=lambda _, crop: (0, 6000 * (crop == "beets")))
    m.area = pyo.Constraint(expr=m.land >= sum(m.acres.values()))
    m.feed = pyo.Constraint(
        list(crops),
        rule=lambda m, c: (
            m.harvest[c] * m.acres[c] + m.bought[c] - m.sold[c] - m.quota[c] >= crops[c][2]
        ),
    )
    m.profit = pyo.Objective(
        expr=sum(
            price * m.sold[c] + 36 * m.quota[c] - planting * m.acres[c] - buying * m.bought[c]
            for c, (planting, price, _, buying) in crops.items()
        ),
        sense=pyo.maximize,
    )
    problem = parse_problem(
        export_problem(m, decisions=[m.acres], outcomes=[m.harvest], parameters=[m.land])
    )
    assert list(problem.outcomes) == ["harvest_wheat", "harvest_corn", "harvest_beets"]
    harvests = np.outer([0.8, 1, 1.2], [2.5, 3, 20])[None]
    solved = Solver(problem, problem.compile()).solve(Scenarios.equally_likely(harvests))
    assert solved.decisions[0] == pytest.approx([170, 80, 250])
    assert solved.expected_costs[0] == pytest.approx(-108_390)


def test_domains_are_kept(model):
    model.flag = pyo.Var(within=pyo.Binary)
    model.count = pyo.Var(within=pyo.Integers, bounds=(-2, np.int64(5)))
    model.held = pyo.Var(initialize=3)
    model.held.fix()
    model.uses_held = pyo.Constraint(expr=model.held * model.x <= 1)
    problem = exported(model)
    assert problem["outcomes"] == {"demand": {"type": "integer", "min": 0}}
    assert problem["parameters"] == {"limit": 9}
    assert problem["recourse"] == {
        "y": {"min": None},
        "flag": {"type": "binary"},
        "count": {"type": "integer", "min": -2, "max": 5},
        "held": {"min": 3, "max": 3},
    }
    assert problem["constraints"] == {"uses_held": "3*x <= 1"}


def test_a_bound_follows_its_outcome_or_parameter(model):
    model.x.setlb(2 * model.limit)
    model.y.setub(model.demand)
    problem = exported(model)
    assert problem["constraints"] == {"x_min": "x >= 2*limit", "y_max": "y <= demand"}
    assert (problem["decisions"], problem["recourse"]) == ({"x": {}}, {"y": {"min": None}})


def test_ranges_powers_blocks_and_named_expressions_are_written_out(model):
    model.rate = pyo.Param(mutable=True, initialize=4)
    model.both = pyo.Expression(expr=model.x + model.y)
    model.site = pyo.Block()
    model.site.band = pyo.Constraint(expr=(1, pyo.sqrt(model.rate) * model.both, model.limit))
    model.equal = pyo.Constraint(expr=model.demand**2 * model.x / model.limit == 1e-7)
    model.open = pyo.Constraint(expr=(-float("inf"), model.y, 2))
    model.off = pyo.Constraint(expr=model.x >= 5)
    model.off.deactivate()
    assert exported(model)["constraints"] == {
        "site_band_min": "2*x + 2*y >= 1",
        "site_band_max": "2*x + 2*y <= limit",
        "equal": "demand*demand*x/limit == 1e-07",
        "open": "y <= 2",
    }


def test_members_may_be_marked_singly_and_stay_apart(model):
    model.z = pyo.Var(["New York", "New-York", "a", -1, 1])
    problem = exported(model, decisions=[model.z["New York"], model.z["New-York"]])
    assert list(problem["decisions"]) == ["z_New_York", "z_New_York_2"]
    assert list(problem["recourse"]) == ["x", "y", "z_a", "z_1", "z_1_2"]


@pytest.mark.parametrize(
    ("part", "fault"),
    [
        (lambda m: pyo.Constraint(expr=m.x * m.y <= 1), "product of two variables"),
        (lambda m: pyo.Constraint(expr=m.x**2 <= 1), "product of two variables"),
        (lambda m: pyo.Constraint(expr=m.demand**0.5 * m.x <= 1), "the power 0.5"),
        (lambda m: pyo.Constraint(expr=pyo.exp(m.demand) <= m.x), "'exp' is not one of"),
        (lambda m: pyo.Constraint(expr=m.x <= pyo.Expr_if(m.demand >= 5, 1, 0)), "demand' is not"),
        (lambda m: pyo.Objective(expr=m.y), "one active objective"),
        (lambda m: pyo.Var(within=pyo.RangeSet(0, 10, 2)), "continuous, integer or binary"),
        (lambda m: Disjunction(expr=[[m.x <= 1], [m.x >= 2]]), "cannot be exported"),
    ],
)
def test_what_is_not_linear_is_refused(model, part, fault):
    model.part = part(model)
    with pytest.raises(InputError, match=fault):
        exported(model)


@pytest.mark.parametrize(
    ("marks", "fault"),
    [
        (lambda m: {"outcomes": [m.fixed]}, "'fixed'. Declare that Param with mutable=True"),
        (lambda m: {"outcomes": [m.y]}, "'y', which is no Param"),
        (lambda m: {"decisions": ["x"]}, "'x', which is no Var"),
        (lambda m: {"decisions": []}, "decisions"),
        (lambda m: {"parameters": [m.demand]}, "'demand' appears twice"),
        (lambda m: {"outcomes": [m.limit], "parameters": [m.demand]}, "'demand' needs a number"),
    ],
)
def test_a_wrong_mark_is_refused(model, marks, fault):
    model.fixed = pyo.Param(initialize=1)
    with pytest.raises(InputError, match=fault):
        exported(model, **marks(model))
