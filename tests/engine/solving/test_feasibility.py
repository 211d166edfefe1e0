"""Problems, scenarios and rows that have no optimum."""

import numpy as np
import pytest

from pts_engine import InfeasibleError, InputError, SolverError
from pts_engine.deciding.routing import Routing
from pts_engine.evaluation.scoring import perfect_information, realise
from pts_engine.policies.saa import FixedScenarios
from pts_engine.rows import Rows
from pts_engine.solving import checks
from pts_engine.solving.checks import require_solvable
from tests.engine.solving.cases import linear, market_split, solve, solver_for

DEMANDS = np.arange(1.0, 21)[:, None]
COVER = linear("x", {"cover": "x >= d", "room": "x <= 30", "spare": "x <= 1000"}, "x")
WHOLE = {"type": "integer"}


def rows_of(*demands):
    count = len(demands)
    outcomes = np.reshape(demands, (-1, 1)) * 1.0
    return Rows(None, np.zeros((count, 1)), ("constant",), np.arange(count) + 101, outcomes)


def score(name, policy, solver, rows, reference=None):
    return realise(name, Routing.of(policy, rows), solver, reference).scores


def expecting(*demands):
    values = np.reshape(demands, (1, -1, 1)).astype(float)
    return FixedScenarios(values, np.full(values.shape, 1 / len(demands)))


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (
            linear("x", {"low": "x + z <= 1", "fine": "x <= 9", "high": "x >= 2"}, "x z"),
            "infeasible: no decision satisfies the constraints 'low', 'high' within",
        ),
        (
            linear("n", {"fine": "n <= 9", "odd": "2*n + 4*m == 7"}, {"n": WHOLE, "m": WHOLE}),
            "the constraint 'odd' within",
        ),
        (
            linear(
                "x",
                {"serve": "y >= d + 50", "stock": "y <= x", "fine": "y <= 99"},
                {"x": {"max": 9}},
                "y",
            ),
            "when 'd' is .*the constraints 'serve', 'stock' within.*penalised slack",
        ),
        (
            linear("x", {"exact": "x == d", "fine": "x <= 99"}, "x"),
            "in all scenarios at once: no decision satisfies the constraint 'exact' within",
        ),
        (linear("x", {"never": "0*x >= 1"}, "x"), "the constraint 'never'"),
        (linear("x", ["x + 50 <= d"], "x") | {"infeasible_cost": 9}, "infeasible when"),
        (linear("z - x", ["z >= d"], "x z"), "unbounded .* through 'x'\\."),
        (linear("x - 2*y", ["y <= x + d"], {"x": WHOLE}, {"y": WHOLE}), "through 'x', 'y'"),
        (linear("(15 - d)*x", [], "x"), "unbounded when 'd' is"),
        (linear("1e-9*y", ["y <= x"], "x", {"y": {"min": None}}), "unbounded"),
        (
            {
                "kind": "newsvendor",
                "capacity": 5,
                "budget": 99,
                "items": [{"outcome": "d", "price": 3, "cost": 1, "min": 6}],
            },
            "the constraint 'capacity'",
        ),
    ],
)
def test_a_problem_with_no_optimum_is_refused_with_the_reason(problem, reason):
    with pytest.raises(InputError, match=reason):
        require_solvable(solver_for(problem), DEMANDS)


@pytest.mark.parametrize("at", [0, 7, 19])
def test_one_odd_row_is_no_reason_to_refuse(at):
    demands = DEMANDS.copy()
    demands[at] = 500
    for problem in (COVER, linear("(100 - d)*x", [], "x")):
        solver = solver_for(problem)
        require_solvable(solver, demands)
        with pytest.raises(InputError, match=r"Row 101|unbounded when 'd' is 500"):
            perfect_information(solver, rows_of(500))


def test_a_limit_with_a_tiny_coefficient_still_bounds_the_problem():
    solver = solver_for(linear("-x", ["1e-8*x <= d"], "x"))
    require_solvable(solver, DEMANDS)
    assert solve(solver, DEMANDS).decisions[0] == pytest.approx([1e8])


