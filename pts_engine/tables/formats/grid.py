"""Finds the table in rows of cells, as a text file or a sheet has them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from statistics import multimode
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pts_engine.errors import InputError
from pts_engine.tables.columns import MISSING, label
from pts_engine.tables.inference import type_of_cell
from pts_engine.tables.limits import require_shape
from pts_engine.tables.source import Source

HEAD_ROWS = 200
CHUNK_CELLS = 500_000

_HEADER_REMEDY = "If another row names the columns, set the option header_row (--header-row)."


class Row(NamedTuple):
    number: int
    cells: list[Any]

    @property
    def texts(self) -> list[str]:
        return [label(cell) for cell in self.cells]

    @property
    def filled(self) -> int:
        """An empty corner counts, since that is how the header of an index column looks."""
        first, *others = self.texts
        return sum(map(bool, others)) + bool(first or all(others))

    @property
    def is_prose(self) -> bool:
        """Whether a space follows each delimiter, as it does the commas of a title."""
        return len(self.cells) > 1 and all(str(cell).startswith(" ") for cell in self.cells[1:])

    @property
    def has_values(self) -> bool:
        return any(type_of_cell(text) != "category" for text in self.texts)


def read_grid(
    rows: Iterator[tuple[int, list[Any]]], header_row: int | None, dtype: Any, notes: Iterable[str]
) -> Source:
    """`rows` are numbered, and leave out the empty ones. `dtype` holds any of their cells."""
    notes = list(notes)
    head = [Row(*row) for row in islice(rows, HEAD_ROWS + (header_row or 0))]
    if not head:
        raise InputError("The file is empty. It needs a row of column names, and rows of data.")
    require_shape(0, max(len(row.cells) for row in head))
    if header_row is None:
        at = _find_header(head)
        notes += _header_notes(head, at)
    elif (at := next((i for i, r in enumerate(head) if r.number == header_row), -1)) < 0:
        raise InputError(f"header_row is {header_row}, but that row is empty.")
    header = head[at]
    numbers, columns = _columns(header, chain(head[at + 1 :], rows), dtype)
    if not numbers:
        raise InputError(f"The table has no rows below its header, row {header.number}.")
    names = [cell if isinstance(cell, str) else label(cell) for cell in header.cells]
    source = Source.of_columns(zip(names, columns, strict=True), np.array(numbers), notes)
    return replace(source, may_have_totals=True)


def _find_header(head: Sequence[Row]) -> int:
    """A title fills few cells. The header fills most, and stands above the values."""
    counts = [row.filled for row in head]
    usual = max(multimode(counts))
    at = next(at for at, count in enumerate(counts) if 2 * count > usual)
    # Above it may also be longer lines, such as `Exported;2024-05-01`, or names of column groups.
    for below in range(at + 1, min(at + 10, len(head) - 1)):
        apart = head[below].number > head[below - 1].number + 1
        if head[below].has_values:
            if counts[below] >= usual:
                break
        elif head[below + 1].has_values and _outranks(head[below], head[at], apart):
            return below
    return at


def _outranks(row: Row, above: Row, apart: bool) -> bool:
    if any(text and text.lower() in MISSING for text in row.texts):
        return False
    if above.is_prose and not row.is_prose:
        return 2 * row.filled > above.filled
    return row.filled > above.filled or (apart and row.filled == above.filled)


def _header_notes(head: Sequence[Row], at: int) -> list[str]:
    header, notes = head[at], []
    if at:
        notes.append(
            f"Row {header.number} was taken for the header, and what stands above it for a title. "
            + _HEADER_REMEDY
        )
    if at + 1 < len(head) and header.has_values:
        names, below = ([type_of_cell(t) for t in row.texts] for row in head[at : at + 2])
        if names == below:
            doubt = f"Row {header.number} looks like data, but it should name the columns."
            if "date" in names:
                raise InputError(f"{doubt} Add a header, or confirm it with the option header_row.")
            notes.append(f"{doubt} It was taken for the header.")
    return notes


def _columns(
    header: Row, rows: Iterable[tuple[int, list[Any]]], dtype: Any
) -> tuple[list[int], list["pd.Series[Any]"]]:
    width, numbers = len(header.cells), list[int]()
    named = max(at for at, text in enumerate(header.texts, start=1) if text)
    chunks: list[list[pd.Series[Any]]] = [[] for _ in range(width)]
    rows, done = iter(rows), False
    while not done:
        flat: list[Any] = []
        for number, cells in islice(rows, CHUNK_CELLS // width):
            numbers.append(number)
            flat += cells if len(cells) == width else _fitted(Row(number, cells), header, named)
        require_shape(len(numbers), width)
        done = len(flat) < CHUNK_CELLS // width * width
        for at, chunk in enumerate(chunks):
            chunk.append(pd.Series(flat[at::width], dtype=dtype))
    return numbers, [pd.concat(chunk, ignore_index=True) for chunk in chunks]


def _fitted(row: Row, header: Row, named: int) -> list[Any]:
    """Only empty cells at the end may be added or dropped: otherwise the columns have shifted."""
    width = len(header.cells)
    if len(row.cells) < named or any(row.texts[width:]):
        cause = (
            "Put a delimiter for each empty cell, or remove the row."
            if len(row.cells) < named
            else "Put double quotes around a cell that holds the delimiter."
        )
        raise InputError(
            f"Row {row.number} has {len(row.cells)} cells, but the header in row {header.number} "
            f"has {named}. {cause} {_HEADER_REMEDY}"
        )
    return row.cells[:width] + [""] * (width - len(row.cells))
