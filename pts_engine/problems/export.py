"""Writes a Pyomo model as a `linear` problem, so that a server never runs the model's code."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from pts_engine.problems import parse_problem
from pts_engine.problems.algebra import Expression
from pts_engine.problems.formulation import Constraint, Domain
from pts_engine.problems.pyomo_bridge import formulate


def export_problem(
    model: Any, *, decisions: Any, outcomes: Any, parameters: Any = ()
) -> dict[str, Any]:
    """Turn a Pyomo model into a `linear` problem.

    `demand[north, 2]` is named `demand_north_2`, and a maximised objective becomes its negative.

    Args:
        model: A concrete Pyomo model of one scenario.
        decisions: The first-stage `Var`s; all others are recourse. Like the next two, it is a
            list of components, or of single members of them.
        outcomes: The mutable `Param`s that are uncertain.
        parameters: The mutable `Param`s that a request may override.

    Returns:
        The problem as plain JSON values, which `train` and `POST /train` take.

    Raises:
        InputError: The model is not a two-stage linear or mixed-integer program.
    """
    found = formulate(model, decisions=decisions, outcomes=outcomes, parameters=parameters)
    names = _plain_names([*found.outcomes, *found.parameters, *found.decisions, *found.recourse])
    rows = _plain_names(found.constraints)
    problem = {
        "kind": "linear",
        "outcomes": {names[n]: _declaration(d, -math.inf) for n, d in found.outcomes.items()},
        "parameters": {names[name]: value for name, value in found.parameters.items()},
        "decisions": {names[n]: _declaration(d, 0) for n, d in found.decisions.items()},
        "recourse": {names[n]: _declaration(d, 0) for n, d in found.recourse.items()},
        "minimize": _sum(found.objective, names),
        "constraints": {rows[n]: _comparison(c, names) for n, c in found.constraints.items()},
    }
    parse_problem(problem).compile()  # What a server would refuse is refused here.
    return problem


def _plain_names(names: Iterable[str]) -> dict[str, str]:
    """Names that the algebra allows. Where two would be the same, the later gets a number."""
    originals: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"\W+", "_", re.sub(r"\W+$|^\W+", "", name))
        plain = stem = stem if re.match(r"[^\W\d]", stem) else f"_{stem}"
        copies = 1
        while plain in originals:
            copies += 1
            plain = f"{stem}_{copies}"
        originals[plain] = name
    return {name: plain for plain, name in originals.items()}


def _declaration(domain: Domain, default_min: float) -> dict[str, Any]:
    if domain == Domain(0, 1, integer=True):
        return {"type": "binary"}
    fields: dict[str, Any] = {"type": "integer"} if domain.integer else {}
    if domain.lower != default_min:
        fields["min"] = domain.lower if math.isfinite(domain.lower) else None
    if math.isfinite(domain.upper):
        fields["max"] = domain.upper
    return fields


def _comparison(constraint: Constraint, names: Mapping[str, str]) -> str:
    """Variables on the left, and the rest on the right."""
    terms = constraint.body.terms
    left = Expression({term: value for term, value in terms.items() if term[0] is not None})
    return f"{_sum(left, names)} {constraint.sense} {_sum(left - constraint.body, names)}"


def _sum(expression: Expression, names: Mapping[str, str]) -> str:
    pieces = []
    for (variable, product), value in expression.terms.items():
        above = [names[name] for name, power in product for _ in range(power)]
        above += [] if variable is None else [names[variable]]
        below = [names[name] for name, power in product for _ in range(-power)]
        if abs(value) != 1 or not above:
            above.insert(0, repr(abs(value)).removesuffix(".0"))
        pieces.append(("- " if value < 0 else "+ ") + "/".join(["*".join(above), *below]))
    return " ".join(pieces).removeprefix("+ ") or "0"
