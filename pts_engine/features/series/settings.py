"""What a user says of a table of series."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, TypeAdapter, model_validator

from pts_engine.support.specification import Name, Specification, parse, require_distinct
from pts_engine.tables.periods import PeriodName


class Series(Specification):
    """Says that a table holds a row for each series and period, such as each store and day."""

    keys: list[Name] = Field(max_length=10)
    """The columns that name a series. Empty for a table that is one series."""
    period: PeriodName | None = None
    """Finer rows are added up. By default, what the times show; whole numbers count periods."""
    horizon: int = Field(default=1, strict=True, ge=1, le=400)
    """How many periods past the last known outcome will be asked."""
    sold_out: Name | None = None
    """A column that is true or not zero where the outcome is only a lower bound."""
    repeated: Literal["error", "sum", "count"] = "error"
    """What to do with several rows for a series and period."""
    absent: Literal["missing", "zero"] = "missing"
    """What it means that a series has no row for a period, once it has begun."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct("series.keys", self.keys)
        return self


_ADAPTER = TypeAdapter(Series)


def parse_series(series: Series | Mapping[str, Any]) -> Series:
    return parse(_ADAPTER, series)
