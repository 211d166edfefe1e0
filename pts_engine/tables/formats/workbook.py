"""Workbooks: xlsx, xls and ods."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import count
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from pts_engine.errors import InputError, listing, suggestion
from pts_engine.support.arrays import Ints
from pts_engine.tables import limits
from pts_engine.tables.dates import read_hours
from pts_engine.tables.formats.grid import Grid, read_grid
from pts_engine.tables.formats.margins import Row
from pts_engine.tables.formats.outlines import Merge, Outline, outline_sheets
from pts_engine.tables.matching import Matcher
from pts_engine.tables.options import ReadOptions
from pts_engine.tables.source import Source

LARGEST_FRACTION = 2
"""A plain number above it is hardly a fraction, and more likely a percentage with no sign."""

_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ParseError, ExpatError)
_MALFORMED = (EOFError, RuntimeError, LookupError, ValueError, OverflowError)
_LONG_ODS_TIME = re.compile(r"PT(\d+)H(\d\d)M(\d\d)(?:\.\d+)?S")
_SERIAL_ONE = (date(1900, 1, 1), date(1904, 1, 2))
"""What 24:00 becomes in a cell that is formatted as a time of day, in either date system."""


def read_workbook(content: bytes, options: ReadOptions) -> Source:
    remedy = "It may be damaged, too old or password-protected. Save it again as xlsx."
    with _refusing(f"The workbook cannot be read ({{}}). {remedy}"):
        outlines = outline_sheets(content)
        book = _Book(CalamineWorkbook.from_filelike(io.BytesIO(content)), outlines)
        sheet, notes = book.choose(options.sheet)
    outline = outlines[sheet.name]
    merges = sheet.merged_cell_ranges or outline.merges
    grid = read_grid(_rows(sheet, merges, outline.errors), options, object)
    grid.body.columns[:] = map(_with_midnights, grid.body.columns)
    for column, rows in outline.percentages.items():
        if sheet.start and 0 <= (at := column - 1 - sheet.start[1]) < len(grid.names):
            _settle_percentages(grid, at, rows)
    grid.notes.extend(_merged_across(merges, grid.body.numbers))
    return grid.source(notes)


@contextmanager
def _refusing(message: str) -> Iterator[None]:
    """Turns the libraries' failures into an InputError, with their words in place of `{}`."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic of the Rust library is no Exception, and its class cannot be imported.
        if isinstance(error, _DAMAGE + _MALFORMED) or type(error).__name__ == "PanicException":
            raise InputError(message.format(error)) from None
        raise


@dataclass(frozen=True)
class _Book:
    workbook: CalamineWorkbook
    outlines: dict[str, Outline]

    def choose(self, wanted: str | None) -> tuple[CalamineSheet, list[str]]:
        """The sheet, and a note if another might have been meant."""
        names = self.workbook.sheet_names
        if wanted is not None:
            by_position = {str(at): name for at, name in enumerate(names, start=1)}
            if name := Matcher(names).find(wanted) or by_position.get(wanted):
                return self._load(name), []
            raise InputError(f"The workbook has no sheet {wanted!r}. {suggestion(wanted, names)}")
        sheets = self.workbook.sheets_metadata
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if len(visible) > 1:
            visible = list(filter(self._is_filled, visible))
        # A cover or a page of notes often comes first, and is no table.
        tables = (each for each in map(self._load, visible) if min(each.width, each.height) > 1)
        sheet = next(tables, None) or next(map(self._load, visible), None)
        if sheet is None or not sheet.height:
            raise InputError("The workbook is empty: no visible sheet has a value.")
        others = listing(name for name in visible if name != sheet.name)
        note = f"The sheet {sheet.name!r} was read. The option sheet (--sheet) chooses another"
        return sheet, [f"{note}: {others}."] if others else []

    def _is_filled(self, name: str) -> bool:
        if name not in self.outlines:  # Such as a chart.
            return False
        try:
            return self._load(name).height > 0
        except InputError:  # Too large, which matters only if it is the one to be read.
            return True

    def _load(self, name: str) -> CalamineSheet:
        try:
            limits.require_shape(self.outlines[name].rows, self.outlines[name].columns)
        except InputError as error:
            raise InputError(
                f"Sheet {name!r}: {error} The option sheet (--sheet) chooses another."
            ) from None
        return self.workbook.get_sheet_by_name(name)


