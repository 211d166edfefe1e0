"""What becomes of the dates for which a long table has no row at all.

Nothing was sold on them, or the shop was closed, or the export has a hole. Only the first is a
demand of zero, and only the pattern of the dates can tell.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pts_engine.errors import listing
from pts_engine.tables.field import Field
from pts_engine.tables.gaps import Gaps
from pts_engine.tables.limits import require_shape
from pts_engine.tables.table import Table

_ADD_ROWS = (
    "If nothing was sold then, add a row with 0 for each, or the decisions will be too high."
)
_UNEVEN = (
    "The dates are unevenly spaced and do not show their period, so none were added between them. "
    + _ADD_ROWS
)


def settle_absent_dates(table: Table, keys: list[str], items: list[str], zero: bool) -> Table:
    """The pivoted table with a note on such dates, and with rows of zeros if they plainly are."""
    dated = [f for f in map(table.field, keys) if f.column.type == "date" and not f.fault]
    if len(dated) != 1:
        return table
    date, frame = dated[0].column.name, table.frame
    others = [key for key in keys if key != date]
    series = frame.groupby(others).ngroup() if others else pd.Series(0, frame.index)
    dates = pd.DatetimeIndex(frame[date])
    if (gaps := Gaps.of(dates, series)) is None:
        return replace(table, notes=(*table.notes, _UNEVEN)) if zero else table
    absent = f"There is no row for {gaps}" + (f" (counted by {listing(others)})" if others else "")
    # On added rows these would be missing, and a model would learn that only then is demand zero.
    rest = frame.columns.difference([date, *items])
    unknown = [name for name in rest if frame[name].nunique(dropna=False) > 1]

    notes = []
    if not zero:
        if gaps.many:
            notes.append(
                f"{absent}, so they are left out. If no row means none, set the option "
                "pivot_absent (--pivot-absent) to zero."
            )
    elif gaps.many and gaps.scattered and not unknown:
        table = _with_zeros(table, date, gaps.dates, items)
        notes.append(
            f"{absent}, so they were added with zeros. To leave out a date on which you were "
            "closed, give it a row with an empty quantity."
        )
    elif gaps.count:
        reason = "they look like holidays or a closure"
        if gaps.many and gaps.scattered:
            reason = f"the table does not give their {listing(unknown)}"
        notes.append(f"{absent}. They are left out, since {reason}. {_ADD_ROWS}")
    if zero and len(gaps.closed):
        weekdays = " or ".join(gaps.closed.day_name().unique())
        few = "Hardly any" if dates.day_of_week.isin(gaps.closed.day_of_week).any() else "No"
        notes.append(
            f"{few} {weekdays} has a row, so those {len(gaps.closed):,} dates are left out as "
            "closed. If you need decisions for them, add a row with 0 for each."
        )
    return replace(table, notes=(*table.notes, *notes))


def _with_zeros(table: Table, date: str, added: pd.DatetimeIndex, items: list[str]) -> Table:
    """In the order of the dates. The added rows are numbered on from the last."""
    require_shape(len(table) + len(added), len(table.fields))
    given = pd.DatetimeIndex(table.frame[date])
    dates = given.union(added).sort_values()
    rows = given.get_indexer(dates)
    is_given, quantities = rows >= 0, set(items)

    def extended(field: Field) -> Field:
        if field.column.name == date:
            return Field(field.column, pd.Series(dates, dtype=given.dtype))
        field = field.take(rows)  # An added row repeats the last: the other columns are constant.
        if field.column.name in quantities:
            return replace(field, values=field.values.where(is_given, 0.0))
        return field

    last = table.row_numbers.max()
    numbers = np.where(is_given, table.row_numbers[rows], last + np.cumsum(~is_given))
    return replace(table, fields=tuple(map(extended, table.fields)), row_numbers=numbers)
