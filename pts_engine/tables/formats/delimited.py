"""CSV, with whichever delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice, tee

from pts_engine.errors import InputError
from pts_engine.tables.formats.grid import HEAD_ROWS, read_grid
from pts_engine.tables.limits import MAX_LINE, require_shape
from pts_engine.tables.numerals import is_numeral, split_unit
from pts_engine.tables.options import ReadOptions
from pts_engine.tables.source import Source

DELIMITERS = "\t;|,"  # A tie goes to the first: commas are also found inside cells.
NO_DELIMITER = "\0"

_DECLARATION = re.compile(r'"?sep=([,;|\t])"?\s*', re.IGNORECASE)


def read_delimited(content: bytes, options: ReadOptions, notes: Iterable[str]) -> Source:
    """`content` is UTF-8."""
    require_shape(max(content.count(b"\n"), content.count(b"\r")) - 1, 1)
    head = list(islice(filter(str.strip, _lines(content)), HEAD_ROWS + (options.header_row or 0)))
    declared = _DECLARATION.fullmatch(head[0]) if head else None
    stated = "\t" if options.delimiter == "tab" else options.delimiter
    delimiter = stated or (declared[1] if declared else _find_delimiter(head))
    padded = any(f'{delimiter} "' in line for line in head)
    rows = islice(_rows(content, delimiter, padded), bool(declared), None)
    return replace(read_grid(rows, options.header_row, "str", notes), delimiter=delimiter)


def _lines(content: bytes) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    for number, line in enumerate(iter(partial(stream.readline, MAX_LINE + 1), ""), start=1):
        if len(line) > MAX_LINE:
            raise InputError(
                f"Line {number} is longer than the limit of {MAX_LINE:,} characters. "
                "Send fewer columns."
            )
        yield line


def _rows(content: bytes, delimiter: str, padded: bool) -> Iterator[tuple[int, list[str]]]:
    """Numbered as a spreadsheet would: by line, unless a quoted cell holds a line break."""
    reader = partial(csv.reader, delimiter=delimiter, skipinitialspace=padded)
    lines, read_again = tee(_lines(content))
    rows, done, number = reader(lines), 0, 0
    try:
        for cells in rows:
            own_lines = list(islice(read_again, rows.line_num - done))
            if len(own_lines) > 1:  # A stray quote is harmless, unless it swallows other rows.
                next(reader(own_lines, strict=True))
            done, number = rows.line_num, number + 1
            if "".join(cells).strip():
                yield number, cells
    except csv.Error as error:
        raise InputError(
            f"Row {number + 1} is not valid CSV ({error}). Look for a double quote that is not "
            'closed; inside a quoted cell, write one as "".'
        ) from None


def _find_delimiter(lines: list[str]) -> str:
    """The one that splits the most rows into the same number of cells."""
    if all(is_numeral(split_unit(line)[0]) for line in lines[1:]) and "," not in "".join(lines[:1]):
        # Such as `demand`, `1,5`, `2,25`. The header alone can still show another delimiter.
        lines = lines[:1]
    agreeing = {}
    for delimiter in DELIMITERS:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
                widths[len(cells)] += 1
        agreeing[delimiter] = max((n for width, n in widths.items() if width > 1), default=0)
    best = max(agreeing, key=agreeing.__getitem__)
    return best if agreeing[best] else NO_DELIMITER
