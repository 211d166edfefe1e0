"""Turns a long table (date, item, quantity) into a wide one, with a column for each item."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.errors import InputError, listing
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.specification import require_distinct
from pts_engine.tables.absent_dates import settle_absent_dates
from pts_engine.tables.columns import Column
from pts_engine.tables.field import Field
from pts_engine.tables.headers import PERIOD
from pts_engine.tables.limits import require_shape
from pts_engine.tables.matching import Matcher
from pts_engine.tables.options import TableOptions
from pts_engine.tables.part_spelling import DATE
from pts_engine.tables.table import Table
from pts_engine.tables.unusable import left_out


def pivot(table: Table, options: TableOptions) -> Table:
    """New columns come in the order of their first mention, as do rows unless dates are added."""
    if options.pivot_names is None:
        return table
    names, values = table.column(options.pivot_names), _values(table, options)
    keys = _keys(table, options, names, values)
    table = _with_places(table, keys, names)
    if options.pivot_duplicates in ("sum", "count"):
        table = _by_day(table, keys)
    zero = options.pivot_absent == "zero" or values is None  # No row is a count of 0.
    labels = table.read_as(names.as_key())
    rows = table.frame.groupby(keys, sort=False).ngroup().to_numpy()
    columns, items = labels.factorize()
    first_rows = np.unique(rows, return_index=True)[1]
    require_shape(len(first_rows), len(table.fields) - 2 + len(items))

    notes = list(table.notes)
    wide = np.full((len(first_rows), len(items)), 0.0 if zero else np.nan)
    places, quantities = _combined(table, rows * len(items) + columns, values, options)
    wide.flat[places] = quantities
    if (absent := wide.size - len(places)) and not zero:
        notes.append(
            f"{absent:,} pairs of {listing(keys)} and {names.name!r} have no row, so they are "
            "missing. If no row means none, set the option pivot_absent (--pivot-absent) to zero."
        )

    others = {f.column.name: f for f in table.fields if f.column not in (names, values)}
    per_key = {name: _per_key(field, rows, first_rows) for name, field in others.items()}
    if varying := [name for name, field in per_key.items() if field is None]:
        notes.append(
            f"The pivot left out {listing(varying)}, which can differ within one {listing(keys)}. "
            "To keep rows apart by a column, add it to the option pivot_keys (--pivot-keys)."
        )
    kept = [field for field in per_key.values() if field]
    _require_new(list(items), [field.column.name for field in kept])
    doubt = table.field(values.name).doubt if values else None
    spelling = values or Column("", "number")
    new = [
        Field(replace(spelling, name=item, type="number"), pd.Series(wide[:, at]), doubt=doubt)
        for at, item in enumerate(items)
    ]
    row_numbers = table.row_numbers[first_rows]
    pivoted = replace(table, fields=(*kept, *new), row_numbers=row_numbers, notes=tuple(notes))
    return settle_absent_dates(pivoted, keys, list(items), zero)


def _values(table: Table, options: TableOptions) -> Column | None:
    """The column that fills the new ones, or None if the rows are counted."""
    name = options.pivot_values or options.unpivot_values
    return table.column(name) if name and options.pivot_duplicates != "count" else None


def _keys(table: Table, options: TableOptions, names: Column, values: Column | None) -> list[str]:
    keys = [table.column(name).name for name in options.pivot_keys]
    if table.reshaping and table.reshaping.unpivot_values:
        keys = keys or list(filter(table.has, (DATE, PERIOD)))[:1]
    keys = keys or [c.name for c in table.columns if c.type == "date" and c != names]
    if not keys:
        raise InputError(
            "The table has no date column to pivot on. Name the columns that identify a row in "
            "the option pivot_keys (--pivot-keys)."
        )
    named = [*keys, *(column.name for column in (names, values) if column)]
    require_distinct("pivot_keys, pivot_names and pivot_values", named)
    return keys


def _by_day(table: Table, keys: list[str]) -> Table:
    """The table with days in place of the times of single sales, which no two rows would share."""
    fields, notes = {field.column.name: field for field in table.fields}, list(table.notes)
    for name in keys:
        field = fields[name]
        if field.column.type == "date" and not field.fault and _are_moments(field.values):
            fields[name] = Field(field.column, field.values.dt.normalize())
            notes.append(
                f"The times in {name!r} keep to no period, so the rows were added up by day. For "
                "shorter periods, round the times down, as to the hour."
            )
    return replace(table, fields=tuple(fields.values()), notes=tuple(notes))


def _are_moments(column: "pd.Series[Any]") -> bool:
    """Whether they fall anywhere in the day, unlike those of a meter or a timetable."""
    times = pd.DatetimeIndex(column.dropna().unique()).sort_values()
    if len(times) < 3 or (times == times.floor("5min")).all():
        return False
    return bool(times.diff().value_counts(normalize=True).iloc[0] <= 0.5)


def _with_places(table: Table, keys: list[str], names: Column) -> Table:
    """Without the few rows that lack a key or a name."""
    empty = table.frame[keys].assign(**{names.name: table.read_as(names.as_key())}).isna()
    if not (lacking := empty.any(axis=1).to_numpy()).any():
        return table
    numbers, name = table.row_numbers[lacking], empty[lacking].iloc[0].idxmax()
    fault = f"Row {numbers[0]}, column {name!r} is empty"
    remedy = "The pivot has no place for the row. Fill in the cell, or remove the row."
    note = left_out(numbers, len(table), fault, remedy)
    return replace(table.take(np.flatnonzero(~lacking)), notes=(*table.notes, note))


def _combined(
    table: Table, places: Ints, values: Column | None, options: TableOptions
) -> tuple[Ints, Floats]:
    """The places that have a row, and the quantity of each. One unknown part leaves it unknown."""
    if values is None:
        counted, counts = np.unique(places, return_counts=True)
        return counted, counts.astype(np.float64)
    rule = options.pivot_duplicates
    if rule == "error":
        for row in np.flatnonzero(pd.Index(places).duplicated())[:1]:
            earlier, later = table.row_numbers[[np.argmax(places == places[row]), row]]
            raise InputError(
                f"Rows {earlier} and {later} are duplicates: they have the same key and the same "
                f"{options.pivot_names!r}. Set the option pivot_duplicates (--pivot-duplicates) to "
                "sum, mean, first, last or count, or add the column that tells them apart to "
                "pivot_keys."
            )
    groups = table.read_as(Column(values.name, "number")).groupby(places)
    combined = groups.agg("first" if rule == "error" else rule, skipna=False)
    return combined.index.to_numpy(), combined.to_numpy()


def _per_key(field: Field, rows: Ints, first_rows: Ints) -> Field | None:
    """The field with one cell for each key, or None if a key has two different ones."""
    codes = field.values.factorize()[0]
    filled = np.flatnonzero(codes >= 0)
    chosen = first_rows.copy()
    keys, first_filled = np.unique(rows[filled], return_index=True)
    chosen[keys] = filled[first_filled]
    return field.take(chosen) if (codes[filled] == codes[chosen[rows[filled]]]).all() else None


def _require_new(items: list[str], columns: list[str]) -> None:
    for item in filter(Matcher(columns).find, items):
        raise InputError(f"The pivot would make a second column {item!r}. Rename the first.")
