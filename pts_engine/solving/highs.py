"""The only place that calls HiGHS.

Each solve gets a new instance, so that neither its answer nor its clock depends on earlier ones.
"""

import math
import threading
from dataclasses import dataclass, replace
from typing import Any, Literal

import highspy
import numpy as np

from pts_engine.arrays import Bools, Floats, Ints
from pts_engine.errors import SolverError

# HiGHS checks its clock only now and then. This much past the limit, we stop waiting for it.
GRACE_SECONDS = 1.0

_Model = highspy.HighsModelStatus
_ERROR = highspy.HighsStatus.kError


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `cost @ x + offset` within bounds on x and on the rows of a CSR matrix."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    row_lower: Floats
    row_upper: Floats
    row_starts: Ints
    columns: Ints
    values: Floats
    offset: float = 0.0


@dataclass(frozen=True)
class Result:
    status: Literal["optimal", "feasible", "infeasible", "unbounded"]
    x: Floats
    objective: float = math.nan
    gap: float = 0.0


def solve(lp: LinearProgram, time_limit: float) -> Result:
    highs = _load(lp, time_limit)
    if lp.integer.any():
        if overdue := _run_with_deadline(highs, time_limit):
            return overdue
    else:
        _run(highs)
    return _result(highs, lp, time_limit)


def optimal_basis(lp: LinearProgram) -> tuple[Bools, Floats] | None:
    """Which columns and then rows are basic at a small program's optimum, and that optimum."""
    highs = _load(lp, math.inf)
    _run(highs)
    if highs.getModelStatus() != _Model.kOptimal:
        return None
    basis = highs.getBasis()
    statuses = [*basis.col_status, *basis.row_status]
    basic = np.array([status == highspy.HighsBasisStatus.kBasic for status in statuses])
    return basic, np.array(highs.getSolution().col_value)


def conflicting_rows(lp: LinearProgram, time_limit: float) -> list[int]:
    """Rows of an infeasible program that cannot hold together; none if HiGHS cannot tell."""
    highs = _load(lp, time_limit)
    highs.setOptionValue("iis_strategy", int(highspy.IisStrategy.kIisStrategyIrreducible))
    highs.setOptionValue("iis_time_limit", float(time_limit))
    _run(highs)
    status, subsystem = highs.getIis()
    return sorted(subsystem.row_index_) if status != _ERROR and subsystem.valid_ else []


def _load(lp: LinearProgram, time_limit: float) -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("time_limit", float(time_limit))
    if lp.integer.any():
        highs.setOptionValue("mip_rel_gap", 1e-8)
        # On small programs this heuristic takes many times longer than the whole search.
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", len(lp.cost) > 2000)
    else:
        highs.setOptionValue("presolve", "off")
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


def _run_with_deadline(highs: Any, time_limit: float) -> Result | None:
    """Run a MIP. If it overruns, leave it to stop by itself and return its best answer so far."""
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
        return None
    if not incumbents:
        raise _out_of_time(time_limit)
    return incumbents[0]


def _result(highs: Any, lp: LinearProgram, time_limit: float) -> Result:
    status = highs.getModelStatus()
    x = np.array(highs.getSolution().col_value)
    if status == _Model.kOptimal:
        return Result("optimal", x, highs.getObjectiveValue())
    if status == _Model.kInfeasible:
        return Result("infeasible", x)
    if status == _Model.kUnbounded:
        return Result("unbounded", x)
    if status == _Model.kUnboundedOrInfeasible and lp.cost.any():
        costless = replace(lp, cost=np.zeros_like(lp.cost))
        infeasible = solve(costless, time_limit).status == "infeasible"
        return Result("infeasible" if infeasible else "unbounded", x)
    if status == _Model.kTimeLimit:
        info = highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            raise _out_of_time(time_limit)
        gap = info.mip_gap if lp.integer.any() else math.inf
        return Result("feasible", x, info.objective_function_value, gap)
    raise SolverError(f"HiGHS ended with the status {highs.modelStatusToString(status)!r}.")


def _out_of_time(time_limit: float) -> SolverError:
    return SolverError(
        f"No feasible decision was found in {time_limit:g} s. Raise time_limit, or lower "
        "method.max_scenarios."
    )
