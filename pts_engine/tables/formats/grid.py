"""Finds the table in rows of cells, as a text file or a sheet has them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from pts_engine.errors import InputError, NoRowsError, listing
from pts_engine.support.arrays import Ints
from pts_engine.tables.columns import label
from pts_engine.tables.formats.margins import TAIL_ROWS, Row, are_units, find_header, find_notes
from pts_engine.tables.formats.stacked_header import join_header
from pts_engine.tables.limits import require_shape
from pts_engine.tables.options import ReadOptions
from pts_engine.tables.source import Source
from pts_engine.tables.unusable import left_out

HEAD_ROWS = 200
"""Enough to get past a title and see what the data look like, and still quick to go through."""
CHUNK_CELLS = 500_000
"""Bounds the cells that are held as Python's objects, and leaves few chunks to join."""

_HEADER_REMEDY = "If another row names the columns, set the option header_row (--header-row)."


class Block(NamedTuple):
    """Rows of one width, held as columns."""

    numbers: Ints
    columns: list["pd.Series[Any]"]

    def rows(self) -> Iterator[Row]:
        for number, *cells in zip(self.numbers.tolist(), *self.columns, strict=True):
            yield Row(number, cells)


class Grid(NamedTuple):
    names: list[str]
    body: Block
    notes: list[str]

    def source(self, earlier_notes: Iterable[str]) -> Source:
        columns = zip(self.names, self.body.columns, strict=True)
        source = Source.of_columns(columns, self.body.numbers, [*earlier_notes, *self.notes])
        return replace(source, may_have_totals=True)


def head_rows(options: ReadOptions) -> int:
    """How many rows are looked at to find the header."""
    return HEAD_ROWS + (options.header_row or 0)


def read_grid(
    parts: Iterator[Row | Block],
    options: ReadOptions,
    dtype: Any,
    require_room: Callable[[int, int], None] | None = None,
) -> Grid:
    """`parts` leave out the empty rows, and start with `head_rows` single ones. `dtype` holds any
    of their cells. `require_room` can refuse a table before it is read, given its width and the
    number of rows above its data."""
    head = cast(list[Row], list(islice(parts, head_rows(options))))
    if not head:
        raise InputError("The file is empty. It needs a row of column names, and rows of data.")
    require_shape(0, max(len(row.cells) for row in head))
    header, first, notes = _header(head, options)
    if are_units(head[first:]):
        notes.append(f"Row {head[first].number} was left out, as units: {_quoted(head[first])}.")
        first += 1
    names = [cell if isinstance(cell, str) else label(cell) for cell in header.cells]
    if first == len(head):
        fault = f"The table has no rows below its header, row {header.number}."
        if header.has_values:
            raise InputError(f"{fault} If that row is data, add a header above it.")
        raise NoRowsError(fault, names)
    if require_room:
        require_room(len(header.cells), first)
    body = _Body(header, dtype)
    body.add(_without_notes(chain(head[first:], parts), notes))
    block, said = body.without_misfits(body.joined())
    return Grid(names, block, notes + said)


def _header(head: list[Row], options: ReadOptions) -> tuple[Row, int, list[str]]:
    """The names, the place in `head` of the row below them, and the doubts about them."""
    stated, numbers = options.header_row, [row.number for row in head]
    if stated is not None and stated not in numbers:
        raise InputError(f"header_row is {stated}, but that row is empty.")
    at = find_header(head) if stated is None else numbers.index(stated)
    if joined := join_header(head, at, stated is not None):
        return joined
    header, notes = head[at], list[str]()
    if stated is not None:
        return header, at + 1, notes
    if at:
        notes.append(
            f"Row {header.number} was taken for the header, and what stands above it for a title. "
            + _HEADER_REMEDY
        )
    if at + 1 < len(head) and header.has_values and not options.unpivot_values:
        names, below = ([kind or "category" for kind in row.types] for row in head[at : at + 2])
        if names == below:
            doubt = f"Row {header.number} looks like data, but it should name the columns."
            if "date" in names:
                raise InputError(f"{doubt} Add a header, or confirm it with the option header_row.")
            notes.append(f"{doubt} It was taken for the header.")
    return header, at + 1, notes


