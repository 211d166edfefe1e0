"""What the newsvendor and replenishment have in common: orders of stock within shared limits.

The cost of an order is convex and piecewise linear in its size. Both problems state their costs
and limits in the arrays below, which is all that their shortcut needs.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import AS_NUMBER, EITHER, AmountOrColumn, Parameter, Tied
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats
from pts_engine.support.specification import LARGEST_NUMBER, Name

LIMITS = ("capacity", "budget")
SMALLEST_PACK = 1e-6

PackSize = Annotated[
    Annotated[float, Field(strict=True, ge=SMALLEST_PACK, le=LARGEST_NUMBER), AS_NUMBER] | Tied,
    EITHER,
]
Values = Mapping[str, Floats]
"""Each parameter's value, by row."""


class CostCurves(NamedTuple):
    """An item's order q costs `slope * q + sum(rises * max(q - breaks, 0))`."""

    constant: Floats
    """(rows,): the cost of ordering nothing."""
    slope: Floats
    """(rows, items)"""
    breaks: Floats
    rises: Floats
    """(rows, items, breaks). Neither is ever negative."""

    def at(self, orders: Floats) -> Floats:
        beyond = np.maximum(orders[:, :, None] - self.breaks, 0)
        by_item = self.slope * orders + (self.rises * beyond).sum(axis=2)
        total: Floats = self.constant + by_item.sum(axis=1)
        return total


class OrderRules(NamedTuple):
    """Which orders are allowed. Arrays are (rows, items) unless they say otherwise."""

    lower: Floats
    upper: Floats
    step: Floats
    """An order is a multiple of this, or any amount where it is 0."""
    least: Floats
    """An order is nothing, or at least this."""
    use: Floats
    """(limits, rows, items): what one unit takes of each of `LIMITS`."""
    taken: Floats
    """(limits, rows): what the stock takes of them already."""
    limits: Floats
    """(limits, rows), infinite where there is none."""


class OrderingProblem(BaseProblem):
    capacity: AmountOrColumn | None = None
    """The limit on total storage; a parameter."""
    budget: AmountOrColumn | None = None
    """The limit on total purchase cost; a parameter."""
    integer: StrictBool = False
    """Order whole units."""
    shared_by: list[Name] | None = Field(default=None, max_length=20)
    """Keys of the series. The rows of one period that agree in them share the capacity and the
    budget; with an empty list, all of the period's rows do. By default each row has its own."""

    @abstractmethod
    def curves(self, scenarios: Scenarios, values: Values) -> CostCurves: ...

    @abstractmethod
    def rules(self, values: Values, rows: int) -> OrderRules: ...

    @property
    def shares_limits(self) -> bool:
        return self.shared_by is not None and bool(self._limit_parameters())

    @property
    def stock_may_overflow(self) -> bool:
        """Whether stock beyond the capacity only rules out ordering, rather than any decision."""
        return False

    def _limit_parameters(self) -> dict[str, Parameter]:
        stated = {name: getattr(self, name) for name in LIMITS}
        return {name: Parameter(most) for name, most in stated.items() if most is not None}

    def _limits(self, values: Values, rows: int) -> Floats:
        return np.array([values.get(name, np.full(rows, np.inf)) for name in LIMITS])
