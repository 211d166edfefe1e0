"""The only place that calls HiGHS.

Each solve gets a new instance, so that neither its answer nor its clock depends on earlier ones.
"""

import math
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from pts_engine.errors import SolverError, TimeLimitError
from pts_engine.solving.linear_program import LinearProgram, Result
from pts_engine.support.arrays import Bools, Floats

__all__ = ["Clock", "LinearProgram", "Result", "optimal_basis", "solve"]

# HiGHS checks its clock only now and then. This much past the limit, we stop waiting for it.
GRACE_SECONDS = 1.0

_Model = highspy.HighsModelStatus
_ERROR = highspy.HighsStatus.kError
_VERDICTS = (_Model.kOptimal, _Model.kInfeasible, _Model.kUnbounded, _Model.kTimeLimit)
_RESCALE = "Bring the problem's coefficients closer in size, large multiples of integers above all."


class Clock:
    """One time limit, shared by several solves."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def left(self) -> float:
        return max(self._end - time.monotonic(), 0.0)


def solve(lp: LinearProgram, time_limit: float) -> Result:
    """The optimum, or the best answer at the time limit. Its integers are exactly whole."""
    if time_limit <= 0:
        raise TimeLimitError(time_limit)
    scale = _cost_scale(lp.cost)
    scaled = replace(lp, cost=lp.cost * scale, offset=lp.offset * scale)
    result = (_solve_mixed if lp.integer.any() else _solve_continuous)(scaled, time_limit)
    return replace(result, objective=result.objective / scale)


def optimal_basis(lp: LinearProgram) -> tuple[Bools, Floats] | None:
    """Which columns and then rows are basic at a small program's optimum, and that optimum."""
    highs = _load(replace(lp, cost=lp.cost * _cost_scale(lp.cost)), math.inf, presolve="off")
    _run(highs)
    if highs.getModelStatus() != _Model.kOptimal:
        return None
    basis = highs.getBasis()
    statuses = [*basis.col_status, *basis.row_status]
    basic = np.array([status == highspy.HighsBasisStatus.kBasic for status in statuses])
    return basic, np.array(highs.getSolution().col_value)


def _cost_scale(cost: Floats) -> float:
    """A power of two that lifts small costs clear of HiGHS's tolerances, which are absolute."""
    _, exponent = math.frexp(np.abs(cost).max())
    return 2.0 ** min(max(10 - exponent, 0), 60)


def _solve_continuous(lp: LinearProgram, time_limit: float) -> Result:
    clock = Clock(time_limit)
    highs = _load(lp, time_limit, presolve="off")
    _run(highs)
    if highs.getModelStatus() not in _VERDICTS:
        # Presolve costs more than it saves, but it settles programs on which the simplex stalls.
        highs = _load(lp, clock.left())
        _run(highs)
    return _result(highs, lp, time_limit)


def _solve_mixed(lp: LinearProgram, time_limit: float) -> Result:
    clock = Clock(time_limit)
    found = _search(lp, time_limit)
    if not found.solved:
        return found
    best = _made_whole(lp, found)
    if best.status != found.status:
        # A large multiple of an integer that was only nearly whole has misled the search.
        with suppress(SolverError):
            again = _search(lp, clock.left(), mip_feasibility_tolerance=1e-10, presolve="off")
            if again.solved:
                best = min(_made_whole(lp, again), best, key=lambda result: result.objective)
    if not best.solved:
        raise SolverError(f"The solver's answer is infeasible once it is rounded. {_RESCALE}")
    return best


def _made_whole(lp: LinearProgram, found: Result) -> Result:
    """Round the integers. If that breaks a row, keep them and let the rest adjust."""
    x = np.clip(np.where(lp.integer, np.round(found.x), found.x), lp.lower, lp.upper)
    if not lp.allows(x):
        whole = np.flatnonzero(lp.integer)
        adjusted = _solve_continuous(lp.fixing(whole, x[whole]), math.inf)
        if not adjusted.solved:
            return Result("infeasible", x, math.inf)
        x = adjusted.x
    objective = float(lp.cost @ x + lp.offset)
    loss = (objective - found.objective) / max(abs(objective), 1.0)
    if loss > 1e-6 and objective - found.objective > 1e-5 * np.abs(lp.cost).max():
        return Result("feasible", x, objective, found.gap + loss)
    return replace(found, x=x, objective=objective)


def _search(lp: LinearProgram, time_limit: float, **options: Any) -> Result:
    """Run a MIP. If it overruns, leave it to stop by itself and return its best answer so far."""
    highs = _load(
        lp,
        time_limit,
        mip_rel_gap=1e-8,
        # On small programs this heuristic takes many times longer than the whole search.
        mip_heuristic_run_feasibility_jump=len(lp.cost) > 2000,
        **options,
    )
    incumbents: list[Result] = []

    def remember(event: Any) -> None:
        found = event.data_out
        x = np.array(found.mip_solution)
        incumbents[:] = [Result("feasible", x, found.objective_function_value, found.mip_gap)]

    highs.cbMipImprovingSolution.subscribe(remember)
    search = threading.Thread(target=_run, args=(highs,), daemon=True)
    search.start()
    search.join(time_limit + GRACE_SECONDS)
    if not search.is_alive():
        highs.disableCallbacks()
        return _result(highs, lp, time_limit)
    if not incumbents:
        raise TimeLimitError(time_limit)
    return incumbents[0]


def _load(lp: LinearProgram, time_limit: float, **options: Any) -> Any:
    highs = highspy.Highs()
    always = {"output_flag": False, "threads": 1, "small_matrix_value": 1e-12}
    for name, value in (always | options | {"time_limit": float(time_limit)}).items():
        highs.setOptionValue(name, value)
    status = highs.passModel(
        len(lp.cost), len(lp.row_lower), len(lp.values),
        int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), lp.offset,
        lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper,
        lp.row_starts, lp.columns, lp.values, lp.integer,
    )  # fmt: skip
    if status == _ERROR:
        raise SolverError("HiGHS refused the problem. Check for extremely large numbers.")
    return highs


def _run(highs: Any) -> None:
    if highs.run() == _ERROR and highs.getModelStatus() == _Model.kNotset:
        # Other code has fixed HiGHS's thread count, so ours is refused. Zero accepts any.
        highs.setOptionValue("threads", 0)
        highs.run()


def _result(highs: Any, lp: LinearProgram, time_limit: float) -> Result:
    status = highs.getModelStatus()
    x = np.array(highs.getSolution().col_value)
    if status == _Model.kOptimal:
        return Result("optimal", x, highs.getObjectiveValue())
    if status == _Model.kInfeasible:
        return Result("infeasible", x)
    if status == _Model.kUnbounded:
        return Result("unbounded", x)
    if status == _Model.kTimeLimit:
        info = highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            raise TimeLimitError(time_limit)
        gap = info.mip_gap if lp.integer.any() else math.inf
        return Result("feasible", x, info.objective_function_value, gap)
    if lp.cost.any():
        # HiGHS has no verdict. Two easier programs may show that there is no optimum to find.
        if not solve(lp.costless(), time_limit).solved:
            return Result("infeasible", x)
        if status == _Model.kUnboundedOrInfeasible:
            return Result("unbounded", x)
    raise SolverError(
        f"HiGHS ended with the status {highs.modelStatusToString(status)!r}. {_RESCALE}"
    )
