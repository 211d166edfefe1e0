"""Builds a typed table from cells, and reshapes it as the options say."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa
from pydantic import TypeAdapter

from pts_engine.errors import InputError
from pts_engine.support.specification import parse
from pts_engine.tables.blanks import blanks_as_zeros
from pts_engine.tables.cells import Cells
from pts_engine.tables.date_parts import join_date_parts
from pts_engine.tables.field import skipped_cells
from pts_engine.tables.headers import PERIOD, period_headers
from pts_engine.tables.inference import dash_notes, infer_fields
from pts_engine.tables.matching import Matcher
from pts_engine.tables.options import TableOptions
from pts_engine.tables.part_spelling import DATE, has_parts
from pts_engine.tables.pivot import pivot
from pts_engine.tables.source import Source
from pts_engine.tables.table import Table, find_column
from pts_engine.tables.totals import find_totals
from pts_engine.tables.unpivot import unpivot

MANY_ROWS = 50_000
"""From here on, it pays to go through the columns side by side."""

_OPTIONS = TypeAdapter(TableOptions)
_RESHAPING = {
    "blanks",
    "date_parts",
    *(name for name in TableOptions.model_fields if "pivot" in name),
}


def as_table(
    data: Table | Source | pd.DataFrame | Sequence[Mapping[str, Any]],
    options: TableOptions | Mapping[str, Any] | None = None,
) -> Table:
    """Type the columns of a DataFrame or a list of rows, or apply options to a table."""
    options = parse(_OPTIONS, options or {})
    if isinstance(data, Table):
        table = _read_again(data, options)
    elif isinstance(data, Source):
        table = _of_source(data, options)
    elif isinstance(data, pd.DataFrame):
        table = _of_source(Source.of_frame(data), options)
    elif isinstance(data, Iterable) and not isinstance(data, str | bytes | Mapping):
        table = _of_source(Source.of_records(list(data)), options)
    else:
        raise InputError("Give a DataFrame or a list of rows. `read_table` reads a file.")
    return _reshaped(table, options)


def reshaped_like(table: Table, reshaping: TableOptions | None, weekly: bool = False) -> Table:
    """Reshape a later table as an earlier one was, if it is still in that one's original layout.

    Args:
        table: The later table.
        reshaping: The earlier table's `reshaping`.
        weekly: Whether the earlier table's dates were weeks.

    Returns:
        The table after the steps that it still lacks. One that has the reshaped columns already,
        or neither layout (as a request with no quantities has), comes back unchanged.

    Raises:
        InputError: It is in the original layout, but cannot be reshaped.
    """
    if reshaping is None:
        return table
    steps, values = reshaping_steps(reshaping), reshaping.pivot_values or reshaping.unpivot_values
    if reshaping.unpivot_values and not _has_periods_as_columns(table, reshaping.unpivot_values):
        del steps["unpivot_values"]
        steps = steps | {"pivot_values": values} if reshaping.pivot_names else {}
    if reshaping.pivot_names and "unpivot_values" not in steps:
        counted = reshaping.pivot_duplicates == "count"
        if not (table.has(reshaping.pivot_names) and (counted or table.has(values or ""))):
            steps = {}
    if "unpivot_values" not in steps:  # A request has the parts of its date too.
        steps["date_parts"] = (
            reshaping.date_parts if has_parts(table.has, reshaping.date_parts) else []
        )
    return _reshaped(table, TableOptions(**steps), weekly)


def _has_periods_as_columns(table: Table, values: str) -> bool:
    if any(map(table.has, (values, DATE, PERIOD))):
        return False
    return period_headers([column.name for column in table.columns], TableOptions()) is not None


def reshaping_steps(options: TableOptions | None) -> dict[str, Any]:
    return options.model_dump(include=_RESHAPING, exclude_defaults=True) if options else {}


def _reshaped(table: Table, options: TableOptions, weekly: bool = False) -> Table:
    if not (steps := reshaping_steps(options)):
        return table
    table = replace(table, reshaping=TableOptions(**reshaping_steps(table.reshaping) | steps))
    if options.unpivot_values:
        table = unpivot(table, options.unpivot_values, options)
    if options.date_parts:
        table = join_date_parts(table, options.date_parts, weekly)
    if options.blanks == "zero" and options.pivot_duplicates != "count":
        table = blanks_as_zeros(table, options.pivot_values or options.unpivot_values)
    return pivot(table, options)


def _of_source(source: Source, options: TableOptions) -> Table:
    matcher = Matcher(source.cells)
    declared = {find_column(name, source.cells, matcher) for name in options.categories}
    columns = {name: Cells(cells, source.row_numbers) for name, cells in source.cells.items()}
    if len(source.row_numbers) >= MANY_ROWS:
        with ThreadPoolExecutor(pa.cpu_count()) as threads:
            list(threads.map(Cells.prepare, columns.values()))
    fields = infer_fields(columns, options, {*declared, *source.categories}, source.delimiter)
    notes = source.notes
    if source.may_have_totals:
        totals, said = find_totals(fields, columns, source.row_numbers)
        notes += tuple(said)
        if totals.any():  # Their labels and sums must have no say in the types.
            return _of_source(replace(source.without(totals), notes=notes), options)
    if options.blanks == "missing":
        notes += tuple(dash_notes(fields))
    return Table(tuple(fields), source.row_numbers, notes + skipped_cells(fields))


def _read_again(table: Table, options: TableOptions) -> Table:
    """Only the columns that the options bear on."""
    declared = {table.column(name).name for name in options.categories}
    stated = {"number": options.decimal, "date": options.date_order}
    before = {field.column.name: field for field in table.fields}
    columns = {
        name: Cells(field.cells, table.row_numbers)
        for name, field in before.items()
        if name in declared or stated.get(field.column.type)
    }
    fields = {field.column.name: field for field in infer_fields(columns, options, declared)}
    if not fields:
        return table
    outdated = skipped_cells(before[name] for name in fields)
    notes = (
        *(note for note in table.notes if note not in outdated),
        *skipped_cells(fields.values()),
    )
    return replace(table, fields=tuple((before | fields).values()), notes=notes)
