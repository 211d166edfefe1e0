"""What every kind of problem has. Other packages ask what a problem can do, and never its kind."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from pts_engine.inventory.curves import CostCurves, Coverage, OrderRules
from pts_engine.inventory.purchasing import Terms
from pts_engine.inventory.system import System
from pts_engine.problems.parameters import Parameter, Values
from pts_engine.problems.program import Program
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Bools, Floats, Ints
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


class Orders(Protocol):
    """A problem whose decisions are orders of stock. The cost of each is convex and piecewise
    linear in its size, which lets them be solved and explained without a general solver."""

    def curves(self, scenarios: Scenarios, values: Values, program: Program) -> CostCurves: ...

    def rules(self, values: Values, rows: int) -> OrderRules: ...

    def coverage(
        self, scenarios: Scenarios, values: Values, program: Program, item: int
    ) -> Coverage:
        """For one row."""


class BaseProblem(Specification):
    carries_stock: ClassVar[bool] = False
    """Whether a decision leaves stock to later periods, so that it has to be played."""
    complete_recourse: ClassVar[bool] = False
    """Whether every decision is sure to have a feasible second stage."""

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

    def findings(self, values: Values) -> Iterator[Finding]:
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

    @property
    def orders(self) -> Orders | None:
        return None

    @property
    def sharing_keys(self) -> Sequence[str]:
        """The keys in which rows of one period agree if they share limits."""
        return ()

    @property
    def shares_limits(self) -> bool:
        return False

    @property
    def purchasing_keys(self) -> Sequence[str] | None:
        """If lines are bought together: the keys and items' columns in which they then agree."""
        return None

    @property
    def needs_series(self) -> str | None:
        """What makes no sense without series, in the user's words."""
        return None

    @property
    def whole_units(self) -> bool:
        """Whether goods come only in whole units."""
        return False

    @property
    def forces_orders(self) -> bool:
        """Whether a row's minimums or stock may be more than its limits allow."""
        return False

    def require_setting(self, period: str, dated: bool, has_receipts: bool) -> None:
        """Raises InputError for terms that series of this period cannot have."""

    def unit_rates(self) -> Floats | None:
        """If the problem is a knapsack with the same numbers for every row: what a unit costs when
        it is ordered, unsold and unmet, as (3, items)."""
        return None

    def system(self, values: Values) -> System | None:
        """If it `carries_stock`: the terms and the stock of these rows."""
        return None

    def purchase_terms(self, values: Values) -> Terms | None:
        """If it has `purchasing_keys`: those of these rows' purchase orders."""
        return None

    def path_lengths(self, values: Values, program: Program) -> Ints:
        """How many periods of outcomes each row's decision depends on; or once for all."""
        return np.ones(1, np.int64)

    def critical_ratio(self, values: Values) -> Floats:
        """The quantiles of the outcomes that would decide, were there no limits."""
        return np.array([0.5])

    def service(self, values: Values, decisions: Floats, outcomes: Floats) -> Floats | None:
        """For orders that meet one period's demand: (rows, the units wanted, served and left)."""
        return None
