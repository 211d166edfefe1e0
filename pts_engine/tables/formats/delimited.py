"""CSV, with whichever delimiter.

Python's `csv` defines how a file is read. Arrow is many times faster, and takes over the middle of
a long file wherever the two are sure to agree.
"""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, tee

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pts_engine.errors import InputError
from pts_engine.tables import limits
from pts_engine.tables.formats.grid import Block, head_rows, read_grid
from pts_engine.tables.formats.margins import TAIL_ROWS, Row
from pts_engine.tables.numerals import is_numeral, split_unit
from pts_engine.tables.options import ReadOptions
from pts_engine.tables.source import Source

DELIMITERS = "\t;|,"  # A tie goes to the first: commas are also found inside cells.
NO_DELIMITER = "\0"

_DECLARATION = re.compile(r'"?sep=([,;|\t])"?\s*', re.IGNORECASE)


def read_delimited(content: bytes, options: ReadOptions, notes: Iterable[str]) -> Source:
    """`content` is UTF-8."""
    lines = limits.count_lines(content)
    limits.require_shape(lines // 2 - 1, 1)  # Every other line may be empty.
    head = list(islice(filter(str.strip, _lines(content)), head_rows(options)))
    declared = _DECLARATION.fullmatch(head[0]) if head else None
    stated = "\t" if options.delimiter == "tab" else options.delimiter
    delimiter = stated or (declared[1] if declared else _find_delimiter(head))
    if len(content) > limits.MAX_CELLS:
        limits.require_shape(1, 1, cells=content.count(delimiter.encode()))

    def require_room(width: int, above: int) -> None:
        if lines - above > min(limits.MAX_ROWS, limits.MAX_CELLS // width):
            limits.require_shape(limits.count_filled_lines(content) - above, width)

    reader = _Reader(content, lines, delimiter, any(f'{delimiter} "' in line for line in head))
    parts = islice(reader.parts(head_rows(options) + bool(declared)), bool(declared), None)
    grid = read_grid(parts, options, "str", require_room)
    return replace(grid.source(notes), delimiter=delimiter)


@dataclass
class _Reader:
    """Numbers rows as a spreadsheet would: by line, unless a quoted cell holds a line break."""

    content: bytes
    all_lines: int
    delimiter: str
    padded: bool
    """Whether a space may stand between a delimiter and a quote."""
    bytes_read: int = 0
    lines_read: int = 0
    rows_read: int = 0

    def parts(self, head: int) -> Iterator[Row | Block]:
        """The rows that are not empty. The first `head` and the last few always come singly."""
        first = list(islice(self._rows(), head))
        yield from first
        if len(first) == head and (block := self._block(len(first[-1].cells))):
            yield block
        yield from self._rows()

    def _rows(self) -> Iterator[Row]:
        reader = partial(csv.reader, delimiter=self.delimiter, skipinitialspace=self.padded)
        lines, read_again = tee(_lines(self.content, self.bytes_read, self.lines_read))
        rows, before = reader(lines), self.lines_read
        try:
            for cells in rows:
                own_lines = list(islice(read_again, before + rows.line_num - self.lines_read))
                if len(own_lines) > 1:  # A stray quote is harmless, unless it swallows other rows.
                    next(reader(own_lines, strict=True))
                self.bytes_read += len("".join(own_lines).encode())
                self.lines_read += len(own_lines)
                self.rows_read += 1
                if "".join(cells).strip():
                    yield Row(self.rows_read, cells)
        except csv.Error as error:
            several_lines = before + rows.line_num > self.lines_read + 1
            raise InputError(_invalid(self.rows_read + 1, error, several_lines)) from None

    def _block(self, width: int) -> Block | None:
        """All but the last lines, if each of them is one row of this many cells."""
        content, start, end = self.content, self.bytes_read, len(self.content)
        for _ in range(2 * TAIL_ROWS):
            end = content.rfind(b"\n", start, max(end - 1, 0)) + 1
        # With a line break in every such stretch, no cell can be over the limit.
        stretch = csv.field_size_limit() // 2
        short = all(content.find(b"\n", at, at + stretch) >= 0 for at in range(start, end, stretch))
        if end <= start or self.padded or not short or content.startswith(codecs.BOM_UTF8, start):
            return None
        lines = self.all_lines - self.lines_read - limits.count_lines(content[end:])
        table = _parsed(memoryview(content)[start:end], self.delimiter, width, b'"' in content)
        if table is None or len(table) != lines:
            return None
        if any("\n" in column[-1].as_py() for column in table.columns):  # Its quote is still open.
            return None
        numbers = np.arange(self.rows_read + 1, self.rows_read + 1 + lines)
        self.bytes_read = end
        self.lines_read += lines
        self.rows_read += lines
        if (filled := _filled_rows(table)) is not None:
            table, numbers = table.filter(filled), numbers[filled.to_numpy()]
        return Block(numbers, [pd.Series(column, dtype="str") for column in table.columns])


def _parsed(text: memoryview, delimiter: str, width: int, quoted: bool) -> pa.Table | None:
    names = list(map(str, range(width)))
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except ValueError:  # Rows of other widths, or no delimiter.
        return None


def _filled_rows(table: pa.Table) -> pa.ChunkedArray | None:
    """Which rows hold more than spaces; None if all do."""
    filled = pa.scalar(False)
    for column in table.columns:
        has_text = pc.and_not(pc.binary_length(column).cast(pa.bool_()), pc.utf8_is_space(column))
        if pc.all(filled := pc.or_(filled, has_text)).as_py():
            return None
    return filled


def _lines(content: bytes, start: int = 0, before: int = 0) -> Iterator[str]:
    (raw := io.BytesIO(content)).seek(start)
    stream = io.TextIOWrapper(raw, encoding="utf-8", newline="")
    lines = iter(partial(stream.readline, limits.MAX_LINE + 1), "")
    for number, line in enumerate(lines, start=before + 1):
        if len(line) > limits.MAX_LINE:
            raise InputError(
                f"Line {number} is longer than the limit of {limits.MAX_LINE:,} characters. "
                "Shorten its cells, or send fewer columns."
            )
        yield line


def _invalid(row: int, error: csv.Error, several_lines: bool) -> str:
    quote = 'Look for a double quote that is not closed; inside a quoted cell, write one as "".'
    if "field limit" not in str(error):
        return f"Row {row} is not valid CSV ({error}). {quote}"
    long = f"Row {row} has a cell longer than the limit of {csv.field_size_limit():,} characters."
    if several_lines:
        return f"{long} Shorten it, unless it runs over several lines by mistake. {quote}"
    return f"{long} Shorten it, or remove its column."


def _find_delimiter(lines: list[str]) -> str:
    """The one under which the most rows fit a header: with as many cells, or omitting the last."""
    if all(is_numeral(split_unit(line)[0]) for line in lines[1:]) and "," not in "".join(lines[:1]):
        # Such as `demand`, `1,5`, `2,25`. The header alone can still show another delimiter.
        lines = lines[:1]
    fitting = {}
    for delimiter in DELIMITERS:
        by_width: Counter[int] = Counter()
        with suppress(csv.Error):
            for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
                if len(cells) > 1:
                    by_width.update({len(cells), *(w for w in by_width if w > len(cells))})
        fitting[delimiter] = max(by_width.values(), default=0)
    best = max(fitting, key=fitting.__getitem__)
    return best if fitting[best] else NO_DELIMITER