def _without_notes(parts: Iterable[Row | Block], said: list[str]) -> Iterator[Row | Block]:
    """Holds back the last rows until it is known which of them are notes, and says so in `said`."""
    tail: deque[Row] = deque()
    for part in parts:
        if isinstance(part, Row):
            tail.append(part)
            if len(tail) > TAIL_ROWS:
                yield tail.popleft()
            continue
        # The end of a block is held back as well, in case only empty rows follow it.
        numbers, columns = part
        yield from tail
        yield Block(numbers[:-TAIL_ROWS], [column.iloc[:-TAIL_ROWS] for column in columns])
        end = Block(numbers[-TAIL_ROWS:], [column.iloc[-TAIL_ROWS:] for column in columns])
        tail = deque(end.rows())
    rows = list(tail)
    start = find_notes(rows)
    yield from rows[:start]
    if notes := rows[start:]:
        first, last = notes[0].number, notes[-1].number
        which = f"Row {first} was" if first == last else f"Rows {first} to {last} were"
        said.append(f"{which} left out, as a note below the table: {_quoted(notes[0])}.")


def _quoted(row: Row) -> str:
    return repr(", ".join(filter(None, row.texts))[:80])


class _Body:
    """Gathers the rows below a header into columns."""

    def __init__(self, header: Row, dtype: Any) -> None:
        self._header, self._dtype, self._width = header, dtype, len(header.cells)
        self._named = max((at for at, text in enumerate(header.texts, 1) if text), default=0)
        self._blocks: list[Block] = []
        self._rows = self._short_rows = 0
        self._first_short: Row | None = None
        self._first_long: Row | None = None
        self._long_rows: list[int] = []

    def add(self, parts: Iterable[Row | Block]) -> None:
        for kind, alike in groupby(parts, type):
            if kind is Row:
                self._add_rows(cast(Iterator[Row], alike))
                continue
            for block in cast(Iterator[Block], alike):
                if len(block.columns) == self._width:
                    self._add_block(block)
                else:
                    self._add_rows(block.rows())

    def joined(self) -> Block:
        pieces = zip(*(block.columns for block in self._blocks), strict=True)
        return Block(
            np.concatenate([block.numbers for block in self._blocks]),
            [pd.concat(each, ignore_index=True) for each in pieces],
        )

    def without_misfits(self, body: Block) -> tuple[Block, list[str]]:
        """Rows may omit their empty last cells. But if only one row ever lacks the last cell, it
        is more likely cut off, or has lost a cell further left."""
        misfits, notes = self._long_rows, []
        if row := self._first_long:
            remedy = "Put double quotes around a cell that holds the delimiter."
            notes.append(self._left_out(row, misfits, remedy))
        if row := self._first_short:
            if (body.columns[self._named - 1].str.strip() == "").sum() == 1:
                remedy = "Put a delimiter for each empty cell, or remove the row."
                notes.append(self._left_out(row, [row.number], remedy))
                misfits = [*misfits, row.number]
            else:
                lacking = listing(self._header.texts[len(row.cells) : self._named])
                notes.append(
                    f"Some rows have fewer cells than the header ({self._short_rows:,} in all), "
                    f"and their last cells were taken to be empty: in row {row.number}, {lacking}."
                )
        if misfits:
            kept = ~np.isin(body.numbers, misfits)
            body = Block(body.numbers[kept], [column[kept] for column in body.columns])
        return body, notes

    def _add_rows(self, rows: Iterator[Row]) -> None:
        width = self._width
        while chunk := list(islice(rows, CHUNK_CELLS // width)):
            flat: list[Any] = []
            for row in chunk:
                flat += row.cells if len(row.cells) == width else self._fitted(row)
            columns = [pd.Series(flat[at::width], dtype=self._dtype) for at in range(width)]
            self._add_block(Block(np.array([row.number for row in chunk]), columns))

    def _add_block(self, block: Block) -> None:
        self._rows += len(block.numbers)
        require_shape(self._rows, self._width)
        self._blocks.append(block)

    def _fitted(self, row: Row) -> list[Any]:
        if "".join(row.cells[self._width :]).strip():
            self._long_rows.append(row.number)
            self._first_long = self._first_long or row
        if len(row.cells) < self._named:
            self._short_rows += 1
            self._first_short = self._first_short or row
        return row.cells[: self._width] + [""] * (self._width - len(row.cells))

    def _left_out(self, first: Row, numbers: list[int], remedy: str) -> str:
        fault = (
            f"Row {first.number} has {len(first.cells)} cells, but the header in row "
            f"{self._header.number} has {self._named}"
        )
        return left_out(numbers, self._rows, fault, f"{remedy} {_HEADER_REMEDY}")
