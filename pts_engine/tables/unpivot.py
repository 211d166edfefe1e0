"""Turns a table whose columns are periods into a long one, with a row for each of their cells."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.errors import InputError, listing
from pts_engine.tables.cells import Cells, standardize
from pts_engine.tables.columns import Column
from pts_engine.tables.dates import YEARS
from pts_engine.tables.field import Field, skipped_cells
from pts_engine.tables.headers import period_headers
from pts_engine.tables.limits import require_shape
from pts_engine.tables.matching import fold
from pts_engine.tables.options import TableOptions
from pts_engine.tables.part_names import PART_NAMES
from pts_engine.tables.part_spelling import DATE
from pts_engine.tables.table import Table
from pts_engine.tables.totals import sums_up


def unpivot(table: Table, name: str, options: TableOptions) -> Table:
    """The other columns, then the period, then the values under `name`."""
    names = [column.name for column in table.columns]
    if (headers := period_headers(names, options)) is None:
        raise InputError(
            "The option unpivot_values is set, but no column is named after a period, such as "
            f"2024-03, 2024-03-31 or 12; a day needs its year. The columns are {listing(names)}."
        )
    periods = [table.field(each) for each in headers.names]
    others = [table.field(each) for each in names if each not in headers.names]
    require_shape(len(table) * len(periods), len(others) + 2)
    rows, columns = np.divmod(np.arange(len(table) * len(periods)), len(periods))
    times = headers.periods.take(columns)
    if headers.lack_year and (year := next(filter(_holds_years, others), None)):
        others = [field for field in others if field is not year]
        months = 12 * (year.values.to_numpy()[rows] - 1970) + times.values.to_numpy() - 1
        starts = months.astype(np.int64).astype("M8[M]").astype("M8[us]")
        times = Field(Column(DATE, "date"), pd.Series(starts))
    _require_new([times.column.name, name], others)

    values = _stacked(table, periods, name)
    notes = (
        *(note for note in table.notes if note not in skipped_cells(periods)),
        *skipped_cells([values]),
        f"Each row became {len(periods):,} rows, for the columns from {headers.names[0]!r} to "
        f"{headers.names[-1]!r}. Later messages count these new rows, from 1.",
    )
    if totals := _totals(others, values, len(periods)):
        notes += (f"The total or mean over the periods in {listing(totals)} was left out.",)
    kept = [field.take(rows) for field in others if field.column.name not in totals]
    fields = (*kept, times, values)
    return replace(table, fields=fields, row_numbers=np.arange(1, len(rows) + 1), notes=notes)


def _holds_years(field: Field) -> bool:
    named = fold(field.column.name) in PART_NAMES["year"]
    return named and field.column.type == "number" and bool(field.values.isin(YEARS).all())


def _require_new(added: Sequence[str], others: Sequence[Field]) -> None:
    taken = {fold(field.column.name) for field in others}
    for name in added:
        if fold(name) in taken:
            raise InputError(
                f"The option unpivot_values would make a second column {name!r}. Rename the first, "
                "or give the values another name."
            )
        taken.add(fold(name))


def _stacked(table: Table, periods: Sequence[Field], name: str) -> Field:
    """The cells row by row, in the type and spelling that most of their columns have."""
    filled = Counter(replace(f.column, name=name) for f in periods if f.values.notna().any())
    column = filled.most_common(1)[0][0] if filled else Column(name, "number")
    fields = [
        field
        if field.column.type == column.type
        else Field.read(
            replace(column, name=field.column.name), Cells(field.cells, table.row_numbers)
        )
        for field in periods
    ]
    cells = _row_by_row([field.cells for field in fields])
    fault = next((field.fault for field in fields if field.fault), None)
    if fault or skipped_cells(fields):  # What is much in one period may be little in the table.
        whole = Field.read(column, Cells(cells, table.row_numbers.repeat(len(fields))))
        return whole if whole.skipped else Field(column, cells, fault=fault or whole.fault)
    return Field(
        column,
        _row_by_row([field.values for field in fields]),
        cells if any(field.written is not None for field in fields) else None,
        assumed=any(field.assumed for field in fields),
        doubt=next((field.doubt for field in fields if field.doubt), None),
    )


def _row_by_row(columns: Sequence["pd.Series[Any]"]) -> "pd.Series[Any]":
    places = np.arange(len(columns) * len(columns[0])).reshape(len(columns), -1)
    return standardize(pd.concat(columns, ignore_index=True).iloc[places.T.ravel()])


def _totals(others: Sequence[Field], values: Field, periods: int) -> list[str]:
    """Such a column would give away the outcomes that it adds up."""
    if values.fault or values.column.type != "number":
        return []
    terms = values.values.to_numpy().reshape(-1, periods)
    numbers = (field for field in others if field.column.type == "number" and not field.fault)
    return [field.column.name for field in numbers if sums_up(field, terms)]
