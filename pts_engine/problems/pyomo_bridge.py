"""Reads a Pyomo model into a `Formulation`. Pyomo is never on the path of a solve."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.core import expr

from pts_engine.errors import InputError
from pts_engine.problems.algebra import Expression
from pts_engine.problems.formulation import Constraint, Domain, Formulation


def formulate(
    model: Any,
    *,
    decisions: Iterable[Any],
    outcomes: Iterable[Any],
    parameters: Iterable[Any] = (),
    labels: Mapping[str, str] | None = None,
) -> Formulation:
    """Read a concrete model of one scenario. Components may be scalar or indexed.

    `outcomes` and `parameters` are mutable `Param`s. Variables that are not among `decisions`
    are recourse.
    """
    first_stage = {variable.name: _variable_domain(variable) for variable in _members(decisions)}
    uncertain, adjustable = list(_members(outcomes)), list(_members(parameters))
    reader = _Reader({id(symbol) for symbol in [*uncertain, *adjustable]})
    return Formulation(
        outcomes={p.name: _set_domain(p.parent_component().domain) for p in uncertain},
        parameters={parameter.name: float(pyo.value(parameter)) for parameter in adjustable},
        decisions=first_stage,
        recourse={
            variable.name: _variable_domain(variable)
            for variable in model.component_data_objects(pyo.Var)
            if variable.name not in first_stage
        },
        objective=reader.objective(model),
        constraints=dict(reader.constraints(model)),
        labels=labels or {},
    )


class _Reader:
    def __init__(self, symbols: set[int]) -> None:
        self._symbols = symbols

    def objective(self, model: Any) -> Expression:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"The model needs one active objective, and has {len(objectives)}.")
        cost = self._read_part(objectives[0].name, objectives[0].expr)
        return cost if objectives[0].is_minimizing() else -cost

    def constraints(self, model: Any) -> Iterator[tuple[str, Constraint]]:
        for row in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = (
                None if side is None else self._read_part(row.name, side)
                for side in row.to_bounded_expression()
            )
            assert body is not None
            if row.equality and upper is not None:
                yield row.name, Constraint(body - upper, "==")
                continue
            ranged = lower is not None and upper is not None
            if lower is not None:
                yield row.name + "_min" * ranged, Constraint(body - lower, ">=")
            if upper is not None:
                yield row.name + "_max" * ranged, Constraint(body - upper, "<=")

    def _read_part(self, name: str, node: Any) -> Expression:
        try:
            return self._read(node)
        except InputError as error:
            raise InputError(f"{name!r} cannot be used: {error}.") from None

    def _read(self, node: Any) -> Expression:
        if id(node) in self._symbols:
            return Expression.symbol(node.name)
        if not hasattr(node, "is_expression_type"):
            return Expression.number(node)
        if node.is_variable_type():
            return Expression.variable(node.name)
        if not node.is_expression_type():
            return Expression.number(pyo.value(node))
        parts = [self._read(argument) for argument in node.args]
        if node.is_named_expression_type() or isinstance(node, expr.SumExpression):
            return Expression.total(parts)
        if isinstance(node, expr.NegationExpression):
            return -parts[0]
        if isinstance(node, expr.ProductExpression):
            return parts[0] * parts[1]
        if isinstance(node, expr.DivisionExpression):
            return parts[0] / parts[1]
        if all(term == (None, ()) for part in parts for term in part.terms):
            return Expression.number(pyo.value(node))
        raise InputError(f"{node.getname()!r} is not one of + - * /")


def _members(components: Iterable[Any]) -> Iterator[Any]:
    for component in components:
        yield from component.values() if component.is_indexed() else [component]


def _variable_domain(variable: Any) -> Domain:
    lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
    return _domain(lower, upper, variable.is_integer())


def _set_domain(values: Any) -> Domain:
    lower, upper, step = values.get_interval() if hasattr(values, "get_interval") else (None,) * 3
    return _domain(lower, upper, step == 1)


def _domain(lower: float | None, upper: float | None, integer: bool) -> Domain:
    return Domain(
        -math.inf if lower is None else lower, math.inf if upper is None else upper, integer
    )
