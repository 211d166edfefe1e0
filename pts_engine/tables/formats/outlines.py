"""What must be known of a workbook's sheets that their values do not tell, or tell too late.

A sheet is loaded as the whole rectangle up to its farthest value, so one far-off cell in a tiny
file could take all memory. A loaded number does not say whether it was shown as a percentage, and
an error value is loaded as an empty cell.
"""

import io
import re
import struct
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

import xlrd

from pts_engine.errors import InputError
from pts_engine.tables import limits

ZIP_MARK, XLS_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Merge = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of its first cell and of its last, from 0."""

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>]*(?<!/)>""")
_ERROR_CELL = re.compile(rb"""<[^<>]*\st=["']e["'][^<>]*>""")
# Libraries save a formula without working it out. One that gave an empty text has the type `str`.
_UNSOLVED_CELL = re.compile(
    rb"""(<c (?![^<>]*t=["']str)[^<>]*>)<f[^<>]*(?:/>|>[^<>]*</f>)(?:<v ?/>|<v></v>)?</c>"""
)
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_UNPACKED = "The workbook, unpacked,"


@dataclass
class Outline:
    rows: int = 0
    columns: int = 0
    """The farthest row and column with a value, from 1."""
    percentages: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    """By column, the rows that are shown as percentages. Both count from 1."""
    errors: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    """By row, the columns that hold an error such as #N/A, or a formula with no saved value."""
    merges: list[Merge] = field(default_factory=list)
    """Only where the sheet itself does not give them."""

    def reach(self, row: int, column: int) -> None:
        self.rows, self.columns = max(self.rows, row), max(self.columns, column)


def outline_sheets(content: bytes) -> dict[str, Outline]:
    """By name. Raises InputError if it is no workbook, or too large even to be opened."""
    if content.startswith(XLS_MARK):
        return _loaded_at_once(_of_xls(content))
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = {part.filename.lower(): part for part in archive.infolist()}
    is_xlsx = "xl/workbook.xml" in parts
    if not (is_xlsx or "content.xml" in parts):
        raise InputError(
            "The file is a zip archive, but not an xlsx or ods workbook. Send one of those, or CSV."
        )
    size = sum(part.file_size for part in archive.infolist())
    limits.require_bytes(size, _UNPACKED, limits.MAX_WORKBOOK_BYTES)
    if damaged := archive.testzip():  # This also checks the stated sizes.
        raise zipfile.BadZipFile(f"{damaged} is damaged")
    if is_xlsx:
        return _of_xlsx(archive, parts)
    with archive.open(parts["content.xml"]) as stream:
        return _loaded_at_once(_OdsScan().outlines(stream))


def _loaded_at_once(outlines: dict[str, Outline]) -> dict[str, Outline]:
    """Opening an xls or ods workbook loads all of its sheets."""
    limits.require_shape(0, 0, cells=sum(each.rows * each.columns for each in outlines.values()))
    return outlines


def _is_percent(number_format: str) -> bool:
    return "%" in _LITERAL.sub("", number_format)


def _of_xlsx(archive: zipfile.ZipFile, parts: dict[str, zipfile.ZipInfo]) -> dict[str, Outline]:
    def find(part: str, path: str) -> list[dict[str, str]]:
        root = ElementTree.fromstring(archive.read(parts[part]) if part in parts else "<none/>")
        return [{key.split("}")[-1]: to for key, to in e.items()} for e in root.iterfind(path)]

    codes = find("xl/styles.xml", "{*}numFmts/*")
    formats = _BUILT_IN_FORMATS | {each["numFmtId"]: each["formatCode"] for each in codes}
    styles = enumerate(find("xl/styles.xml", "{*}cellXfs/*"))
    percent = [str(at) for at, s in styles if _is_percent(formats.get(s.get("numFmtId", ""), ""))]
    targets = {each["Id"]: each["Target"] for each in find("xl/_rels/workbook.xml.rels", "*")}
    outlines = {}
    for sheet in find("xl/workbook.xml", "{*}sheets/*"):
        path = "xl/" + targets.get(sheet.get("id", ""), "").lstrip("/").removeprefix("xl/")
        if part := parts.get(path.lower()):
            with archive.open(part) as stream:
                outlines[sheet["name"]] = _of_xlsx_sheet(stream, percent)
    return outlines


