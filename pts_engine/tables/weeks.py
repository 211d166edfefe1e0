"""Notices weeks that are not numbered as in ISO 8601, by which they are read."""

from dataclasses import replace

from pts_engine.tables.cells import Cells, own_type
from pts_engine.tables.columns import Column
from pts_engine.tables.dates import spelt_period, start_of
from pts_engine.tables.field import Field
from pts_engine.tables.matching import fold
from pts_engine.tables.notations import period_code
from pts_engine.tables.part_names import WEEKS_REMEDY


def date_field(column: Column, cells: Cells) -> Field:
    """With a doubt if a week 53 or 0 falls on a week that the column has under its own number."""
    field = Field.read(column, cells)
    if field.fault or "date" in (own_type(cells.series), cells.plain_type):
        return field
    if not any(_week(column, cell) for cell in cells.distinct[:2]):  # One of them may be blank.
        return field
    weeks = {_week(column, cell): code for code, cell in enumerate(cells.distinct)}
    for week, code in weeks.items():
        if week and week[1] in (0, 53):
            year, number, _ = start_of("week", *week).isocalendar()
            if (year, number) != week and (year, number) in weeks:
                doubt = (
                    f"{cells.place(code, column.name)} is week {week[1]} of {week[0]}, which ISO "
                    f"8601 lacks, so it falls on week {number} of {year}. {WEEKS_REMEDY}"
                )
                return replace(field, doubt=doubt)
    return field


def _week(column: Column, cell: object) -> tuple[int, int] | None:
    """Its year and number, as written."""
    text = fold(str(cell)).removesuffix(".0")
    if (spelt := spelt_period(text)) and spelt[0] == "week":
        return spelt[1:]
    return period_code(text) if column.notation == "week" else None
