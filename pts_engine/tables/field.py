"""One column of a table: its values, and the cells that they were read from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Self

import pandas as pd

from pts_engine.errors import InputError
from pts_engine.support.arrays import Ints
from pts_engine.support.specification import LARGEST_NUMBER
from pts_engine.tables.cells import Cells, own_type, zoned
from pts_engine.tables.columns import Column
from pts_engine.tables.dates import iso


@dataclass(frozen=True)
class Field:
    column: Column
    values: "pd.Series[Any]"
    """With a fault, the cells as they were written."""
    written: "pd.Series[Any] | None" = None
    """The cells, if the values are not simply those. A model may read them in its own way."""
    fault: str | None = None
    """Why the cells cannot be read. It is raised only if the column is used."""
    assumed: bool = False
    """The cells do not show the column's spelling, so one that a model remembers outranks it."""
    doubt: str | None = None
    """A warning about that assumption."""
    skipped: str | None = None
    """A warning about a few cells that could not be read, and whose values are missing."""

    @classmethod
    def read(cls, column: Column, cells: Cells) -> Self:
        try:
            values = cells.read(column)
        except InputError as error:
            if found := cells.without_junk(column):
                usable, warning = found
                if not (field := cls.read(column, usable)).fault:
                    return replace(field, written=cells.series, skipped=warning)
            return cls(column, cells.series, fault=str(error))
        as_written = own_type(cells.series) == column.type and not zoned(cells.series)
        return cls(column, values, None if as_written else cells.series)

    @property
    def cells(self) -> "pd.Series[Any]":
        return self.values if self.written is None else self.written

    def sound_values(self) -> "pd.Series[Any]":
        if self.fault:
            raise InputError(self.fault)
        return self.values

    def require_readable(self, row_numbers: Ints) -> None:
        """Raises InputError for the first cell that was skipped."""
        if self.skipped:
            Cells(self.cells, row_numbers).read(self.column)

    def json_values(self) -> list[Any]:
        return _json_values(self.values)

    def json_cells(self) -> list[Any]:
        """As they were written: `007` is not 7, and `NA` is not missing."""
        return _json_values(self.cells)

    def take(self, rows: Ints) -> Self:
        written = None if self.written is None else self.written.iloc[rows].reset_index(drop=True)
        return replace(self, values=self.values.iloc[rows].reset_index(drop=True), written=written)


def skipped_cells(fields: Iterable[Field]) -> tuple[str, ...]:
    return tuple(field.skipped for field in fields if field.skipped)


def _json_values(series: "pd.Series[Any]") -> list[Any]:
    return [
        None if missing else _json_value(value)
        for value, missing in zip(series.tolist(), series.isna(), strict=True)
    ]


def _json_value(value: Any) -> Any:
    if isinstance(value, datetime):
        return iso(value)
    if isinstance(value, float) and math.isfinite(value):
        return int(value) if value.is_integer() and abs(value) <= LARGEST_NUMBER else value
    return value if isinstance(value, str | int) else str(value)
