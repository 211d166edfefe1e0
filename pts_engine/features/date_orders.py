"""Settles dates such as 03/04/2025 by what a model knows, where their table does not show how."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple, get_args

import numpy as np

from pts_engine.errors import InputError, listing
from pts_engine.features.inputs import Columns, Dicts, as_columns
from pts_engine.support.arrays import Ints
from pts_engine.tables.columns import Column
from pts_engine.tables.dates import iso
from pts_engine.tables.options import DateOrder
from pts_engine.tables.periods import Period

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

NEAR_DAYS = 14
"""Swapping a day and its month moves a date by about twice as much, or more."""

Window = tuple[float, float]
"""The first and the last period in which a column's dates are expected."""


class Reading(NamedTuple):
    order: DateOrder
    dates: dict[str, list[datetime]]
    """By column, of the cells that other readings take otherwise."""

    def within(self, period: Period, windows: Mapping[str, Window]) -> bool:
        def fits(periods: Ints, window: Window) -> bool:
            return bool(((window[0] <= periods) & (periods <= window[1])).all())

        return all(
            fits(period.index(np.array(dates, "M8[us]")), windows[name])
            for name, dates in self.dates.items()
        )

    def note(self, reason: str) -> str:
        names = [name for name, dates in self.dates.items() if dates]
        first = self.dates[names[0]][0]
        return (
            f"The dates in {listing(names)} can be read in several ways. They are read "
            f"{self.order.replace('_', ' ')}, as {first.day} {first:%B %Y}, since {reason}. If "
            "that is wrong, write them as 2026-03-31, or set the option date_order."
        )


def near(period: Period) -> int:
    """How many periods a date may be off and still be the one that was expected."""
    return math.ceil(NEAR_DAYS / 365.25 * (period.per_year or 0))


def readings(source: Columns, columns: Sequence[Column]) -> list[Reading]:
    """The different ways in which one order reads all of these columns."""
    found: dict[tuple[tuple[datetime, ...], ...], DateOrder] = {}
    for order in get_args(DateOrder):
        with suppress(InputError):
            read = (source.distinct(replace(each, date_order=order)) for each in columns)
            dates = tuple(tuple(values[at] for at in codes[codes >= 0]) for codes, values in read)
            found.setdefault(dates, order)

    def doubtful(dates: tuple[datetime, ...], column: int) -> Iterator[datetime]:
        others = zip(*(each[column] for each in found), strict=True)
        return (d for d, alike in zip(dates, others, strict=True) if len({*alike}) > 1)

    return [
        Reading(order, {each.name: [*doubtful(dates[at], at)] for at, each in enumerate(columns)})
        for dates, order in found.items()
    ]


def following(
    data: "Dicts | Table", column: Column, period: Period, latest: int, horizon: float
) -> "tuple[Dicts | Table, list[str]] | None":
    """A request whose dates cannot be read as they stand, in the one order that follows the
    `latest` period of a history; and a note that says so. None if there is no such order."""
    source = as_columns(data)
    if column.type != "date" or column.date_order or not (key := source.find(column.name)):
        return None
    with suppress(InputError):
        source.distinct(column)
        return None
    found, notes = readings(source, [column]), []
    if len(found) > 1:
        soon, ever = (
            [each for each in found if each.within(period, {column.name: (latest + 1, end)})]
            for end in (latest + horizon + max(near(period), 2), math.inf)
        )
        found = soon or ever
        notes = [each.note("only that follows the model's history") for each in found]
    if len(found) != 1:
        return None
    if not isinstance(data, Sequence):
        from pts_engine.tables.building import as_table

        return as_table(data, {"date_order": found[0].order}), notes
    codes, dates = source.distinct(replace(column, date_order=found[0].order))
    texts = [*map(iso, dates), None]
    return [{**row, key: texts[code]} for row, code in zip(data, codes, strict=True)], notes
