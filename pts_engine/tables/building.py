"""Builds a typed table from cells, and reshapes it as the options say."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from pydantic import TypeAdapter

from pts_engine.errors import InputError
from pts_engine.support.specification import parse
from pts_engine.tables.cells import Cells
from pts_engine.tables.inference import dash_notes, infer_fields
from pts_engine.tables.matching import Matcher
from pts_engine.tables.options import TableOptions
from pts_engine.tables.pivot import pivot
from pts_engine.tables.source import Source
from pts_engine.tables.table import Table, find_column
from pts_engine.tables.totals import find_totals

_OPTIONS = TypeAdapter(TableOptions)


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
    return pivot(table, options)


def _of_source(source: Source, options: TableOptions) -> Table:
    matcher = Matcher(source.cells)
    declared = {find_column(name, source.cells, matcher) for name in options.categories}
    columns = {name: Cells(cells, source.row_numbers) for name, cells in source.cells.items()}
    fields = infer_fields(columns, options, {*declared, *source.categories}, source.delimiter)
    notes = source.notes
    if source.may_have_totals:
        totals, said = find_totals(fields, source.row_numbers)
        notes += tuple(said)
        if totals.any():  # Their labels and sums must have no say in the types.
            return _of_source(replace(source.without(totals), notes=notes), options)
    return Table(tuple(fields), source.row_numbers, (*notes, *dash_notes(fields)))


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
    return replace(table, fields=tuple((before | fields).values())) if fields else table
