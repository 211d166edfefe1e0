"""Every method's decisions and prices, against extensive forms written separately in Pyomo."""

from collections import Counter
from functools import partial

import numpy as np
import pytest

from pts_engine import Scenarios
from pts_engine.problems import parse_problem
from pts_engine.solving import cutting_planes
from pts_engine.solving.general import GeneralMethod
from pts_engine.solving.solver import Solver
from tests.engine.solving.cases import linear, solve, solver_for
from tests.engine.solving.reference import random_linear, random_newsvendor

CASES = 12

ANY_METHOD = {
    "plain": random_linear,
    "integer": partial(random_linear, integer=True),
    "cvar": partial(random_linear, risk=True),
    "integer cvar": partial(random_linear, integer=True, risk=True),
    "incomplete": partial(random_linear, incomplete=True),
    "badly scaled": partial(random_linear, scaled=True),
    "badly scaled integer cvar": partial(random_linear, scaled=True, integer=True, risk=True),
    "newsvendor": random_newsvendor,
    "newsvendor packs": partial(random_newsvendor, integer=True),
    "newsvendor badly scaled": partial(random_newsvendor, integer=True, scaled=True),
    "newsvendor cvar": partial(random_newsvendor, integer=True, risk=True),
}
GENERAL_ONLY = {
    "integer recourse": partial(random_linear, integer=True, integer_recourse=True),
    "random recourse": partial(random_linear, random_recourse=True, incomplete=True),
    "mixed cvar": partial(random_linear, integer_recourse=True, random_recourse=True, risk=True),
}


@pytest.fixture
def general_calls(monkeypatch):
    """Counts the cases that reach the general method."""
    calls = Counter()

    def counted(name, method):
        def call(*arguments):
            calls[name] += 1
            return method(*arguments)

        return call

    for name in ("solve", "best_recourse"):
        monkeypatch.setattr(GeneralMethod, name, counted(name, getattr(GeneralMethod, name)))
    return calls


def solvers_for(case):
    """The general method, and whatever training would use."""
    problem = parse_problem(case.problem)
    general = Solver(problem, problem.compile()).with_parameters(case.parameters)
    general._shortcut = None
    return general, Solver(problem, general.program).prepared_for(case.draw(40)).with_parameters(
        case.parameters
    )


def check(case, seed, solver, calls):
    """Returns how many solves and prices were feasible, and how many of those fell back."""
    close = partial(pytest.approx, rel=2e-6, abs=2e-5 * case.cost_unit)
    random, tally = np.random.default_rng(seed), Counter()
    values = case.draw(random.integers(1, 9))
    weights = random.dirichlet(np.ones(len(values)))
    padded = Scenarios(
        np.vstack([values, case.draw(1)])[None], np.append(weights, 0)[None, :, None]
    )

    calls.clear()
    solved = solver.solve(padded)
    best = case.optimum(values, weights)
    assert np.isinf(solved.expected_costs[0]) == np.isinf(best)
    if np.isinf(best):
        return tally
    tally.update(solves=1, general_solves=calls["solve"])
    decision, domains = solved.decisions[0], solver.program.decisions
    assert solved.optimal[0]
    assert (decision == decision.round())[domains.integer].all()

    # A cost is finite only if the decision is feasible in the Pyomo model.
    outcomes = np.vstack([values, case.draw(2)])
    costs = np.array([case.cost(decision * solver.program.units, row) for row in outcomes])
    calls.clear()
    assert solver.costs(np.tile(decision, (len(outcomes), 1)), outcomes) == close(costs)
    tally.update(prices=np.isfinite(costs).sum(), general_prices=calls["best_recourse"])
    tally.subtract(general_prices=len(np.unique(outcomes[np.isinf(costs)], axis=0)))

    costs = costs[: len(values)]
    objective = weights @ costs
    assert solved.expected_costs[0] == close(objective)
    if risk := case.problem["risk"]:
        tail = min(t + weights @ np.maximum(costs - t, 0) / (1 - risk["cvar"]) for t in costs)
        objective += risk["weight"] * (tail - objective)
    assert objective == close(best)
    return tally


@pytest.mark.parametrize("family", ANY_METHOD)
def test_the_shortcuts_and_the_general_method_find_the_optimum(family, general_calls, monkeypatch):
    # A small pool is quick to learn, and leaves solves to find bases of their own.
    monkeypatch.setattr(cutting_planes, "SAMPLES", 12)
    tally = Counter()
    for seed in range(CASES):
        case = ANY_METHOD[family](seed)
        general, trained = solvers_for(case)
        check(case, seed, general, general_calls)
        tally.update(check(case, seed, trained, general_calls))
    assert tally["solves"] >= CASES / 2
    assert tally["general_solves"] <= tally["solves"] * (0.5 if family == "incomplete" else 0.2)
    assert tally["general_prices"] <= tally["prices"] * 0.05


@pytest.mark.parametrize("family", GENERAL_ONLY)
def test_the_general_method_finds_the_optimum_of_any_recourse(family, general_calls):
    solves = 0
    for seed in range(CASES):
        case = GENERAL_ONLY[family](seed)
        solves += check(case, seed, solvers_for(case)[1], general_calls)["solves"]
    assert solves >= CASES / 2


@pytest.mark.parametrize("seed", range(CASES))
def test_items_may_have_weights_of_their_own(seed):
    case, random = random_newsvendor(seed, integer=seed > CASES / 2), np.random.default_rng(seed)
    columns = case.draw(2).T
    marginals = random.dirichlet([1, 1], len(columns))
    picks = np.indices([2] * len(columns)).reshape(len(columns), -1)
    joint = np.take_along_axis(columns, picks, 1).T
    best = case.optimum(joint, np.take_along_axis(marginals, picks, 1).prod(axis=0))
    for solver in solvers_for(case):
        solved = solver.solve(Scenarios(columns.T[None], marginals.T[None]))
        assert solved.expected_costs[0] == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_huge_penalties_do_not_blunt_the_cutting_planes(seed, monkeypatch):
    monkeypatch.setattr(cutting_planes, "SAMPLES", 12)
    random = np.random.default_rng(seed)
    problem = linear(
        "x + 1.1*z + 1e9*missed + 3*short + over",
        ["x + z + missed >= 500", "x + short - over == d"],
        "x z",
        "missed short over",
    )
    demands = random.uniform(100, 110, (200, 1))
    found, best = (solve(solver_for(problem, rows), demands) for rows in (demands, None))
    assert found.expected_costs == pytest.approx(best.expected_costs, rel=2e-7)
