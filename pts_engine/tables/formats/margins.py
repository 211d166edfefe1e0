"""Tells a table from what people write around it: a title, a row of units, and notes below."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from statistics import multimode
from typing import Any, NamedTuple

from pts_engine.tables.columns import MISSING, ColumnType, label
from pts_engine.tables.inference import type_of_cell
from pts_engine.tables.numerals import DASHES
from pts_engine.tables.totals import says_total

TITLE_ROWS = 10
"""How far below the first wide row the header may be. Further down, data could pass for it."""
NOTE_ROWS = 30
"""Room for a page of footnotes. It also bounds the rows that could be mistaken for notes."""
NEIGHBOURS = 20
"""So many rows of data show what a row of data looks like."""
TAIL_ROWS = NOTE_ROWS + NEIGHBOURS

_UNIT = re.compile(
    r"[(\[].*[)\]]|[^\w\s]\w?|in .+|pcs?\.?|pieces|units?|each|ea|stk\.?|stück|k?g|t|m?l|eur|usd",
    re.IGNORECASE,
)
_NOTE_MARK = re.compile(r"^(?:[*#©†(]|\d\)|--|//)|\D[:\N{FULLWIDTH COLON}]")


class Row(NamedTuple):
    number: int
    cells: list[Any]

    @property
    def texts(self) -> list[str]:
        return [label(cell) for cell in self.cells]

    def text(self, column: int) -> str:
        return label(self.cells[column]) if column < len(self.cells) else ""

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
    def types(self) -> list[ColumnType | None]:
        return list(map(_type, self.texts))

    def has(self, *types: ColumnType) -> bool:
        return any(_type(label(cell)) in types for cell in self.cells)

    @property
    def has_values(self) -> bool:
        return self.has("number", "date")


@lru_cache(maxsize=256)
def _type(text: str) -> ColumnType | None:
    """None for a missing cell."""
    return None if text.lower() in MISSING else type_of_cell(text)


def _holds_values(column: int, rows: Sequence[Row]) -> bool:
    types = [kind for row in rows if (kind := _type(row.text(column)))]
    return 2 * types.count("category") < len(types)


def find_header(head: Sequence[Row]) -> int:
    """A title fills few cells. The header fills most, and stands above the values."""
    counts = [row.filled for row in head]
    usual = max(multimode(counts))
    at = next(at for at, count in enumerate(counts) if 2 * count > usual)
    # Above it may also be longer lines, such as `Exported;2024-05-01`, or names of column groups.
    for below in range(at + 1, min(at + TITLE_ROWS, len(head) - 1)):
        row, under = head[below : below + 2]
        apart = row.number > head[below - 1].number + 1
        if row.has_values:
            if counts[below] > counts[at] and _names_periods(row, under):
                return below
            if counts[below] >= usual:
                break
        elif _outranks(row, head[at], apart) and (
            under.has_values or (under.filled <= row.filled and are_units(head[below + 1 :]))
        ):
            return below
    return at


def _names_periods(row: Row, under: Row) -> bool:
    return row.types.count("date") > max(row.filled / 2, 2 * under.types.count("date"))


def _outranks(row: Row, above: Row, apart: bool) -> bool:
    if any(text and text.lower() in MISSING for text in row.texts):
        return False
    if above.is_prose and not row.is_prose:
        return 2 * row.filled > above.filled
    return row.filled > above.filled or (apart and row.filled == above.filled)


def are_units(rows: Sequence[Row]) -> bool:
    """Whether the first row has only words where the others have values. Not if it could as well
    be a row of data with one wrong cell."""
    if len(rows) < 2 or rows[0].has_values:
        return False
    row, below = rows[0], rows[1 : 1 + NEIGHBOURS]
    columns = range(max(len(each.cells) for each in below))
    valued = [at for at in columns if _holds_values(at, below)]
    unlabelled = any(below[0].text(at) and not row.text(at) for at in columns)
    if not (words := [text for text in map(row.text, valued) if _type(text)]):
        return unlabelled and {*row.texts} <= {"", *DASHES}  # A dash says that there is no unit.
    return len(words) > 1 or unlabelled or bool(_UNIT.fullmatch(words[0]))


def find_notes(tail: Sequence[Row]) -> int:
    """Where the notes begin among a table's last rows; the number of rows if there are none.

    The first note shows two signs of being one, of which an empty row above it is one. The rows
    below it show at least one, or hold no number that would be lost.
    """
    apart = [below.number > row.number + 1 for row, below in pairwise(tail)]
    spaced = 2 * sum(apart) > len(tail)
    for at in range(max(len(tail) - NOTE_ROWS, 1), len(tail)):
        data = tail[:at][-NEIGHBOURS:]
        if _signs_of_a_note(tail[at], data) + (apart[at - 1] and not spaced) >= 2 and all(
            _signs_of_a_note(row, data) or not row.has("number") for row in tail[at + 1 :]
        ):
            return at
    return len(tail)


def _signs_of_a_note(row: Row, data: Sequence[Row]) -> int:
    """A note starts with a text of its own. That may stand among values, and may read like a
    sentence; and the row may lack the numbers that all rows of data have."""
    column, text = next(((at, t) for at, t in enumerate(map(label, row.cells)) if t), (0, ""))
    usual = [each.text(column) for each in data]
    if _type(text) != "category" or text in usual or not any(usual):
        return 0
    if row.has("number") and says_total(text):  # Whether it is one is for its sums to tell.
        return 0
    marked = _NOTE_MARK.search(text) and not any(map(_NOTE_MARK.search, usual))
    wordy = len(text.split()) > 1 + max(len(each.split()) for each in usual)
    several = any(len(each.cells) > 1 for each in data)
    bare = several and not row.has("number") and all(each.has_values for each in data)
    return _holds_values(column, data) + bool(marked or wordy) + bare
