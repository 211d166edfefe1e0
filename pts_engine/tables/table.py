"""A table whose columns have known types."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import pandas as pd

from pts_engine.errors import InputError, suggestion
from pts_engine.tables.columns import Column, ColumnType, Value

_DTYPES: dict[ColumnType, Any] = {
    "number": "float64",
    "boolean": "boolean",
    "category": "str",
    "date": "datetime64[us]",
}


@dataclass(frozen=True)
class Table:
    columns: tuple[Column, ...]
    frame: pd.DataFrame
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: "Table | pd.DataFrame | Sequence[Mapping[str, Any]]") -> "Table":
        if isinstance(data, Table):
            return data
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(list(data), dtype=object)
        typed = [_typed(str(name), cells.reset_index(drop=True)) for name, cells in frame.items()]
        return cls(
            tuple(column for column, _ in typed),
            pd.DataFrame({column.name: cells for column, cells in typed}),
        )

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, name: str) -> Column:
        for column in self.columns:
            if column.name == name:
                return column
        known = (column.name for column in self.columns)
        raise InputError(f"The table has no column {name!r}. {suggestion(name, known)}")

    def read_as(self, column: Column) -> "pd.Series[Any]":
        """The cells of the column of that name, read as the given column would read them."""
        own = self.column(column.name)
        cells = self.frame[own.name]
        return cells if own.type == column.type else _read(column, cells)

    def to_parquet(self) -> bytes:
        frame = self.frame.copy(deep=False)
        description = {"columns": list(map(asdict, self.columns)), "warnings": self.warnings}
        frame.attrs = {"table": json.dumps(description)}
        return frame.to_parquet(index=False)

    @classmethod
    def from_parquet(cls, content: bytes) -> Self:
        frame = pd.read_parquet(io.BytesIO(content))
        description = json.loads(frame.attrs.pop("table"))
        columns = tuple(Column(**column) for column in description["columns"])
        return cls(columns, frame, tuple(description["warnings"]))


def _typed(name: str, cells: "pd.Series[Any]") -> tuple[Column, "pd.Series[Any]"]:
    """The type that most cells have. A cell that does not have it is then an error."""
    sample = cells.dropna().head(1000).tolist()
    candidates: tuple[ColumnType, ...] = ("number", "date")
    if sample and all(str(cell).lower() in ("true", "false") for cell in sample):
        candidates = ("boolean",)
    column = Column(name, "category")
    for candidate in (Column(name, kind) for kind in candidates):
        if 2 * sum(_reads(candidate, cell) for cell in sample) >= len(sample):
            column = candidate
            break
    return column, _read(column, cells)


def _reads(column: Column, cell: Any) -> bool:
    try:
        column.read(cell)
    except ValueError:
        return False
    return True


def _read(column: Column, cells: "pd.Series[Any]") -> "pd.Series[Any]":
    values: list[Value] = []
    for row, (cell, missing) in enumerate(zip(cells, cells.isna(), strict=True), start=1):
        try:
            values.append(None if missing else column.read(cell))
        except ValueError as error:
            raise InputError(f"Row {row}, column {column.name!r} {error}.") from None
    return pd.Series(values, dtype=_DTYPES[column.type])
