"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import time, timedelta
from typing import IO, Any

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from pts_engine.errors import InputError, listing, suggestion
from pts_engine.support.arrays import Ints
from pts_engine.tables import limits
from pts_engine.tables.formats.grid import read_grid
from pts_engine.tables.formats.margins import Row
from pts_engine.tables.matching import Matcher
from pts_engine.tables.options import ReadOptions
from pts_engine.tables.source import Source

Merge = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of its first cell and of its last, from 0."""

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>]*(?<!/)>""")


def read_workbook(content: bytes, options: ReadOptions) -> Source:
    try:
        _require_limits(zipfile.ZipFile(io.BytesIO(content)))
        sheet, notes = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), options)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"The workbook cannot be read ({error}). Save it again as xlsx.") from None
    merges = sheet.merged_cell_ranges or []
    source = read_grid(_rows(sheet, merges), options, object).source(notes)
    return replace(source, notes=(*source.notes, *_merged_across(merges, source.row_numbers)))


def _require_limits(archive: zipfile.ZipFile) -> None:
    parts = archive.infolist()
    if not any(part.filename == "xl/workbook.xml" for part in parts):
        raise InputError("The file is a zip archive, but not an xlsx workbook. Send xlsx or CSV.")
    size = sum(part.file_size for part in parts)
    limits.require_bytes(size, "The workbook, unpacked,", limits.MAX_WORKBOOK_BYTES)
    for part in parts:
        with archive.open(part) as stream:  # Reading to the end also checks the stated size.
            limits.require_shape(*_extent(stream))


def _extent(sheet: IO[bytes]) -> tuple[int, int]:
    """The last row and column with a value. A sheet is loaded as that whole rectangle, so one
    far-off cell in a tiny file could take all memory."""
    rows, columns, tail = 0, 0, b""
    while chunk := sheet.read(2**20):
        if found := _FILLED_CELL.findall(tail + chunk):
            letters, digits = map(set, zip(*found, strict=True))
            rows, columns = max(rows, *map(int, digits)), max(columns, *map(_position, letters))
        tail = chunk[-1024:]
    return rows, columns


def _position(letters: bytes) -> int:
    position = 0
    for letter in letters.upper():
        position = 26 * position + letter - ord("A") + 1
    return position


def _choose_sheet(book: CalamineWorkbook, options: ReadOptions) -> tuple[CalamineSheet, list[str]]:
    names = book.sheet_names
    if (wanted := options.sheet) is not None:
        by_position = {str(at): name for at, name in enumerate(names, start=1)}
        if name := Matcher(names).find(wanted) or by_position.get(wanted):
            return book.get_sheet_by_name(name), []
        raise InputError(f"The workbook has no sheet {wanted!r}. {suggestion(wanted, names)}")
    visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    filled = [sheet for sheet in map(book.get_sheet_by_name, visible) if sheet.height]
    if not filled:
        raise InputError("The workbook is empty: no visible sheet has a value.")
    if len(filled) == 1:
        return filled[0], []
    # A cover or a page of notes often comes first, and is no table.
    sheet = next((s for s in filled if s.width > 1 and s.height > 1), filled[0])
    others = listing(each.name for each in filled if each is not sheet)
    return sheet, [
        f"The sheet {sheet.name!r} was read. The option sheet (--sheet) chooses another: {others}."
    ]


def _rows(sheet: CalamineSheet, merges: list[Merge]) -> Iterator[Row]:
    """A cell that is merged downwards stands in each of its rows, unless the row is empty."""
    if sheet.start is None:
        return
    starting: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in merges:
        if 0 <= (column := left - sheet.start[1]) < sheet.width:
            starting.setdefault(top, []).append((column, bottom))
    merged: dict[int, tuple[int, Any]] = {}  # By column, the last row and the value.
    for at, row in enumerate(sheet.iter_rows()):
        cells = [str(cell) if isinstance(cell, time | timedelta) else cell for cell in row]
        if any(not isinstance(cell, str) or cell.strip() for cell in cells):
            merged |= {column: (bottom, cells[column]) for column, bottom in starting.get(at, [])}
            for column, (bottom, value) in merged.items():
                if at <= bottom:
                    cells[column] = value
            yield Row(at + 1, cells)


def _merged_across(merges: list[Merge], row_numbers: Ints) -> list[str]:
    """A note on a value that spans several columns, unless the header spans them too."""
    spans = [(top + 1, (left, right)) for (top, left), (_, right) in merges if left < right]
    in_header = {span for row, span in spans if row < row_numbers[0]}
    rows = np.intersect1d(row_numbers, [row for row, span in spans if span not in in_header])
    if not len(rows):
        return []
    return [
        f"Row {rows[0]:.0f} has a cell that is merged across columns. Its value counts for the "
        "first of them, and the others are missing. Unmerge such cells, and fill in each."
    ]
