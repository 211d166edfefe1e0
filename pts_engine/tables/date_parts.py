"""Joins columns such as `year` and `month`, or `day` and `time`, into one column of dates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.errors import InputError
from pts_engine.support.arrays import number_rows
from pts_engine.support.specification import require_distinct
from pts_engine.tables.cells import Cells
from pts_engine.tables.columns import Column
from pts_engine.tables.field import Field, skipped_cells
from pts_engine.tables.part_spelling import DATE, parts_of, spelt
from pts_engine.tables.table import Table
from pts_engine.tables.weeks import date_field


def join_date_parts(table: Table, names: Sequence[str], weekly: bool = False) -> Table:
    """The date comes first, in place of its parts. It is missing where one of them is. `weekly`
    says that a model has weeks, which a short table may not show."""
    parts = _parts(table, names, weekly)
    joined = [field.column.name for field in parts.values()]
    if table.has(DATE) and table.column(DATE).name not in joined:
        raise InputError(
            f"The option date_parts would make a second column {DATE!r}. Rename the first."
        )
    codes, texts = zip(*(_texts(table, field).factorize() for field in parts.values()), strict=True)
    first, places = number_rows(np.column_stack(codes))
    joined_texts = [
        None
        if min(row) < 0
        else spelt({p: t[c] for p, t, c in zip(parts, texts, row, strict=True)})
        for row in np.column_stack(codes)[first].tolist()
    ]
    cells = Cells(pd.Series(pd.array(joined_texts, dtype="str").take(places)), table.row_numbers)
    order = parts[DATE].column.date_order if DATE in parts else None
    dates = date_field(Column(DATE, "date", date_order=order), cells)
    if dates.fault:
        dates = replace(
            dates, fault=f"{dates.fault} The option date_parts joined it from {_roles(parts)}."
        )
    others = (field for field in table.fields if field.column.name not in joined)
    return replace(table, fields=(dates, *others), notes=table.notes + skipped_cells([dates]))


def _parts(table: Table, names: Sequence[str], weekly: bool) -> dict[str, Field]:
    require_distinct("date_parts", names := [table.column(name).name for name in names])
    parts = parts_of(
        names,
        lambda name: table.column(name).type == "date",
        lambda name: (weekly and len(names) == 2) or bool((table.field(name).values == 52).any()),
    )
    return {part: table.field(name) for part, name in parts.items()}


def _roles(parts: Mapping[str, Field]) -> str:
    return ", ".join(f"the {part} in {field.column.name!r}" for part, field in parts.items())


def _texts(table: Table, field: Field) -> "pd.Series[Any]":
    if (column := field.column).type == "date" and not field.fault:
        return pd.Series(field.values.dt.strftime("%Y-%m-%d"), dtype="str")
    numeric = column.type == "number" and not (column.unit or field.fault)
    cells = Cells(field.values if numeric else field.cells, table.row_numbers)
    return cells.read(Column(column.name, "category"))
