"""Reads a Pyomo model into a `Formulation`. Pyomo is never on the path of a solve."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.core import expr
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import numeric_expr

from pts_engine.errors import InputError
from pts_engine.problems.algebra import Expression
from pts_engine.problems.formulation import Constraint, Domain, Formulation, Sense
from pts_engine.support.specification import require_distinct

_SIDES: tuple[tuple[str, Sense], ...] = (("_min", ">="), ("_max", "<="))
# Any other active component, such as a disjunction, would be lost without a word.
_READ = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)


def formulate(
    model: Any,
    *,
    decisions: Any,
    outcomes: Any,
    parameters: Any = (),
    labels: Mapping[str, str] | None = None,
) -> Formulation:
    """Read a concrete model of one scenario. Components may be scalar or indexed.

    `outcomes` and `parameters` are mutable `Param`s. Variables that are not among `decisions`
    are recourse.
    """
    _require_supported(model)
    variables = {v.name: v for v in model.component_data_objects(pyo.Var)}
    first_stage = [variable.name for variable in _members(model, decisions, pyo.Var, "decisions")]
    uncertain = list(_members(model, outcomes, pyo.Param, "outcomes"))
    adjustable = list(_members(model, parameters, pyo.Param, "parameters"))
    require_distinct("outcomes and parameters", (p.name for p in [*uncertain, *adjustable]))

    reader = _Reader(model, {id(symbol) for symbol in [*uncertain, *adjustable]})
    constraints = list(reader.constraints())
    domains = {name: reader.domain(variable, constraints) for name, variable in variables.items()}
    require_distinct("the constraints", (name for name, _ in constraints))
    first_domains = {name: domains.pop(name) for name in dict.fromkeys(first_stage)}
    return Formulation(
        outcomes={p.name: _set_domain(p.parent_component().domain) for p in uncertain},
        parameters={parameter.name: _default(parameter) for parameter in adjustable},
        decisions=first_domains,
        recourse=domains,
        objective=reader.objective(),
        constraints=dict(constraints),
        labels=labels or {},
    )


class _Reader:
    def __init__(self, model: Any, symbols: set[int]) -> None:
        self._model, self._symbols = model, symbols

    def objective(self) -> Expression:
        objectives = list(self._model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"The model needs one active objective, and has {len(objectives)}.")
        cost = self._read_part(objectives[0].name, objectives[0].expr)
        return cost if objectives[0].is_minimizing() else -cost

    def constraints(self) -> Iterator[tuple[str, Constraint]]:
        for row in self._model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = row.to_bounded_expression()
            left = self._read_part(row.name, body)
            if row.equality:
                yield row.name, Constraint(left - self._read_part(row.name, upper), "==")
                continue
            ranged = not (_unlimited(lower) or _unlimited(upper))
            for side, (suffix, sense) in zip((lower, upper), _SIDES, strict=True):
                if not _unlimited(side):
                    right = self._read_part(row.name, side)
                    yield row.name + suffix * ranged, Constraint(left - right, sense)

    def domain(self, variable: Any, constraints: list[tuple[str, Constraint]]) -> Domain:
        """A bound that holds an outcome or a parameter is added to the constraints instead."""
        name, whole = variable.name, variable.is_integer()
        if not (whole or variable.is_continuous()):
            raise InputError(f"{name!r} must be continuous, integer or binary.")
        if variable.fixed:
            return _domain(variable.value, variable.value, whole)
        floors, ceilings = [-math.inf], [math.inf]
        sides = zip(_SIDES, (variable.lower, variable.upper), (floors, ceilings), strict=True)
        for (suffix, sense), side, numbers in sides:
            for bound in (self._read_part(name, part) for part in _joined_bounds(side, sense)):
                if bound.constant:
                    numbers.append(sum(bound.terms.values()))
                else:
                    body = Expression.variable(name) - bound
                    constraints.append((name + suffix, Constraint(body, sense)))
        return _domain(max(floors), min(ceilings), whole)

    def _read_part(self, name: str, node: Any) -> Expression:
        try:
            return self._read(node)
        except InputError as error:
            raise InputError(f"{name!r} cannot be used: {error}.") from None
        except RecursionError:
            raise InputError(f"{name!r} is nested too deeply. Write it as one sum.") from None

    def _read(self, node: Any) -> Expression:
        if id(node) in self._symbols:
            return Expression.symbol(node.name)
        if not hasattr(node, "is_expression_type"):
            return Expression.number(node)
        if node.is_variable_type():
            if node.model() is not self._model:
                raise InputError(f"the variable {node.name!r} belongs to another model")
            return Expression.number(node.value) if node.fixed else Expression.variable(node.name)
        if not node.is_expression_type():
            return Expression.number(_default(node))
        parts = [self._read(argument) for argument in node.args]
        if node.is_named_expression_type() or isinstance(node, expr.SumExpression):
            return Expression.total(parts)
        if isinstance(node, expr.NegationExpression):
            return -parts[0]
        if isinstance(node, expr.ProductExpression):
            return parts[0] * parts[1]
        if isinstance(node, expr.DivisionExpression):
            return parts[0] / parts[1]
        if all(part.constant for part in parts):
            return Expression.number(pyo.value(node))
        if isinstance(node, expr.PowExpression) and parts[1].constant:
            return parts[0] ** sum(parts[1].terms.values())
        raise InputError(f"{_operation(node)!r} is not one of + - * /")


def _operation(node: Any) -> str:
    """A comparison, as within `Expr_if`, has no name."""
    try:
        return str(node.getname())
    except NotImplementedError:
        return str(node)[:80]


def _require_supported(model: Any) -> None:
    if not isinstance(model, pyo.Model) or not model.is_constructed():
        raise InputError("The model must be a ConcreteModel, or an instance of an AbstractModel.")
    for part in model.component_objects(active=True):
        if isinstance(part, ActiveComponent) and part.ctype not in _READ:
            raise InputError(
                f"{part.name!r} is a {part.ctype.__name__}, which cannot be exported. Restate it "
                "with linear constraints, or apply the Pyomo transformation that does."
            )


def _members(model: Any, marked: Any, kind: Any, role: str) -> Iterator[Any]:
    for each in marked if isinstance(marked, list | tuple) else [marked]:
        component = each.parent_component() if hasattr(each, "parent_component") else None
        if component is None or component.ctype is not kind or component.model() is not model:
            what = "Var" if kind is pyo.Var else "Param with mutable=True"
            raise InputError(f"{role} holds {str(each)[:80]!r}, which is no {what} of the model.")
        if kind is pyo.Param and not component.mutable:
            raise InputError(f"{role} holds {each.name!r}. Declare that Param with mutable=True.")
        yield from [each[key] for key in _keys(each)] if each.is_indexed() else [each]


def _keys(component: Any) -> Any:
    """An outcome needs no value, and Pyomo leaves a member without one out of its keys."""
    return component if len(component) else component.index_set()


def _default(parameter: Any) -> float:
    try:
        return float(parameter())
    except (TypeError, ValueError):
        raise InputError(f"{parameter.name!r} needs a number as its value") from None


def _joined_bounds(side: Any, sense: Sense) -> list[Any]:
    """Pyomo gives a stated bound and the domain's own as the tighter of the two."""
    if isinstance(
        side, numeric_expr.MaxExpression if sense == ">=" else numeric_expr.MinExpression
    ):
        return list(side.args)
    return [] if _unlimited(side) else [side]


def _unlimited(side: Any) -> bool:
    return side is None or (isinstance(side, float) and math.isinf(side))


def _set_domain(values: Any) -> Domain:
    lower, upper, step = values.get_interval() if hasattr(values, "get_interval") else (None,) * 3
    return _domain(lower, upper, step == 1)


def _domain(lower: float | None, upper: float | None, integer: bool) -> Domain:
    return Domain(
        -math.inf if lower is None else float(lower),
        math.inf if upper is None else float(upper),
        integer,
    )
