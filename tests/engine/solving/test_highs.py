"""The ways in which users of HiGHS have been hurt."""

import gc
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from pts_engine import Scenarios, SolverError
from pts_engine.solving import highs
from pts_engine.solving.linear_program import Result
from tests.engine.solving.cases import FARMER, HARVESTS, linear, market_split, solve, solver_for

WHOLE_FARMER = FARMER | {"decisions": {c: {"type": "integer"} for c in FARMER["decisions"]}}


@pytest.mark.parametrize("problem", [FARMER, WHOLE_FARMER])
def test_threads_share_a_solver_and_print_nothing(problem, capfd):
    solver = solver_for(problem)

    def acres(land):
        return solve(solver.with_parameters({"land": land}), HARVESTS).decisions[0].tolist()

    lands = range(100, 900, 50)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(acres, lands)) == list(map(acres, lands))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("problem", [FARMER, WHOLE_FARMER])
def test_solves_leave_nothing_behind(problem):
    def instances():
        return sum(type(each) is highspy.Highs for each in gc.get_objects())

    solver, before = solver_for(problem), instances()
    gc.disable()
    try:
        for _ in range(10):
            solve(solver, HARVESTS)
        assert instances() <= before
    finally:
        gc.enable()


def test_each_solve_has_the_whole_time_limit_and_reports_its_gap():
    solver = solver_for(market_split(time_limit=1))
    solved = solver.solve(Scenarios.certain(np.array([[0.0], [1], [2]])))
    assert not solved.optimal.any()
    assert ((solved.gaps > 0) & np.isfinite(solved.gaps)).all()
    assert set(solved.decisions.ravel()) == {0, 1}
    assert (
        solver.costs(solved.decisions, np.array([[0.0], [1], [2]])) <= solved.expected_costs + 1e-6
    ).all()


@pytest.fixture
def overrunning(monkeypatch):
    """Makes HiGHS hang on past its limit, before or after it has searched."""
    released, run = threading.Event(), highs._run
    monkeypatch.setattr(highs, "GRACE_SECONDS", 0.2)

    def overrun(searches):
        def hang(instance):
            if searches:
                run(instance)
            released.wait(60)

        monkeypatch.setattr(highs, "_run", hang)

    yield overrun
    released.set()


def test_a_search_that_overruns_gives_its_best_decision(overrunning):
    overrunning(searches=True)
    solved = solve(solver_for(WHOLE_FARMER | {"time_limit": 1}), HARVESTS)
    assert not solved.optimal[0]
    assert solved.decisions[0].tolist() == [170, 80, 250]


def test_a_search_that_overruns_with_no_decision_says_so(overrunning):
    overrunning(searches=False)
    with pytest.raises(SolverError, match=r"No feasible decision was found in 0\.1 s"):
        solve(solver_for(WHOLE_FARMER | {"time_limit": 0.1}), HARVESTS)


def test_other_threads_run_during_a_search():
    solver, ticks = solver_for(market_split(time_limit=1)), 0
    with ThreadPoolExecutor(1) as pool:
        search = pool.submit(solve, solver, [[0]])
        while not search.done():
            ticks += 1
            time.sleep(0.002)
    assert not search.result().optimal[0]
    assert ticks > 20


def test_other_code_may_have_fixed_the_thread_count():
    def after_other_code():
        other = highspy.Highs()
        other.silent()
        other.setOptionValue("threads", 2)
        other.minimize(other.addVariable())
        return solve(solver_for(FARMER), HARVESTS).expected_costs[0]

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(after_other_code).result() == pytest.approx(-108_390)


@pytest.mark.parametrize("prepared", [False, True])
def test_tied_optima_do_not_depend_on_earlier_requests(prepared):
    problem = linear(
        "a + b + 3*short", ["a + b + short >= d", "a + b <= most"], "a b", "short", most=50
    )
    rows = np.random.default_rng(0).integers(1, 40, (12, 4, 1)).astype(float)

    def answers(order):
        solver = solver_for(problem, rows[0] if prepared else None)
        found = {at: solve(solver.with_parameters({"most": 10 + 3 * at}), rows[at]) for at in order}
        return {at: solved.decisions.tolist() for at, solved in found.items()}

    assert (
        answers(range(12))
        == answers(reversed(range(12)))
        == {at: answers([at])[at] for at in range(12)}
    )


def nearly_whole(monkeypatch, x):
    monkeypatch.setattr(
        highs, "_search", lambda lp, *_, **__: Result("optimal", np.array(x), lp.cost @ x)
    )


def test_nearly_whole_integers_are_rounded_and_the_rest_adjusts(monkeypatch):
    problem = linear("-2000*n - x", ["1000*n + x <= 1500"], {"n": {"type": "integer"}, "x": {}})
    nearly_whole(monkeypatch, [0.9999999, 500.0001])
    assert solve(solver_for(problem), [[0]]).decisions.tolist() == [[1, 500]]


def test_an_answer_that_rounding_breaks_never_leaves_the_engine(monkeypatch):
    problem = linear("-n", ["1e7*n <= 9999999"], {"n": {"type": "integer"}})
    nearly_whole(monkeypatch, [0.9999999])
    with pytest.raises(SolverError, match="once it is rounded"):
        solve(solver_for(problem), [[0]])


@pytest.mark.parametrize("big", [1e3, 1e7, 1e9])
def test_a_large_multiple_of_a_binary_does_not_open_a_site_for_free(big):
    problem = linear(
        "100*a + 120*b + from_a + from_b + 90*short",
        ["from_a + from_b + short >= d", f"from_a <= {big}*a", f"from_b <= {big}*b"],
        {"a": {"type": "binary"}, "b": {"type": "binary"}},
        "from_a from_b short",
    )
    solved = solve(solver_for(problem), [[2], [4]])
    assert (solved.decisions.tolist(), solved.expected_costs[0]) == ([[1, 0]], pytest.approx(103))


def test_tiny_costs_are_not_lost_in_the_tolerance():
    problem = linear("1e-7*x + 4e-7*short", ["x + short >= d"], "x", "short")
    solved = solve(solver_for(problem), np.arange(1.0, 1000)[:, None])
    assert solved.decisions.tolist() == [[750]]
