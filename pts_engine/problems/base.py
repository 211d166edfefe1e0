"""What every kind of problem has."""

from abc import abstractmethod
from typing import Annotated

from pydantic import Field

from pts_engine.problems.program import Program
from pts_engine.support.specification import Number, Specification

TimeLimit = Annotated[float, Field(strict=True, gt=0, le=600)]


class Risk(Specification):
    """Minimise (1 - weight) mean + weight CVaR of the total cost."""

    cvar: float = Field(strict=True, ge=0, lt=1)
    """The level: 0.8 averages the worst fifth of the costs."""
    weight: float = Field(strict=True, ge=0, le=1)


class BaseProblem(Specification):
    risk: Risk | None = None
    time_limit: TimeLimit = 30
    """Seconds for one solve."""
    infeasible_cost: Number | None = None
    """The total cost charged for a row whose outcome leaves a decision no feasible recourse."""

    @abstractmethod
    def compile(self) -> Program: ...

    @property
    def aversion(self) -> Risk | None:
        """The risk measure, unless it amounts to the mean."""
        return self.risk if self.risk and self.risk.weight > 0 and self.risk.cvar > 0 else None

    @property
    def separable(self) -> bool:
        """Whether the objective is a sum over outcomes, so that only their marginals matter."""
        return False