def _of_xlsx_sheet(sheet: IO[bytes], percent_styles: list[str]) -> Outline:
    """By patterns, which are many times faster than parsing the XML."""
    styled = re.compile(rf"""<[^<>]*\ss=["'](?:{"|".join(percent_styles)})["'][^<>]*>""".encode())
    outline, tail = Outline(), b""
    while chunk := sheet.read(2**20):
        text, tail = tail + chunk, chunk[-1024:]
        if found := _FILLED_CELL.findall(text):
            letters, digits = map(set, zip(*found, strict=True))
            outline.reach(max(map(int, digits)), max(map(_position, letters)))
        if percent_styles:
            for column, row in _FILLED_CELL.findall(b"".join(styled.findall(text))):
                outline.percentages[_position(column)].append(int(row))
        errors = _ERROR_CELL.findall(text) if b'"e"' in text or b"'e'" in text else []
        errors += _UNSOLVED_CELL.findall(text) if b"<f" in text else []
        for column, row in _FILLED_CELL.findall(b"".join(errors)):
            outline.errors[int(row)].append(_position(column))
    return outline


def _position(letters: bytes) -> int:
    position = 0
    for letter in letters.upper():
        position = 26 * position + letter - ord("A") + 1
    return position


def _of_xls(content: bytes) -> dict[str, Outline]:
    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
        )
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, AssertionError) as error:
        raise ValueError(str(error)) from None
    formats = {key: each.format_str or "" for key, each in book.format_map.items()}
    percent = [_is_percent(formats.get(style.format_key, "")) for style in book.xf_list]
    outlines = {}
    for sheet in book.sheets():
        outline = outlines[sheet.name] = Outline()
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    outline.reach(row + 1, column + 1)
                    if percent[sheet.cell_xf_index(row, column)]:
                        outline.percentages[column + 1].append(row + 1)
                    if kind == xlrd.XL_CELL_ERROR:
                        outline.errors[row + 1].append(column + 1)
    return outlines


class _OdsScan:
    """In ods, a cell's place is the count of those before it, and rows and cells may repeat."""

    def __init__(self) -> None:
        self._outlines: dict[str, Outline] = {}
        self._outline = Outline()
        self._rows = self._columns = range(0)
        self._cells = self._characters = 0

    def outlines(self, stream: IO[bytes]) -> dict[str, Outline]:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._element, self._text
        parser.ParseFile(stream)
        return self._outlines

    def _element(self, tag: str, given: dict[str, str]) -> None:
        def following(last: range, what: str) -> range:
            return range(last.stop, last.stop + int(given.get(f"table:number-{what}-repeated", 1)))

        if tag == "table:table":
            self._outline = self._outlines.setdefault(given.get("table:name", ""), Outline())
            self._rows = range(0)
        elif tag == "table:table-row":
            self._rows, self._columns = following(self._rows, "rows"), range(0)
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._columns = following(self._columns, "columns")
            if "office:value-type" in given:
                self._cell(given)

    def _cell(self, given: dict[str, str]) -> None:
        rows, columns, outline = self._rows, self._columns, self._outline
        self._cells += len(rows) * len(columns)
        limits.require_shape(rows.stop, 0, self._cells)
        outline.reach(rows.stop, columns.stop)
        if given["office:value-type"] == "percentage":
            for column in columns:
                outline.percentages[column + 1].extend(range(rows.start + 1, rows.stop + 1))
        if given.get("calcext:value-type") == "error":
            for row in rows:
                outline.errors[row + 1].extend(range(columns.start + 1, columns.stop + 1))
        down, across = (
            int(given.get(f"table:number-{what}-spanned", 1)) - 1 for what in ("rows", "columns")
        )
        if down or across:
            top, left = rows.start, columns.start
            outline.merges.append(((top, left), (top + down, left + across)))

    def _text(self, text: str) -> None:
        self._characters += len(text) * len(self._rows) * len(self._columns)
        limits.require_bytes(self._characters, _UNPACKED, limits.MAX_WORKBOOK_BYTES)
