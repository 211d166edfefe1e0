"""Joins columns such as `year` and `month`, or `day` and `time`, into one column of dates."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.errors import InputError, listing
from pts_engine.support.arrays import number_rows
from pts_engine.support.specification import require_distinct
from pts_engine.tables.cells import Cells
from pts_engine.tables.columns import Column
from pts_engine.tables.dates import full_year
from pts_engine.tables.field import Field, skipped_cells
from pts_engine.tables.headers import DATE
from pts_engine.tables.part_names import part_named
from pts_engine.tables.table import Table
from pts_engine.tables.weeks import date_field

_FOLLOWING = {
    None: "year",
    "year": "month",
    "month": "day",
    "day": "hour",
    DATE: "hour",
    "hour": "minute",
}
"""The part that a column is if its name does not tell, by the one before it."""
_DAYS = ({DATE}, {"year", "month", "day"})
_PERIODS = ({"year"}, {"year", "quarter"}, {"year", "month"}, {"year", "week"})
_WHOLE = [
    *_PERIODS,
    *_DAYS,
    *(day | time for day in _DAYS for time in ({"hour"}, {"hour", "minute"})),
]


def join_date_parts(table: Table, names: Sequence[str]) -> Table:
    """The date comes first, in place of its parts. It is missing where one of them is."""
    parts = _parts([table.field(name) for name in names])
    joined = [field.column.name for field in parts.values()]
    if table.has(DATE) and table.column(DATE).name not in joined:
        raise InputError(
            f"The option date_parts would make a second column {DATE!r}. Rename the first."
        )
    codes, texts = zip(*(_texts(table, field).factorize() for field in parts.values()), strict=True)
    first, places = number_rows(np.column_stack(codes))
    spelt = [
        None
        if min(row) < 0
        else _spelt({p: t[c] for p, t, c in zip(parts, texts, row, strict=True)})
        for row in np.column_stack(codes)[first].tolist()
    ]
    cells = Cells(pd.Series(pd.array(spelt, dtype="str").take(places)), table.row_numbers)
    order = parts[DATE].column.date_order if DATE in parts else None
    dates = date_field(Column(DATE, "date", date_order=order), cells)
    if dates.fault:
        dates = replace(
            dates, fault=f"{dates.fault} The option date_parts joined it from {_roles(parts)}."
        )
    others = (field for field in table.fields if field.column.name not in joined)
    return replace(table, fields=(dates, *others), notes=table.notes + skipped_cells([dates]))


def _parts(fields: Sequence[Field]) -> dict[str, Field]:
    require_distinct("date_parts", names := [field.column.name for field in fields])
    parts: dict[str, Field] = {}
    for field in fields:
        part = DATE if field.column.type == "date" else part_named(field.column.name)
        part = part or _FOLLOWING.get(next(reversed(parts), None), "")
        if part == "month" and not part_named(field.column.name) and (field.values == 52).any():
            part = "week"
        parts[part] = field
    if len(parts) < len(fields) or set(parts) not in _WHOLE:
        raise InputError(
            f"The option date_parts cannot make a date of {listing(names)}. Give a year and its "
            "quarter, month or week; a year, a month and a day; or a date. A time, or an hour and "
            "a minute, may follow a day."
        )
    return parts


def _roles(parts: Mapping[str, Field]) -> str:
    return ", ".join(f"the {part} in {field.column.name!r}" for part, field in parts.items())


def _texts(table: Table, field: Field) -> "pd.Series[Any]":
    if (column := field.column).type == "date" and not field.fault:
        return pd.Series(field.values.dt.strftime("%Y-%m-%d"), dtype="str")
    numeric = column.type == "number" and not (column.unit or field.fault)
    cells = Cells(field.values if numeric else field.cells, table.row_numbers)
    return cells.read(Column(column.name, "category"))


def _spelt(parts: Mapping[str, str]) -> str:
    """As ISO 8601 has it. What is no number stays as it is: `Jan` and `Q1` can be read so."""

    def numbered(part: str, mark: str = "", digits: int = 2) -> str:
        return mark + parts[part].zfill(digits) if parts[part].isdecimal() else parts[part]

    if DATE in parts:
        text = parts[DATE]
    else:
        text = parts["year"]
        with suppress(ValueError):
            text = str(full_year(text.zfill(2)))
        marks = {"quarter": ("Q", 1), "month": ("", 2), "week": ("W", 2), "day": ("", 2)}
        within = [numbered(part, *mark) for part, mark in marks.items() if part in parts]
        text = "-".join([text, *(within or ["01"])])
    if "hour" not in parts:
        return text
    minute = numbered("minute") if "minute" in parts else "00"
    return f"{text} {numbered('hour')}" + f":{minute}" * parts["hour"].isdecimal()
