"""Finds the rows of a report that add up other rows.

The numbers decide, so the language does not matter. But small counts add up by chance, so a short
sum needs a row that is also set apart by its label.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pts_engine.arrays import Bools, Floats, Ints
from pts_engine.tables.cells import Cells
from pts_engine.tables.columns import label
from pts_engine.tables.field import Field
from pts_engine.tables.inference import type_of_cell
from pts_engine.tables.matching import fold

MANY_TERMS = 8
FEW_TERMS = 3
ROUNDING = 1e-3
LABEL_COLUMNS = 4
"""A total's label stands in one of the first columns."""
LEVELS = 4
"""Of subtotals within subtotals."""

_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}
_HINTS = "tota|sum|gesamt|ergebnis|итог|всего|計|计|합계"  # Enough only beside a sum.


class _Suspects(NamedTuple):
    """Rows that are set apart in the same way. Each may add up those since the one before it."""

    rows: Ints
    labelled: bool
    """Whether the way is one that speaks of a total."""


def ends_with_labelled_total(columns: Sequence["pd.Series[Any]"]) -> bool:
    """Whether the last row says plainly that it is a total, whatever its numbers."""
    for column in columns:
        if len(column) > 1 and (last := label(column.iloc[-1])):
            return fold(last).rstrip(":") in _TOTALS and (column == column.iloc[-1]).sum() == 1
    return False


def find_totals(fields: Sequence[Field], row_numbers: Ints) -> tuple[Bools, list[str]]:
    """Which rows are totals, and the notes that say so."""
    numbers = [f.values.to_numpy() for f in fields if f.column.type == "number" and not f.fault]
    totals = np.zeros(len(row_numbers), dtype=bool)
    if not numbers or len(totals) <= FEW_TERMS:
        return totals, []
    marks = list(_marks(fields, row_numbers))
    for _ in range(LEVELS):
        kept = np.flatnonzero(~totals)
        if not len(found := _one_level(numbers, marks, kept)):
            break
        totals[found] = True
    if totals.any():
        return totals, [_left_out(row_numbers[totals])]
    last = _Suspects(np.array([len(totals) - 1]), labelled=True)
    if any(mark[-1] for mark, _ in marks) and len(_sums(numbers, last, np.arange(len(totals)))):
        return totals, [
            f"Row {row_numbers[-1]} is the sum of the rows above it. If it is a total, remove it."
        ]
    return totals, []


def _marks(fields: Sequence[Field], row_numbers: Ints) -> Iterator[tuple[Bools, bool]]:
    """Each way in which rows are set apart, and whether it speaks of a total."""
    for at, field in enumerate(fields[:LABEL_COLUMNS]):
        if field.fault:  # Such as a word among dates.
            cells = Cells(field.cells, row_numbers)
            words = [type_of_cell(cell) == "category" for cell in cells.distinct.tolist()]
            yield np.array([*words, True])[cells.codes], True
        elif at == 0 or field.column.type != "number":
            yield field.values.isna().to_numpy(), at == 0
        if field.column.type == "category" and not field.fault:
            yield field.values.str.contains(_HINTS, flags=re.IGNORECASE).to_numpy(), True
            yield ~field.values.duplicated(keep=False).to_numpy(), False


def _one_level(numbers: Sequence[Floats], marks: Sequence[tuple[Bools, bool]], kept: Ints) -> Ints:
    """The innermost totals among the rows that are kept."""
    last = _Suspects(np.array([len(kept) - 1]), labelled=False)
    marked = (_Suspects(np.flatnonzero(mark[kept]), labelled) for mark, labelled in marks)
    for suspects in [*marked, last]:
        if len(found := _sums(numbers, suspects, kept)):
            return found
    return _sums(numbers, last, kept[::-1])  # A total may stand on top.


def _sums(numbers: Sequence[Floats], suspects: _Suspects, order: Ints) -> Ints:
    """Those that add up the rows before them in `order`, if that is beyond chance."""
    rows = suspects.rows
    if not 0 < len(rows) <= len(order) / 2:
        return rows[:0]
    in_every_column, most_terms = np.ones(len(rows), dtype=bool), np.zeros(len(rows))
    for column in numbers:
        adds_up, terms = _add_up(column[order], rows)
        if _convincing(adds_up, terms, MANY_TERMS):
            return order[rows[adds_up]]
        in_every_column &= adds_up | np.isnan(column[order[rows]])
        most_terms = np.maximum(most_terms, terms * adds_up)
    if suspects.labelled and _convincing(in_every_column, most_terms, FEW_TERMS):
        return order[rows[in_every_column]]
    return rows[:0]


def _add_up(values: Floats, rows: Ints) -> tuple[Bools, Floats]:
    """Whether each row is the sum of those since the one before it, and of how many not 0."""
    stated, parts = values[rows], np.nan_to_num(values[: rows[-1] + 1])
    parts[rows] = 0
    starts = np.append(0, rows[:-1] + 1)
    sums, sizes, terms = (np.add.reduceat(x, starts) for x in (parts, np.abs(parts), parts != 0))
    # Terms that cancel out, as temperatures may, would meet a row by chance.
    return np.isclose(sums, stated, rtol=ROUNDING) & (2 * np.abs(sums) >= sizes), terms


def _convincing(adds_up: Bools, terms: Floats, least: int) -> bool:
    """Half of them suffice, since the others may be totals of these."""
    count = adds_up.sum()
    return bool(2 * count >= len(adds_up) and terms[adds_up].sum() >= max(least, 2 * count))


def _left_out(rows: Ints) -> str:
    if len(rows) == 1:
        return f"Row {rows[0]} is a total of other rows, so it was left out."
    shown = ", ".join(map(str, rows[:5])) + (f" and {len(rows) - 5:,} more" * (len(rows) > 5))
    return f"Rows {shown} are totals of other rows, so they were left out."
