"""A table whose columns have known types."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pts_engine.errors import InputError, listing, suggestion
from pts_engine.support.arrays import Ints
from pts_engine.tables import stored
from pts_engine.tables.cells import Cells
from pts_engine.tables.columns import Column
from pts_engine.tables.field import Field, skipped_cells
from pts_engine.tables.layouts import layout_advice
from pts_engine.tables.matching import Matcher
from pts_engine.tables.options import TableOptions


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A column that cannot be read raises its error when it is used, and not before."""

    fields: tuple[Field, ...]
    row_numbers: Ints
    """What the user calls each row: its row in a spreadsheet, or its place in a list from 1."""
    notes: tuple[str, ...] = ()
    reshaping: TableOptions | None = None
    """The options that reshaped it, such as those of a pivot, if any did."""
    whole: int | None = None
    """Of a partition: the rows of the whole table, of which a few may be unusable."""

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __repr__(self) -> str:
        types = {column.name: column.type for column in self.columns}
        return f"<Table of {len(self):,} rows: {types}>"

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        return tuple(field.column for field in self.fields)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The values. A column with a fault holds its cells as they were written."""
        values = {field.column.name: field.values for field in self.fields}
        return pd.DataFrame(values, index=pd.RangeIndex(len(self)), copy=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = {field.column.name: field.doubt for field in self.fields if field.doubt}
        # Those about numbers are all about the decimal mark.
        numbers = [name for name in doubts if self._by_name[name].column.type == "number"]
        if others := numbers[1:]:
            doubts[numbers[0]] += f" The same goes for {listing(others)}."
        # A column may have come from another table, without that one's notes.
        skipped = (note for note in skipped_cells(self.fields) if note not in self.notes)
        return (
            *self.notes,
            *skipped,
            *(doubt for name, doubt in doubts.items() if name not in others),
        )

    @property
    def faults(self) -> tuple[str, ...]:
        return tuple(field.fault for field in self.fields if field.fault)

    def has(self, name: str) -> bool:
        return self._matcher.find(name) is not None

    def field(self, name: str) -> Field:
        if not self.has(name) and (advice := layout_advice(self.fields, name)):
            raise InputError(f"The table has no column {name!r}, {advice}")
        return self._by_name[find_column(name, self._by_name, self._matcher)]

    def column(self, name: str) -> Column:
        return self.field(name).column

    def read_as(self, column: Column) -> "pd.Series[Any]":
        """The values under a model's column: of its type, and in its spelling wherever this
        table does not show its own."""
        field = self.field(column.name)
        found = field.column
        relative = column.notation or column.zone or found.zone
        if found.type == column.type == "date" and found != column and relative:
            # A short table may not show what its codes mean, and its times may be another zone's.
            column = replace(
                column,
                date_order=(None if field.fault else found.date_order) or column.date_order,
                monthly=found.monthly or column.monthly,
                notation=found.notation or column.notation,
            )
        elif found.type == column.type != "category":
            shown = (found.decimal or found.date_order) and not (field.assumed or field.fault)
            if shown or not (column.decimal or column.date_order):
                return field.sound_values()
            column = replace(
                column,
                unit=found.unit or column.unit,
                monthly=found.monthly or column.monthly,
                notation=found.notation,
            )
        elif (found.type, column.type) == ("boolean", "number"):
            return field.sound_values().astype("float64")
        elif found == column:
            return field.sound_values()
        cells = Cells(field.cells, self.row_numbers)
        if field.skipped and found.type == column.type:
            cells = cells.without(field.values.isna().to_numpy())
        return cells.read(replace(column, name=found.name))

    def keys_in(self, name: str) -> "pd.Series[Any]":
        """The values of a column that names things, where a label such as `NA` is not missing."""
        field = self.field(name)
        labels = field.column.type == "category" or (field.skipped and field.column.type != "date")
        return self.read_as(field.column.as_key()) if labels else field.values

    def doubts_under(self, columns: Iterable[Column]) -> list[str]:
        """The doubts that a model's columns leave open: those about an unknown decimal mark."""
        unsettled = (self.field(c.name) for c in columns if c.type == "number" and not c.decimal)
        return [f.doubt for f in unsettled if f.doubt and f.column.type == "number"]

    def take(self, rows: Ints) -> Self:
        fields = tuple(field.take(rows) for field in self.fields)
        return replace(self, fields=fields, row_numbers=self.row_numbers[rows])

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """The values of tables that have the same columns, one below the other."""
        fields = tuple(
            replace(
                pieces[0],
                values=pd.concat([each.values for each in pieces], ignore_index=True),
                written=None,
                fault=next((each.fault for each in pieces if each.fault), None),
            )
            for pieces in zip(*(part.fields for part in parts), strict=True)
        )
        numbers = np.concatenate([part.row_numbers for part in parts])
        return replace(parts[0], fields=fields, row_numbers=numbers)

    def records(self) -> list[dict[str, Any]]:
        """The rows as JSON values, with dates in ISO form."""
        columns = [field.json_values() for field in self.fields]
        return [dict(zip(self._by_name, row, strict=True)) for row in zip(*columns, strict=True)]

    def to_parquet(self) -> bytes:
        return stored.dump(self.fields, self.row_numbers, self.notes, self.reshaping)

    @classmethod
    def from_parquet(cls, content: bytes, rows: range | None = None) -> Self:
        """The inverse of `to_parquet`, for all rows or some."""
        return cls(*stored.load(content, rows))

    @cached_property
    def _by_name(self) -> dict[str, Field]:
        return {field.column.name: field for field in self.fields}

    @cached_property
    def _matcher(self) -> Matcher:
        return Matcher(self._by_name)


def find_column(name: str, known: Iterable[str], matcher: Matcher) -> str:
    if (found := matcher.find(name)) is None:
        raise InputError(f"The table has no column {name!r}. {suggestion(name, known)}")
    return found
