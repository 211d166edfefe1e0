"""Rows as a table, and a table as rows."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pts_engine.errors import InputError
from pts_engine.tables.building import as_table
from pts_engine.tables.limits import require_shape
from pts_engine.tables.matching import Matcher
from pts_engine.tables.options import ReadOptions
from pts_engine.tables.reading import read_even_if_empty
from pts_engine.tables.table import Table

_SPELLING = {"encoding", "delimiter", "decimal", "date_order"}


def read_beside(file: Path, options: ReadOptions) -> Table:
    """A table beside the sales, which may have no rows. It is spelt as the `options` say, but has
    a layout of its own."""
    try:
        return read_even_if_empty(
            file, options.model_dump(include=_SPELLING, exclude_defaults=True)
        )
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None


def as_dicts(table: Table, values: Sequence[str]) -> list[dict[str, Any]]:
    """The rows, for a process without pandas. All columns but the `values` stay as written, since
    the label `007` is not 7."""
    is_value = Matcher(values).find
    columns = {
        each.column.name: each.json_values() if is_value(each.column.name) else each.json_cells()
        for each in table.fields
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
