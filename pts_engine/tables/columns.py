"""A column's type and spelling, and how one cell of it is read."""

import math
import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np

from pts_engine.storage.packing import storable
from pts_engine.support.specification import LARGEST_NUMBER
from pts_engine.tables.dates import iso, read_date, read_hours, read_month
from pts_engine.tables.matching import fold
from pts_engine.tables.notations import Notation, read_notation
from pts_engine.tables.numerals import (
    ACCOUNTING_ZERO,
    DASHES,
    PERCENT,
    AmbiguousError,
    hundredth,
    read_numeral,
    split_unit,
)
from pts_engine.tables.options import DateOrder, DecimalMark
from pts_engine.tables.zones import on_clock

ColumnType = Literal["number", "boolean", "category", "date"]
Value = float | bool | str | datetime | None

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "nat", "null", "(null)", "none"}
    | {"nil", "missing", r"\n", "?", ".", "..", *DASHES}
)
NAMES = ("none", "na", "nan", "nat", "nil")
"""The words of `MISSING` that are also names of things, as of a region or a bread."""
CLOCK = ":"
IF_LABELS = " If the column holds labels, name it in the option categories."
BOOLEANS = dict.fromkeys(
    ("true", "t", "yes", "y", "1", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si"), True
) | dict.fromkeys(("false", "f", "no", "n", "0", "falsch", "nein", "faux", "non", "falso"), False)


@storable("column")
@dataclass(frozen=True)
class Column:
    """All fields after `type` record how the column's file spelt things."""

    name: str
    type: ColumnType
    decimal: DecimalMark | None = None
    grouped: bool = False
    """Whether the mark that is not `decimal` sets off thousands."""
    unit: str = ""
    """A currency or percent sign that the numbers may carry, or `CLOCK` for times of day."""
    date_order: DateOrder | None = None
    labels: tuple[str, ...] = ()
    """Words of `MISSING` that are values in this category, such as `na` beside `eu`."""
    monthly: bool = False
    """Whether `Jan-24` and `01.2024` are months, rather than a day and a number."""
    notation: Notation | None = None
    """What a date means that is written as a number, such as `202101` or `45000`."""
    zone: str | None = None
    """The time zone on whose clock the dates are. A date with an offset is converted to it."""

    def read(self, cell: Any) -> Value:
        """The cell's value, or None if it is missing.

        Raises ValueError with the reason, in words that follow the column's name.
        """
        if self.type == "number" and isinstance(cell, str) and cell == ACCOUNTING_ZERO:
            return 0.0
        if cell is None or (isinstance(cell, str) and self._is_missing(cell)):
            return None
        try:
            match self.type:
                case "number":
                    return self._number(cell)
                case "boolean":
                    return _boolean(cell)
                case "date":
                    return on_clock(self.moment(cell), self.zone)
                case "category":
                    return label(cell)
        except AmbiguousError as error:
            raise AmbiguousError(f"has {_shown(cell)}, which may be {error}") from None
        except (ValueError, TypeError, KeyError, OverflowError):
            raise ValueError(f"needs {self._expected()}, not {_shown(cell)}") from None

    def as_key(self) -> "Column":
        """A key's cells are labels, whatever they look like."""
        return Column(self.name, "category", labels=NAMES)

    def moment(self, cell: Any) -> datetime:
        """A date as it is written, with its offset from UTC if it has one."""
        text = cell if isinstance(cell, str) else label(cell)
        return (
            (self.notation and read_notation(text, self.notation))
            or (self.monthly and read_month(text))
            or read_date(text, self.date_order)
        )

    def _is_missing(self, text: str) -> bool:
        word = text.strip().lower()
        return word in MISSING and word not in self.labels

    def _number(self, cell: Any) -> float:
        if isinstance(cell, str):
            if self.unit == CLOCK and (hours := read_hours(cell)) is not None:
                return hours
            bare, unit = split_unit(cell)
            if unit not in ("", self.unit):
                raise ValueError
            cell = read_numeral(bare, self.decimal, self.grouped)
            cell = hundredth(cell) if unit == PERCENT else cell
        if isinstance(cell, bool | np.bool_):
            raise TypeError
        if not abs(number := float(cell)) <= LARGEST_NUMBER:
            raise ValueError
        return number

    def _expected(self) -> str:
        if self.unit == CLOCK:
            return "a time of day such as 08:30"
        if self.date_order:
            return f"a date, written {self.date_order.replace('_', ' ')} or as 2026-03-31"
        return {
            "number": f"a finite number up to {LARGEST_NUMBER:.0e}",
            "boolean": "true or false",
            "category": "text",
            "date": "a date such as 2026-03-31",
        }[self.type]


def label(cell: Any) -> str:
    """The text of a cell. The code 7 has one label, whether it is stored as 7 or as 7.0."""
    if isinstance(cell, str):
        cell.encode()  # JSON can spell half of a surrogate pair, which is not text.
        return unicodedata.normalize("NFC", cell).strip()
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, date):
        return iso(cell) if isinstance(cell, datetime) else cell.isoformat()
    if isinstance(cell, Real | Decimal) and math.isfinite(cell):
        return str(cell).removesuffix(".0")
    raise TypeError


def meaning(text: str) -> Hashable:
    """Equal for 7, 07 and 7.0, as spreadsheets and JSON turn one into another; and for yes/true."""
    word = fold(text)
    whole, point, fraction = word.partition(".")
    if whole.isdecimal():
        return whole.lstrip("0"), (point + fraction).rstrip("0").rstrip(".")
    return BOOLEANS.get(word, word) if len(word) > 1 else word


def _boolean(cell: Any) -> bool:
    return BOOLEANS[fold(label(cell)).removesuffix(".0")]


def _shown(cell: Any) -> str:
    if isinstance(cell, list | tuple | dict):
        return "a nested list or object"
    return f"{cell.item() if isinstance(cell, np.generic) else cell!r:.60}"
