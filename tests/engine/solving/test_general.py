from itertools import product

import numpy as np
import pytest

from pts_engine.solving import highs
from tests.engine.solving.cases import linear, market_split, solve, solver_for

DEMANDS = [[40], [60], [90], [120]]


@pytest.mark.parametrize("scale", [1e-13, 1e-12, 1e-8, 1e-4, 1])
@pytest.mark.parametrize("kind", ["continuous", "integer"])
@pytest.mark.parametrize("history", [None, DEMANDS])
def test_a_constraint_means_the_same_on_any_scale(scale, kind, history):
    rules = [f"{scale}*x <= {70 * scale}", "sold <= x", "sold <= d"]
    solver = solver_for(linear("x - 9*sold", rules, {"x": {"type": kind}}, "sold"), history)
    assert solve(solver, DEMANDS).decisions[0, 0] == pytest.approx(70)
    assert solver.first_stage.violations(np.array([[70], [70.01]])).ravel().tolist() == [0, 1]


@pytest.mark.parametrize("history", [None, DEMANDS])
def test_so_does_one_of_the_second_stage(history):
    rules = ["x <= 70", "1e-12*sold <= 1e-12*x", "1e-12*sold <= 1e-12*d"]
    solver = solver_for(linear("x - 9*sold", rules, "x", "sold"), history)
    assert solve(solver, DEMANDS).expected_costs[0] == pytest.approx(70 - 9 * 60)


@pytest.mark.parametrize("limits", [{}, {"integer": True}])
@pytest.mark.parametrize("risk", [None, {"cvar": 0.5, "weight": 0.1}])
def test_so_does_a_newsvendors_capacity(limits, risk):
    item = {"outcome": "d", "price": 9, "cost": 1, "storage": 1e-12}
    problem = {"kind": "newsvendor", "items": [item], "capacity": 70e-12, "risk": risk} | limits
    assert solve(solver_for(problem, DEMANDS), DEMANDS).decisions[0, 0] == pytest.approx(70)


@pytest.mark.parametrize(
    ("rule", "least"), [("x >= 1e-9", 1e-9), ("1e-12*x - y >= 7e-11", 70), ("x >= .1+.2-.3", 0)]
)
def test_a_tiny_side_counts_unless_it_is_a_rounding_error(rule, least):
    solved = solve(solver_for(linear("x", [rule], "x y")), [[0]])
    assert solved.decisions[0, 0] == pytest.approx(least, abs=1e-15)


def test_a_search_stops_at_the_gap_and_says_so():
    problem = market_split(gap=0.5)
    solved = solve(solver_for(problem | {"minimize": problem["minimize"] + " + 999"}), [[0]])
    cost, gap = solved.expected_costs[0], solved.gaps[0]
    assert not solved.optimal[0]
    assert 0 < gap <= 0.5
    assert cost * (1 - gap) == pytest.approx(1000)  # The bound of this family's relaxation.


@pytest.mark.parametrize("nodes", [0, 1, 500])
def test_a_lean_search_that_gives_up_still_ends_at_the_optimum(nodes, monkeypatch):
    monkeypatch.setitem(highs.LEAN, "mip_max_nodes", nodes)
    values, *sizes = np.random.default_rng(0).integers(50, 100, (4, 14))

    def total(row):
        return " + ".join(f"{number}*x{at}" for at, number in enumerate(row))

    picks = {f"x{at}": {"type": "binary"} for at in range(14)}
    problem = linear(f"-({total(values)})", [f"{total(row)} <= 500" for row in sizes], picks)
    subsets = np.array(list(product([0, 1], repeat=14)))
    solved = solve(solver_for(problem), [[0]])
    assert solved.optimal[0]
    assert -solved.expected_costs[0] == (subsets @ values)[(sizes @ subsets.T <= 500).all(0)].max()


@pytest.mark.parametrize(
    ("cost", "suffices", "expected"),
    [("d*x + 2*y", True, 1.5), ("d*d*x + 3*y", False, 2.5), ("x/d + y", False, 0.75)],
)
def test_the_mean_scenario_serves_only_where_it_is_exact(cost, suffices, expected):
    problem = linear(cost, ["x + y == 1"], "x y") | {"outcomes": {"d": {"type": "integer"}}}
    solver = solver_for(problem)
    solved = solve(solver, [[1], [2]])
    assert (solver.mean_suffices, solved.expected_costs[0]) == (suffices, expected)
    assert solver.costs(solved.decisions[[0, 0]], np.array([[1.0], [2]])).mean() == expected
