"""Any two-stage linear or mixed-integer program, written as algebra."""

import math
import re
from collections.abc import Callable
from typing import Literal, Self, TypeVar

from pydantic import Field, model_validator

from pts_engine.errors import InputError
from pts_engine.problems.algebra import Expression
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.formulation import Domain, Formulation
from pts_engine.problems.parameters import NumberOrColumn, Parameter
from pts_engine.problems.parsing import NAME, Parser
from pts_engine.problems.program import Program
from pts_engine.support.specification import (
    LARGEST_NUMBER,
    Name,
    Number,
    Specification,
    require_distinct,
)

MAX_CHARACTERS = 1_000_000

Part = TypeVar("Part")


class _Quantity(Specification):
    min: Number | None = None
    max: Number | None = None
    type: Literal["continuous", "integer", "binary"] = "continuous"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.domain.lower > self.domain.upper:
            raise ValueError(
                f"no {self.type} value lies between min ({self.min}) and max ({self.max})"
            )
        return self

    @property
    def domain(self) -> Domain:
        lower = -math.inf if self.min is None else self.min
        upper = math.inf if self.max is None else self.max
        if self.type == "binary":
            lower, upper = max(lower, 0), min(upper, 1)
        return Domain(lower, upper, self.type != "continuous").tightened()


class Variable(_Quantity):
    min: Number | None = 0
    """`null` leaves it unbounded below."""


class Outcome(_Quantity):
    column: Name | None = None
    """The column that holds it. By default, its name."""


class Linear(BaseProblem):
    kind: Literal["linear"] = "linear"
    outcomes: dict[Name, Outcome] = Field(min_length=1, max_length=1000)
    parameters: dict[Name, NumberOrColumn] = Field(default_factory=dict, max_length=1000)
    """Defaults, which a request for a decision may override."""
    decisions: dict[Name, Variable] = Field(min_length=1, max_length=2000)
    """Chosen before the outcomes are known."""
    recourse: dict[Name, Variable] = Field(default_factory=dict, max_length=20_000)
    """Chosen after the outcomes are known."""
    minimize: str
    """The total cost: numbers and names with `+ - * /` and brackets."""
    constraints: dict[Name, str] = Field(default_factory=dict, max_length=10_000)
    """Each compares two such expressions with `<=`, `>=` or `==`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        """The algebra is read only on compiling, which a server leaves to another process."""
        names = [*self.outcomes, *self.parameters, *self.decisions, *self.recourse]
        for name in names:
            if not re.fullmatch(NAME, name):
                raise ValueError(
                    f"{name!r} cannot be a name: use letters, digits and _, and do not start with "
                    "a digit. An outcome's column may be called anything"
                )
        require_distinct("outcomes, parameters, decisions and recourse", names)
        require_distinct("the outcomes' columns", self._columns().values())
        texts = {"minimize": self.minimize} | {repr(n): t for n, t in self.constraints.items()}
        if (size := sum(map(len, texts.values()))) > MAX_CHARACTERS:
            raise ValueError(
                f"the algebra has {size:,} characters, and the limit is {MAX_CHARACTERS:,}. "
                f"The longest text is {max(texts, key=lambda name: len(texts[name]))}"
            )
        return self

    def parameter_list(self) -> dict[str, Parameter]:
        return {name: Parameter(each, -LARGEST_NUMBER) for name, each in self.parameters.items()}

    def compile(self) -> Program:
        parser = Parser(
            {name: Expression.symbol(name) for name in [*self.outcomes, *self.parameters]}
            | {name: Expression.variable(name) for name in [*self.decisions, *self.recourse]}
        )
        return Formulation(
            outcomes={name: outcome.domain for name, outcome in self.outcomes.items()},
            parameters={name: each.placeholder for name, each in self.parameter_list().items()},
            decisions={name: variable.domain for name, variable in self.decisions.items()},
            recourse={name: variable.domain for name, variable in self.recourse.items()},
            objective=_read("The objective (minimize)", parser.objective, self.minimize),
            constraints={
                name: _read(f"The constraint {name!r}", parser.constraint, text)
                for name, text in self.constraints.items()
            },
            labels=self._columns(),
        ).compile()

    def _columns(self) -> dict[str, str]:
        return {name: outcome.column or name for name, outcome in self.outcomes.items()}


def _read(subject: str, parse: Callable[[str], Part], text: str) -> Part:
    try:
        return parse(text)
    except InputError as error:
        stop = "" if str(error).endswith("?") else "."
        raise InputError(f"{subject} cannot be used: {error}{stop}") from None
