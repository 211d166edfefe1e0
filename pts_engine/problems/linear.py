"""Any two-stage linear or mixed-integer program, written as algebra."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Discriminator, Field, Tag, model_validator

from pts_engine.errors import InputError
from pts_engine.problems.algebra import Expression
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.formulation import Constraint, Domain, Formulation, Sense
from pts_engine.problems.parameters import AS_NUMBER, NumberOrColumn, Parameter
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
"""Room for a generated model, while bounding the time that checking a request can take."""

Part = TypeVar("Part")

Bound = Annotated[
    Annotated[Number, AS_NUMBER] | Annotated[str, Tag("<text>")],
    Discriminator(lambda value: "<text>" if isinstance(value, str) else "<number>"),
]


class _Quantity(Specification):
    min: Bound | None = None
    max: Bound | None = None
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
        """Without the bounds that are algebra. Those become constraints."""
        lower = -math.inf if self.min is None or isinstance(self.min, str) else self.min
        upper = math.inf if self.max is None or isinstance(self.max, str) else self.max
        if self.type == "binary":
            lower, upper = max(lower, 0), min(upper, 1)
        return Domain(lower, upper, self.type != "continuous").tightened()


class Variable(_Quantity):
    min: Bound | None = 0.0
    """A number, or algebra in the parameters. `null` leaves it unbounded below."""


class Outcome(_Quantity):
    min: Number | None = None
    max: Number | None = None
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
    minimize: str | None = None
    """The total cost: numbers and names with `+ - * /` and brackets."""
    maximize: str | None = None
    """In place of `minimize`. Every cost that is reported is then its negative."""
    constraints: dict[Name, str] = Field(default_factory=dict, max_length=10_000)
    """Each compares two such expressions with `<=`, `>=` or `==`, or is a range of three."""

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
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("give the objective as either minimize or maximize")
        texts = dict([self._objective]) | {repr(n): t for n, t in self.constraints.items()}
        texts |= {repr(name): text for name, _, _, text in self._algebraic_bounds()}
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
        goal, text = self._objective
        objective = _read(f"The objective ({goal})", parser.expression, text)
        constraints = [
            (name + end, constraint)
            for name, text in self.constraints.items()
            for end, constraint in _read(
                f"The constraint {name!r}", parser.comparisons, text
            ).items()
        ]
        constraints += self._bounds_as_constraints(parser)
        require_distinct(
            "the constraints, with the ends of ranges and bounds", (name for name, _ in constraints)
        )
        return Formulation(
            outcomes={name: outcome.domain for name, outcome in self.outcomes.items()},
            parameters={name: each.placeholder for name, each in self.parameter_list().items()},
            decisions={name: variable.domain for name, variable in self.decisions.items()},
            recourse={name: variable.domain for name, variable in self.recourse.items()},
            objective=objective if goal == "minimize" else -objective,
            constraints=dict(constraints),
            labels=self._columns(),
        ).compile()

    @property
    def _objective(self) -> tuple[str, str]:
        if self.maximize is not None:
            return "maximize", self.maximize
        return "minimize", self.minimize or ""

    def _algebraic_bounds(self) -> Iterator[tuple[str, str, Sense, str]]:
        """Each one's name as a constraint, its variable, its sense and its text."""
        for name, variable in (self.decisions | self.recourse).items():
            if isinstance(variable.min, str):
                yield f"{name}.min", name, ">=", variable.min
            if isinstance(variable.max, str):
                yield f"{name}.max", name, "<=", variable.max

    def _bounds_as_constraints(self, parser: Parser) -> Iterator[tuple[str, Constraint]]:
        for name, variable, sense, text in self._algebraic_bounds():
            bound = _read(f"The bound {name}", parser.expression, text)
            used = {each for each, _ in bound.terms if each}
            if variable in self.decisions:
                used |= {s for _, product in bound.terms for s, _ in product if s in self.outcomes}
            if used:
                raise InputError(
                    f"The bound {name} holds {min(used)!r}, which is not known when {variable!r} "
                    "is chosen. Write it as a constraint."
                )
            yield name, Constraint(Expression.variable(variable) - bound, sense)

    def _columns(self) -> dict[str, str]:
        return {name: outcome.column or name for name, outcome in self.outcomes.items()}


def _read(subject: str, parse: Callable[[str], Part], text: str) -> Part:
    try:
        return parse(text)
    except InputError as error:
        stop = "" if str(error).endswith("?") else "."
        raise InputError(f"{subject} cannot be used: {error}{stop}") from None
