"""A table, or a request's list of dicts, read one column at a time without pandas."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from pts_engine.errors import InputError
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.specification import LARGEST_NUMBER
from pts_engine.tables.columns import Column, ColumnType, Value
from pts_engine.tables.matching import Matcher

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

Dicts = Sequence[Mapping[str, Any]]
CellReader = Callable[[Any], Value]


class Notice(NamedTuple):
    """A warning about some rows, by their position."""

    rows: Ints
    text: str

    def summary(self, row_numbers: Ints) -> str:
        if len(self.rows) == len(row_numbers):
            return self.text
        rest = f" and {len(self.rows) - 1:,} more" if len(self.rows) > 1 else ""
        return f"Row {row_numbers[self.rows[0]]}{rest}: {self.text}"


class Columns(Protocol):
    @property
    def row_numbers(self) -> Ints: ...

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def whole(self) -> int:
        """The number of rows; for a partition, of the whole table."""

    def find(self, name: str) -> str | None:
        """The column that a name stands for."""

    def numbers(self, column: Column, read: CellReader | None = None) -> Floats:
        """NaN where a value is missing."""

    def distinct(self, column: Column, read: CellReader | None = None) -> tuple[Ints, list[Any]]:
        """Each row's place in the list of distinct values; -1 where it is missing."""

    def flags(self, name: str) -> Bools:
        """Where a column is true, or a number other than zero."""

    def require_readable(self, name: str) -> None:
        """A few unreadable cells may count as missing, but not where a decision obeys them."""


def as_columns(data: "Dicts | Table") -> Columns:
    return _DictColumns(data) if isinstance(data, Sequence) else _TableColumns(data)


class _TableColumns:
    def __init__(self, table: "Table") -> None:
        self._table, self.row_numbers = table, table.row_numbers
        self.names = [column.name for column in table.columns]
        self._matcher, self.whole = Matcher(self.names), table.whole or len(table)

    def find(self, name: str) -> str | None:
        return self._matcher.find(name)

    def numbers(self, column: Column, read: CellReader | None = None) -> Floats:
        return self._table.read_as(column).to_numpy(np.float64, na_value=np.nan)

    def distinct(self, column: Column, read: CellReader | None = None) -> tuple[Ints, list[Any]]:
        codes, values = self._table.read_as(column).factorize()
        return codes, values.tolist()

    def flags(self, name: str) -> Bools:
        kind: ColumnType = "number" if self._table.column(name).type == "number" else "boolean"
        return np.nan_to_num(self.numbers(Column(name, kind))).astype(bool)

    def require_readable(self, name: str) -> None:
        self._table.field(name).require_readable(self.row_numbers)


class _DictColumns:
    def __init__(self, rows: Dicts) -> None:
        self._rows, self.row_numbers = rows, np.arange(1, len(rows) + 1)
        self.whole = len(rows)

    @cached_property
    def names(self) -> list[str]:
        return list({str(key): None for row in self._rows for key in row})

    def find(self, name: str) -> str | None:
        return name if name in self.names else Matcher(self.names).find(name)

    def numbers(self, column: Column, read: CellReader | None = None) -> Floats:
        cells = list(self._cells(column.name))
        if {*map(type, cells)} <= {int, float} and column.type == "number":
            with suppress(OverflowError):
                if (np.abs(numbers := np.array(cells, np.float64)) <= LARGEST_NUMBER).all():
                    return numbers
        codes, values = self.distinct(column, read)
        return np.array([*values, np.nan], np.float64)[codes]

    def distinct(self, column: Column, read: CellReader | None = None) -> tuple[Ints, list[Any]]:
        places: dict[tuple[type, Any], int] = {}
        codes, values = [], list[Any]()
        for at, cell in enumerate(self._cells(column.name)):
            key = type(cell), (repr(cell) if isinstance(cell, list | dict) else cell)
            if key not in places:
                try:
                    value = (read or column.read)(cell)
                except ValueError as error:
                    raise InputError(f"Row {at + 1}, column {column.name!r} {error}.") from None
                places[key] = -1 if value is None else len(values)
                values += [] if value is None else [value]
            codes.append(places[key])
        return np.array(codes, np.int64), values

    def flags(self, name: str) -> Bools:
        def read(cell: Any) -> Value:
            with suppress(ValueError):
                return Column(name, "number").read(cell)
            return Column(name, "boolean").read(cell)

        return np.nan_to_num(self.numbers(Column(name, "boolean"), read)).astype(bool)

    def require_readable(self, name: str) -> None:
        """None is ever skipped."""

    def _cells(self, name: str) -> Iterator[Any]:
        key = self.find(name) or name
        return (row.get(key) for row in self._rows)
