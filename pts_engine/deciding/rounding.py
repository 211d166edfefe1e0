"""Rounds the figures of a file of decisions, but never a decision past one of its limits."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pts_engine.deciding.decider import Decider
from pts_engine.deciding.prescription import Prescription
from pts_engine.features.inputs import Dicts
from pts_engine.inventory.curves import OrderRules
from pts_engine.problems.program import Domains
from pts_engine.solving.first_stage import FirstStage
from pts_engine.solving.recourse_check import RecourseCheck
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

DECIMALS = 2
"""Those of money, and finer than any forecast."""
SMALL_DIGITS = 3
"""The significant digits below 1, where the unit may be a tonne or a share of the whole."""
EXACT_DIGITS = 12
"""Beyond these lies only the noise of arithmetic, far within the solver's tolerance."""


def figure(cell: Any) -> Any:
    """A forecast or a cost, to the nearest. Other cells stay as they are."""
    if not (isinstance(cell, float) and math.isfinite(cell)):
        return cell
    return _written(_shortened(cell, round))


def rounded_decisions(
    decider: Decider,
    table: "Dicts | Table",
    answers: Sequence[Prescription],
    overrides: Mapping[str, float],
    items: Any = None,
) -> list[list[float]]:
    """For each of the model's decisions, its cells. Those that no rounding suits stay exact."""
    problem, program = decider.problem, decider.fitted.program
    amounts = np.array([list(each.decision.values()) for each in answers])
    amounts = _each(_exact, amounts.reshape(len(answers), len(program.decisions)))
    if problem.purchasing_keys is not None:  # Its lines have few digits, and must keep a minimum.
        return [list(map(_written, column)) for column in amounts.T.tolist()]
    parameters = decider.reader.parameters_of(table, overrides, items)
    if problem.orders:
        values = dict(zip(program.parameters, parameters.T, strict=True))
        amounts = _orders(problem.orders.rules(values, len(amounts)), amounts)
    else:
        amounts = _feasible(decider.solver, amounts, parameters)
    return [list(map(_written, column)) for column in amounts.T.tolist()]


def _orders(rules: OrderRules, amounts: Floats) -> Floats:
    """Down, since rows may share a capacity or a budget; but not off a pack, or below a minimum."""
    down = _each(_down, amounts)
    allowed = (rules.step == 0) & (down >= np.maximum(rules.lower, rules.least))
    # The rules were made without the calendar, so they cannot tell which days allow no order.
    upper = np.where(rules.upper > 0, rules.upper, np.inf)
    return np.clip(np.where(allowed, down, amounts), rules.lower, upper)


def _feasible(solver: Solver, amounts: Floats, parameters: Floats) -> Floats:
    """Each row to the nearest, down or up: the first of these that keeps all its constraints."""
    domains, tied = solver.program.decisions, solver.problem.tied_parameters()

    def limits_under(values: Floats) -> tuple[FirstStage, RecourseCheck | None]:
        sure = solver.problem.complete_recourse or solver.program.first_stage.all()
        return solver.at(values).first_stage, None if sure else RecourseCheck(solver.stages, values)

    limits = None if tied or not len(amounts) else limits_under(parameters[0])
    rounded = amounts.copy()
    for row, exact in enumerate(amounts):
        stage, recourse = limits or limits_under(parameters[row])
        for direction in (round, math.floor, math.ceil):
            tried = np.array([_shortened(amount, direction) for amount in exact.tolist()])
            if _keeps(stage, domains, exact, tried) and (
                not recourse or recourse.survives(exact, tried)
            ):
                rounded[row] = tried
                break
    return domains.project(rounded)


def _keeps(stage: FirstStage, domains: Domains, exact: Floats, tried: Floats) -> bool:
    """With no tolerance but for noise: the solver's would let a large limit be passed by cents."""
    used, before = (_each(_exact, stage.matrix @ each) for each in (tried, exact))
    kept = (np.minimum(stage.lower, before) <= used) & (used <= np.maximum(stage.upper, before))
    return bool(kept.all() and (domains.project(tried) == tried).all())


def _shortened(number: float, direction: Callable[[float], int]) -> float:
    if not (number := _exact(number)) % 1:
        return number
    scale: int = 10 ** max(DECIMALS, SMALL_DIGITS - 1 - math.floor(math.log10(abs(number))))
    return direction(_exact(number * scale)) / scale


def _down(number: float) -> float:
    return _shortened(number, math.floor)


def _exact(number: float) -> float:
    whole_digits = len(str(int(abs(number))))
    return round(number, max(EXACT_DIGITS - whole_digits, DECIMALS))


def _written(number: float) -> float:
    return int(number) if number.is_integer() else number


def _each(function: Callable[[float], float], numbers: Floats) -> Floats:
    return np.array(list(map(function, numbers.ravel().tolist()))).reshape(numbers.shape)
