"""Tables for spreadsheets. Users' text stays text in them, whatever it starts with."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from pts_engine.errors import InputError

SHEET_LIMITS = {"rows": 1_048_576, "columns": 16_384, "characters in a cell": 32_767}
"""Those of Excel. XlsxWriter drops what lies beyond them, and raises no error."""

# Where a spreadsheet could start a cell, whichever delimiter it expects, and find a formula.
_FORMULA = re.compile(r"""(^|[;\t\n])(?=[\s"]*[=+\-@])""")
_ESCAPE = re.compile(r"""(^|[;\t\n])'(?=[\s"]*[=+\-@])""")
_SIGNED_NUMBER = re.compile(r" *[+-][.,]?[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?%? *")


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    writer = csv.writer(buffer := io.StringIO(), lineterminator="\n")
    writer.writerows(map(_inert, row) for row in rows)
    return buffer.getvalue()


def as_xlsx(rows: Iterable[Sequence[Any]]) -> bytes:
    """The first row is the header."""
    from xlsxwriter import Workbook

    _require_room(rows := list(rows))
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if isinstance(cell, str):
                    sheet.write_string(row, column, cell, None if row else bold)
                elif cell is not None:
                    sheet.write(row, column, cell)
        sheet.freeze_panes(1, 0)
        sheet.autofit(300)
    return buffer.getvalue()


def unescaped(text: str) -> str:
    """What `as_csv` was given for a cell that it wrote as this."""
    return _ESCAPE.sub(r"\1", text)


def _require_room(rows: Sequence[Sequence[Any]]) -> None:
    lengths = (len(cell) for row in rows for cell in row if isinstance(cell, str))
    sizes = len(rows), max(map(len, rows), default=0), max(lengths, default=0)
    for (what, limit), size in zip(SHEET_LIMITS.items(), sizes, strict=True):
        if size > limit:
            raise InputError(
                f"The table has {size:,} {what}, and an xlsx sheet holds at most {limit:,}. "
                "Download it as CSV."
            )


def _inert(cell: Any) -> Any:
    """An apostrophe keeps text from being run as a formula. Numbers stay as they are."""
    if not isinstance(cell, str) or _SIGNED_NUMBER.fullmatch(cell):
        return cell
    return _FORMULA.sub(r"\1'", cell.replace("\r", "\n"))
