"""Rounds what `pts prescribe` writes, but never a decision past one of its limits."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pts_engine.features.inputs import as_rows
from pts_engine.features.parameters import read_parameters
from pts_engine.problems.orders import OrderingProblem
from pts_engine.problems.program import Domains
from pts_engine.problems.shipment import Shipment
from pts_engine.solving.first_stage import FirstStage
from pts_engine.support.arrays import Floats

if TYPE_CHECKING:
    from pts_engine.model import MetaPolicy, Prescription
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
    model: "MetaPolicy",
    table: "Table",
    answers: Sequence["Prescription"],
    overrides: Mapping[str, float],
) -> list[list[float]]:
    """For each of the model's decisions, its cells. Those that no rounding suits stay exact."""
    problem, series = model.problem, model.fitted.series
    spelling = (series.featurizer.layout.encoder if series else model.fitted.encoder).outcome
    amounts = np.array([[each.decision[name] for name in model.decisions] for each in answers])
    amounts = _each(_exact, amounts.reshape(len(answers), len(model.decisions)))
    parameters = read_parameters(problem, as_rows(table), spelling, overrides=overrides)[0]
    if isinstance(problem, OrderingProblem):
        amounts = _orders(problem, amounts, parameters)
    # A shipment can always be topped up. Other recourse may need all of a decision.
    elif isinstance(problem, Shipment) or model.fitted.program.first_stage.all():
        amounts = _feasible(model, amounts, parameters, overrides)
    return [list(map(_written, column)) for column in amounts.T.tolist()]


def _orders(problem: OrderingProblem, amounts: Floats, parameters: Floats) -> Floats:
    """Down, since rows may share a capacity or a budget; but not off a pack, or below a minimum."""
    values = dict(zip(problem.parameter_list(), parameters.T, strict=True))
    rules, down = problem.rules(values, len(amounts)), _each(_down, amounts)
    allowed = (rules.step == 0) & (down >= np.maximum(rules.lower, rules.least))
    return np.clip(np.where(allowed, down, amounts), rules.lower, rules.upper)


def _feasible(
    model: "MetaPolicy", amounts: Floats, parameters: Floats, overrides: Mapping[str, float]
) -> Floats:
    """Each row to the nearest, down or up: the first of these that keeps all its constraints."""
    solver, domains = model.solver(None, None), model.fitted.program.decisions
    tied = bool(model.problem.tied_parameters())
    limits = None if tied else model.solver(overrides, None).first_stage
    rounded = amounts.copy()
    for row, exact in enumerate(amounts):
        stage = limits or solver.at(parameters[row]).first_stage
        for direction in (round, math.floor, math.ceil):
            tried = np.array([_shortened(amount, direction) for amount in exact.tolist()])
            if _keeps(stage, domains, exact, tried):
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
