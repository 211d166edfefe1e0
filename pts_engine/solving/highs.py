"""The only place that calls HiGHS.

Each solve gets a new instance, so that neither its answer nor its clock depends on earlier ones.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from pts_engine.errors import SolverError, TimeLimitError
from pts_engine.solving.linear_program import LinearProgram, Result
from pts_engine.support.arrays import Bools, Floats

__all__ = [
    "Clock",
    "LinearProgram",
    "Meter",
    "Result",
    "Search",
    "metered",
    "optimal_basis",
    "solve",
]

# HiGHS checks its clock only now and then. This much past the limit, we stop waiting for it.
GRACE_SECONDS = 1.0
# A search that has closed its gap to this has found the optimum.
EXACT_GAP = 1e-8
# Most programs here need few nodes, and then restarts, strong branching and heuristics that solve
# smaller integer programs take three quarters of the time. So a search first tries without them.
LEAN = {
    "mip_max_nodes": 500,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# Most of the time is kept for the full search, in case the lean one does not finish.
LEAN_SHARE_OF_TIME = 1 / 3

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


@dataclass(frozen=True)
class Search:
    """How to look for an integer optimum."""

    gap: float = 0.0
    lean_first: bool = False


@dataclass
class Meter:
    work: float = 0.0
    """About the seconds that one core takes, but from counts, so it is the same in every run."""


_THOROUGH = Search()
_METER: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def metered() -> Iterator[Meter]:
    """Adds up the work of this thread's solves within the block."""
    token = _METER.set(meter := Meter())
    try:
        yield meter
    finally:
        _METER.reset(token)


def solve(lp: LinearProgram, time_limit: float, search: Search = _THOROUGH) -> Result:
    """The optimum, or the best answer at the time limit. Its integers are exactly whole."""
    if time_limit <= 0:
        raise TimeLimitError(time_limit)
    scale = _cost_scale(lp.cost)
    scaled = replace(lp.lifted(), cost=lp.cost * scale, offset=lp.offset * scale)
    if lp.integer.any():
        result = _solve_mixed(scaled, time_limit, search)
    else:
        result = _solve_continuous(scaled, time_limit)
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
    _count_work(lp, highs)
    return _result(highs, lp, time_limit)


def _solve_mixed(lp: LinearProgram, time_limit: float, search: Search) -> Result:
    clock = Clock(time_limit)
    found = (_lean_search if search.lean_first else _search)(lp, time_limit, search.gap)
    if not found.solved:
        return found
    best = _made_whole(lp, found)
    if best.status != found.status or best.gap > found.gap:
        # A large multiple of an integer that was only nearly whole has misled the search.
        with suppress(SolverError):
            strict: dict[str, Any] = {"mip_feasibility_tolerance": 1e-10, "presolve": "off"}
            again = _search(lp, clock.left(), search.gap, **strict)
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


def _lean_search(lp: LinearProgram, time_limit: float, gap: float) -> Result:
    """If a short and lean search does not finish, a full one starts from its best answer."""
    clock = Clock(time_limit)
    try:
        first = _search(lp, LEAN_SHARE_OF_TIME * time_limit, gap, None, **LEAN)
    except SolverError:
        return _search(lp, clock.left(), gap)
    if first.status != "feasible" or first.gap <= gap:
        return first
    with suppress(TimeLimitError):
        second = _search(lp, clock.left(), gap, first.x)
        if second.solved:
            return second
    return first


def _search(
    lp: LinearProgram, time_limit: float, gap: float, start: Floats | None = None, **options: Any
) -> Result:
    """Run a MIP. If it overruns, leave it to stop by itself and return its best answer so far."""
    usual = {
        "mip_rel_gap": max(gap, EXACT_GAP),
        # On small programs this heuristic takes many times longer than the whole search.
        "mip_heuristic_run_feasibility_jump": len(lp.cost) > 2000,
    }
    highs = _load(lp, time_limit, **(usual | options))
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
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
        _count_work(lp, highs)
        found, left = _result(highs, lp, time_limit), highs.getInfo().mip_gap
        if found.status == "optimal" and EXACT_GAP < left <= gap:
            return replace(found, status="feasible", gap=left)
        return found
    if meter := _METER.get():
        meter.work += time_limit
    if not incumbents:
        raise TimeLimitError(time_limit)
    return incumbents[0]


def _count_work(lp: LinearProgram, highs: Any) -> None:
    """The rates are fitted to timings of knapsacks, flows, facility location and commitment."""
    if meter := _METER.get():
        info, entries = highs.getInfo(), len(lp.values) + len(lp.cost)
        steps = max(info.simplex_iteration_count, 0)
        if lp.integer.any():
            meter.work += 3e-3 + 15e-6 * entries + steps * (30e-6 + 35e-9 * len(lp.row_lower))
        else:
            meter.work += 6e-4 + entries * (0.25e-6 + steps * 1.5e-9)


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
    if status in (_Model.kTimeLimit, _Model.kSolutionLimit):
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