def _rows(sheet: CalamineSheet, merges: list[Merge], errors: dict[int, list[int]]) -> Iterator[Row]:
    """A cell that is merged downwards stands in each of its rows, unless the row is empty."""
    if sheet.start is None:
        return
    starting: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in merges:
        if 0 <= (column := left - sheet.start[1]) < sheet.width:
            starting.setdefault(top, []).append((column, bottom))
    merged: dict[int, tuple[int, Any]] = {}  # By column, the last row and the value.
    rows = sheet.iter_rows()
    for at in count():
        with _refusing(
            f"Row {at + 1} has a date or a duration far out of range. Correct the cell."
        ):
            if (row := next(rows, None)) is None:
                return
        cells = list(map(_with_clock, row))
        if any(not isinstance(cell, str) or cell.strip() for cell in cells):
            for place in errors.get(at + 1, ()):
                if 0 <= (column := place - 1 - sheet.start[1]) < len(cells):
                    cells[column] = "#N/A"  # Unlike an empty cell, it is never taken for zero.
            merged |= {column: (bottom, cells[column]) for column, bottom in starting.get(at, [])}
            for column, (bottom, value) in merged.items():
                if at <= bottom:
                    cells[column] = value
            yield Row(at + 1, cells)


def _with_clock(cell: Any) -> Any:
    """A time or a duration as CSV would have it: to the second, with hours that may pass 23."""
    if isinstance(cell, datetime) and cell.microsecond:  # Sums such as =A2+1/24 drift.
        up = cell.microsecond >= 500_000 and cell.date() < date.max
        return cell.replace(microsecond=0) + timedelta(seconds=up)
    if isinstance(cell, str) and (found := _LONG_ODS_TIME.fullmatch(cell)):
        return ":".join(found.groups())
    if not isinstance(cell, time | timedelta):
        return cell
    span = datetime.combine(date.min, cell) - datetime.min if isinstance(cell, time) else cell
    minutes, seconds = divmod(abs(round(span.total_seconds())), 60)
    return f"{'-' * (span.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def _with_midnights(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    if not (midnight := cells.isin(_SERIAL_ONE)).any():
        return cells
    timed = any(isinstance(cell, str) and read_hours(cell) is not None for cell in cells)
    return cells.mask(midnight, "24:00:00") if timed else cells


def _settle_percentages(grid: Grid, at: int, rows: list[int]) -> None:
    """Where only some of a column's numbers are shown as percentages, 15 and 15% may be meant
    alike. Beside such a 15, they are spelt as in CSV, which makes the column an error there too."""
    cells = grid.body.columns[at]
    numbers = np.array([cell if type(cell) in (int, float) else 0 for cell in cells], np.float64)
    styled = np.isin(grid.body.numbers, rows)
    shown, plain = styled & (numbers != 0), ~styled & (numbers != 0)
    if not (shown.any() and plain.any()):
        return
    texts = [f"{100 * number:.12g}%" for number in numbers[shown]]
    if np.abs(numbers[plain]).max() > LARGEST_FRACTION:
        cells.iloc[np.flatnonzero(shown)] = texts
    else:
        grid.notes.append(
            f"Row {grid.body.numbers[shown][0]}, column {grid.names[at]!r} is shown as {texts[0]}, "
            f"and was read as {numbers[shown][0]:g}. Other cells there are plain numbers, such as "
            f"{numbers[plain][0]:g}. If those are percentages too, give them the sign."
        )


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
