"""How a supplier's terms are written: lead times, days for orders and deliveries, and minimums."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field, Tag

from pts_engine.inventory.schedule import day_name
from pts_engine.problems.parameters import AS_NUMBER, EITHER, AmountOrColumn, FromColumn, Tied
from pts_engine.support.specification import Name, Specification

LONGEST_WAIT = 366
"""For a lead time or a review period: a year of days."""


class Chances(Specification):
    """In place of a lead time: each order draws its own, so orders may overtake."""

    chances: list[AmountOrColumn] = Field(min_length=1, max_length=LONGEST_WAIT + 1)
    """Of 0, 1, 2 and more periods. They add up to 1."""


class DaysColumn(Specification):
    """In place of days: each row brings its own, such as `Mon, Thu`. An empty cell is every day."""

    column: Name


class PurchaseOrderTerms(Specification):
    """Makes one order of a period's lines that agree in some keys, or columns of the items."""

    by: list[Name] = Field(max_length=20)
    """Such as the vendor and the store. With an empty list, all lines are one order."""
    cost: AmountOrColumn = 0
    """For each order that is placed."""
    min_value: AmountOrColumn = 0
    """An order is nothing, or worth at least this at its lines' `cost`."""
    max_size: AmountOrColumn | None = None
    """The most that its lines' `storage` may add up to."""


def _form(value: Any) -> str:
    if isinstance(value, Chances) or (isinstance(value, dict) and "chances" in value):
        return "<chances>"
    return "<column>" if isinstance(value, dict | FromColumn) else "<number>"


def _days_form(value: Any) -> str:
    return "<column>" if isinstance(value, dict | DaysColumn) else "<days>"


_Whole = Annotated[int, Field(strict=True), AS_NUMBER]
_Day = Annotated[str, BeforeValidator(day_name)]
Periods = Annotated[_Whole | Tied, EITHER]
LeadTime = Annotated[_Whole | Tied | Annotated[Chances, Tag("<chances>")], Discriminator(_form)]
Days = Annotated[
    Annotated[list[_Day], Field(min_length=1, max_length=7), Tag("<days>")]
    | Annotated[DaysColumn, Tag("<column>")],
    Discriminator(_days_form),
]
