"""What the newsvendor and replenishment have in common: orders of stock within shared limits."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, StrictBool

from pts_engine.inventory.curves import LIMITS
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import (
    AS_NUMBER,
    EITHER,
    AmountOrColumn,
    Parameter,
    Tied,
    Values,
)
from pts_engine.support.arrays import Floats
from pts_engine.support.specification import LARGEST_NUMBER, Name

SMALLEST_PACK = 1e-6
"""An order is counted in packs, and the count of smaller ones would lose its precision."""

PackSize = Annotated[
    Annotated[float, Field(strict=True, ge=SMALLEST_PACK, le=LARGEST_NUMBER), AS_NUMBER] | Tied,
    EITHER,
]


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

    @property
    def sharing_keys(self) -> Sequence[str]:
        return self.shared_by or ()

    @property
    def shares_limits(self) -> bool:
        return self.shared_by is not None and bool(self._limit_parameters())

    @property
    def whole_units(self) -> bool:
        return self.integer

    @property
    def needs_series(self) -> str | None:
        return None if self.shared_by is None else "shared_by"

    def _limit_parameters(self) -> dict[str, Parameter]:
        stated = {name: getattr(self, name) for name in LIMITS}
        return {name: Parameter(most) for name, most in stated.items() if most is not None}

    def _limits(self, values: Values, rows: int) -> Floats:
        return np.array([values.get(name, np.full(rows, np.inf)) for name in LIMITS])
