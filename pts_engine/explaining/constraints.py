"""The limits that a decision runs into, and what loosening each would be worth."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from pts_engine.deciding.prescription import BindingConstraint
from pts_engine.errors import SolverError
from pts_engine.solving import highs
from pts_engine.solving.extensive import extensive_form
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats

# Both are relative to the size of a limit. The step is well clear of the solver's tolerance.
TOLERANCE = 1e-7
STEP = 1e-5


class _Limit(NamedTuple):
    name: str
    sides: tuple[Literal["lower", "upper", "row_lower", "row_upper"], ...]
    """The fields of the linear program that hold it."""
    at: int
    step: float
    """A small loosening."""


def binding_constraints(
    solver: Solver, decision: Floats, values: Floats, weights: Floats, time_limit: float
) -> list[BindingConstraint]:
    """Of the constraints known beforehand, those that bind a decision made for these scenarios."""
    program = solver.program
    limits = [*_tight_rows(solver, decision), *_tight_bounds(solver, decision)]
    prices: dict[_Limit, float] = {}
    if limits and not (program.decisions.discrete or program.recourse.discrete):
        parameters, risk = solver.first_stage.parameters, solver.problem.aversion
        lp = extensive_form(solver.stages, values, weights, parameters, risk)
        prices = _shadow_prices(lp, limits, time.monotonic() + time_limit)
    return [BindingConstraint(limit.name, prices.get(limit)) for limit in limits]


def _tight_rows(solver: Solver, decision: Floats) -> Iterator[_Limit]:
    stage, integer = solver.first_stage, solver.program.decisions.integer
    for row, (name, use) in enumerate(zip(stage.names, stage.matrix, strict=True)):
        used, size = use @ decision, max(np.abs(use) @ np.abs(decision), stage.scales[row])
        room = TOLERANCE * size
        if use.any() and integer[use != 0].all():
            # Whole units seldom fill a limit. It binds when not even the smallest one fits.
            room = max(room, np.abs(use[use != 0]).min() - room)
        if stage.lower[row] == stage.upper[row]:
            yield _Limit(name, ("row_lower", "row_upper"), row, STEP * size)
        elif stage.upper[row] - used <= room:
            yield _Limit(name, ("row_upper",), row, STEP * size)
        elif used - stage.lower[row] <= room:
            yield _Limit(name, ("row_lower",), row, -STEP * size)


def _tight_bounds(solver: Solver, decision: Floats) -> Iterator[_Limit]:
    """Leaves out what goes without saying: a floor of zero, and the two ends of a yes or no."""
    domains = solver.program.decisions
    for at, name in enumerate(domains.names):
        lower, upper, size = domains.lower[at], domains.upper[at], max(abs(decision[at]), 1)
        if domains.integer[at] and (lower, upper) == (0, 1):
            continue
        if upper - decision[at] <= TOLERANCE * size:
            yield _Limit(f"{name}.max", ("upper",), at, STEP * size)
        if lower and decision[at] - lower <= TOLERANCE * size:
            yield _Limit(f"{name}.min", ("lower",), at, -STEP * size)


def _shadow_prices(
    lp: highs.LinearProgram, limits: list[_Limit], deadline: float
) -> dict[_Limit, float]:
    """Slopes in the loosening direction, by solving again.

    A dual value would not do: whole-number data often put the optimum on a kink, where the dual
    may be anything between the slopes on the two sides.
    """
    before, prices = _optimum(lp, deadline), {}
    for limit in limits:
        sides = {side: getattr(lp, side).copy() for side in limit.sides}
        for side in sides.values():
            side[limit.at] += limit.step
        after = _optimum(replace(lp, **sides), deadline)
        if before is not None and after is not None:
            saving = 0.0 if abs(before - after) <= 1e-13 * abs(before) else before - after
            prices[limit] = float(f"{saving / abs(limit.step):.6g}")
    return prices


def _optimum(lp: highs.LinearProgram, deadline: float) -> float | None:
    if (remaining := deadline - time.monotonic()) <= 0:
        return None
    try:
        result = highs.solve(lp, remaining)
    except SolverError:
        return None
    return result.objective if result.status == "optimal" else None