def test_what_cannot_be_disproven_in_time_passes(monkeypatch):
    monkeypatch.setattr(checks, "SECONDS", 0.1)
    solver = solver_for(market_split(slack=False, time_limit=600))
    require_solvable(solver, np.zeros((20, 1)))
    with pytest.raises(SolverError, match=r"No feasible decision was found in 0\.1 s"):
        solve(solver.with_parameters(None, 0.1), [[0]])


def test_a_row_without_recourse_is_named_with_the_remedy():
    with pytest.raises(InfeasibleError, match=r"Row 102 .* 'cautious'.*slack.*infeasible_cost"):
        score("cautious", expecting(5, 10), solver_for(COVER), rows_of(3, 11, 4))


def test_a_scenario_without_a_decision_is_not_blamed_on_the_row_being_scored():
    with pytest.raises(InfeasibleError, match=r"'saa'.*when 'd' is 500.*'cover', 'room' within"):
        score("saa", expecting(1, 2, 500, 3, 4), solver_for(COVER), rows_of(3))


def test_a_row_without_recourse_is_charged_the_stated_cost():
    solver = solver_for(COVER | {"infeasible_cost": 99})
    assert score("p", expecting(5, 10), solver, rows_of(3, 11)).tolist() == [10, 99]
    assert score("p", expecting(500), solver, rows_of(3)).tolist() == [99]
    assert perfect_information(solver, rows_of(3, 500)).tolist() == [3, 99]


@pytest.mark.parametrize("risk", [None, {"cvar": 0.5, "weight": 1}])
def test_with_a_stated_cost_a_decision_serves_the_scenarios_that_it_can(risk):
    solver = solver_for(COVER | {"infeasible_cost": 100, "risk": risk})
    solved = solve(solver, [[5], [500], [20], [8]])
    assert (solved.decisions.tolist(), solved.expected_costs.tolist()) == ([[20]], [40])


def test_of_scenarios_in_conflict_the_likelier_is_served():
    solver = solver_for(linear("x", ["x == d"], "x") | {"infeasible_cost": 100})
    solved = solve(solver, [[3], [8], [8], [8]])
    assert (solved.decisions.tolist(), solved.expected_costs.tolist()) == ([[8]], [31])


def test_a_stated_cost_never_excuses_a_first_stage_constraint():
    problem = linear("x", ["x <= most", "x >= d"], "x", most=9) | {"infeasible_cost": 0}
    assert np.isinf(
        solve(solver_for(problem).with_parameters({"most": -1}), [[1]]).expected_costs[0]
    )


def test_predictions_are_projected_onto_the_domain():
    problem = linear("x", ["x == d"], "x") | {"outcomes": {"d": {"type": "integer", "max": 5}}}
    assert [solve(solver_for(problem), [[d]]).decisions[0, 0] for d in (2.4, 2.6, 9)] == [2, 3, 5]


def test_integer_recourse_is_priced_at_the_best_found_in_time():
    solver = solver_for(market_split("recourse", time_limit=1))
    (cost,) = solver.costs(np.zeros((1, 1)), np.zeros((1, 1)))
    assert 1 < cost < np.inf


def test_recourse_that_is_not_found_in_time_is_not_called_infeasible():
    solver = solver_for(market_split("recourse", slack=False, time_limit=0.1, infeasible_cost=0))
    with pytest.raises(
        SolverError, match=r"No feasible recourse was found in 0\.1 s when 'd' is 0"
    ):
        solver.costs(np.zeros((1, 1)), np.zeros((1, 1)))


@pytest.mark.parametrize("history", [None, DEMANDS])
def test_dividing_by_an_outcome_or_a_parameter_of_zero_is_an_error(history):
    problem = linear("x + 3*y", {"need": "x/p + y >= 10/d"}, "x", "y", p=1)
    solver = solver_for(problem, history)
    for attempt in (
        lambda: solve(solver, [[0], [1]]),
        lambda: solver.costs(np.ones((1, 1)), np.zeros((1, 1))),
        lambda: solver.with_parameters({"p": 0}),
    ):
        with pytest.raises(InputError, match="'need' divides by zero"):
            attempt()


def test_an_impossible_first_row_does_not_cost_the_shortcut():
    problem = linear("x + 3*y", ["x + y >= d", "x + y <= 30"], "x", "y")
    assert solver_for(problem, [[500], *DEMANDS]).has_shortcut
