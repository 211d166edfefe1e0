"""Adds the columns of a second file, such as a list of products, to a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.errors import InputError, listing
from pts_engine.features.inputs import as_columns
from pts_engine.features.labels import Labels
from pts_engine.planning.roles import has_periods_as_columns, role_of
from pts_engine.support.arrays import Ints, number_rows
from pts_engine.tables.building import as_table
from pts_engine.tables.columns import Column
from pts_engine.tables.field import Field
from pts_engine.tables.table import Table

SOLD_OUT = "sold_out"


def joined(table: Table, other: Table, on: Sequence[str]) -> Table:
    """Matches rows by those of the columns `on` that the other has. The table's own cells stay."""
    if has_periods_as_columns(other):
        other = _unpivoted(other)
    if not (shared := [name for name in on if other.has(name)]):
        raise InputError(
            f"The second file needs a column that says what each row is about: {listing(on)}. It "
            f"has {listing(column.name for column in other.columns)}."
        )
    places = matching_rows(table, other, shared)
    fields = [_taken(each, places) for each in other.fields if not table.has(each.column.name)]
    notes = [*table.notes]
    if len(lacking := np.flatnonzero(places < 0)):
        row = table.take(lacking[:1]).records()[0]
        example = ", ".join(f"{name} {row[table.column(name).name]!r}" for name in shared)
        notes.append(f"The second file has nothing for {len(lacking):,} rows, such as {example}.")
    return replace(table, fields=(*table.fields, *fields), notes=tuple(notes))


def matching_rows(table: Table, other: Table, names: Sequence[str]) -> Ints:
    """For each row, that of the other table which agrees in these columns, or -1."""
    codes = np.column_stack([_codes(table, other, name) for name in names])
    first, cells = number_rows(codes)
    ours, theirs = cells[: len(table)], cells[len(table) :]
    places = np.full(len(first), -1)
    places[theirs] = np.arange(len(other))
    for row in np.flatnonzero(places[theirs] != np.arange(len(other)))[:1]:
        raise InputError(
            f"Rows {other.row_numbers[row]} and {other.row_numbers[places[theirs[row]]]} of the "
            f"second file have the same {' and '.join(names)}. Keep one."
        )
    return np.asarray(places[ours])


def with_sold_out(table: Table, flag: str = SOLD_OUT) -> Table:
    """Adds the opposite of a column that says what was in stock, unless the table has the flag."""
    flags = (each for each in table.fields if not each.fault and each.column.type != "category")
    source = next((each for each in flags if role_of(each.column.name) == "available"), None)
    if source is None or table.has(flag) or not source.values.dropna().isin([0, 1]).all():
        return table
    values = (source.values == 0).fillna(False).astype("boolean")
    note = f"A row counts as sold out where {source.column.name!r} is no."
    added = Field(Column(flag, "boolean"), values)
    return replace(table, fields=(*table.fields, added), notes=(*table.notes, note))


def _unpivoted(other: Table) -> Table:
    """Yes and no for each period say what was in stock."""
    flags = sum(column.type == "boolean" for column in other.columns) > len(other.columns) / 2
    return as_table(other, {"unpivot_values": "in_stock" if flags else "second_file"})


def _codes(table: Table, other: Table, name: str) -> Ints:
    """Of the table's rows and then of the other's. Equal labels have equal codes."""
    dated = table.column(name).type == "date"
    column = table.column(name) if dated else table.column(name).as_key()
    (ours, labels), (theirs, others) = (
        as_columns(each).distinct(column) for each in (table, other)
    )
    known = Labels([str(each) for each in labels])
    places = np.array([*(known.place_of(str(each)) for each in others), -1])
    places = np.where(places < 0, len(labels) + np.arange(len(places)), places)
    return np.append(ours, places[theirs]) + 1


def _taken(field: Field, places: Ints) -> Field:
    def cells(series: "pd.Series[Any]") -> "pd.Series[Any]":
        return series.reindex(places).reset_index(drop=True)

    written = None if field.written is None else cells(field.written)
    return replace(field, values=cells(field.values), written=written)
