"""What every kind of problem has."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from pts_engine.problems.parameters import Parameter
from pts_engine.problems.program import Program
from pts_engine.support.arrays import Bools, Floats
from pts_engine.support.specification import Number, Specification

TimeLimit = Annotated[float, Field(strict=True, gt=0, le=600)]


class Risk(Specification):
    """Minimise (1 - weight) mean + weight CVaR of the total cost."""

    cvar: float = Field(strict=True, ge=0, lt=1)
    """The level: 0.8 averages the worst fifth of the costs."""
    weight: float = Field(strict=True, ge=0, le=1)


class Finding(NamedTuple):
    """Something amiss with some rows' parameters."""

    rows: Bools
    parameters: tuple[str, ...]
    text: str
    fatal: bool = True


class BaseProblem(Specification):
    risk: Risk | None = None
    time_limit: TimeLimit = 30
    """Seconds for one solve."""
    gap: float = Field(default=0, strict=True, ge=0, le=1)
    """The relative gap to the best bound at which an integer search may stop."""
    infeasible_cost: Number | None = None
    """The total cost charged for a row whose outcome leaves a decision no feasible recourse."""

    @abstractmethod
    def compile(self) -> Program: ...

    @abstractmethod
    def parameter_list(self) -> dict[str, Parameter]:
        """The compiled program's parameters, in its order."""

    @model_validator(mode="after")
    def _check_defaults(self) -> Self:
        for name, each in self.tied_parameters().items():
            if each.default is not None and not each.allows(each.default):
                raise ValueError(f"the default of {name} must be {each.expected}")
        return self

    def tied_parameters(self) -> dict[str, Parameter]:
        """Those that come from a column."""
        return {name: each for name, each in self.parameter_list().items() if each.column}

    def tieable_names(self) -> list[str]:
        """A column with one of these names was probably meant to be tied to the problem."""
        return list(self.parameter_list())

    def findings(self, values: Mapping[str, Floats]) -> Iterator[Finding]:
        """Checks that involve several parameters, given each one's value by row."""
        return iter(())

    @property
    def aversion(self) -> Risk | None:
        """The risk measure, unless it amounts to the mean."""
        return self.risk if self.risk and self.risk.weight > 0 and self.risk.cvar > 0 else None

    @property
    def separable(self) -> bool:
        """Whether the objective is a sum over outcomes, so that only their marginals matter."""
        return False
