"""A column's type, and how one cell of it is read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from numbers import Real
from typing import Any, Literal

import numpy as np

from pts_engine.packing import storable
from pts_engine.specification import LARGEST_NUMBER

ColumnType = Literal["number", "boolean", "category", "date"]
Value = float | bool | str | datetime | None

_BOOLEANS = {"true": True, "false": False, 1: True, 0: False}


@storable("column")
@dataclass(frozen=True)
class Column:
    name: str
    type: ColumnType

    def read(self, cell: Any) -> Value:
        """The cell's value, or None if it is missing. Raises ValueError with the reason."""
        if cell is None:
            return None
        try:
            return _READERS[self.type](cell)
        except (ValueError, TypeError, KeyError, OverflowError):
            raise ValueError(f"needs {_EXPECTED[self.type]}, not {cell!r:.60}") from None


def _number(cell: Any) -> float:
    number = float(cell)
    if not abs(number) <= LARGEST_NUMBER:
        raise ValueError
    return number


def _boolean(cell: Any) -> bool:
    return _BOOLEANS[cell.strip().lower() if isinstance(cell, str) else cell]


def _category(cell: Any) -> str:
    if not (isinstance(cell, str) or (isinstance(cell, Real | np.bool_) and math.isfinite(cell))):
        raise TypeError
    return str(cell)


def _date(cell: Any) -> datetime:
    moment = datetime.fromisoformat(cell.isoformat() if isinstance(cell, date) else cell)
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


_READERS: dict[ColumnType, Callable[[Any], Value]] = {
    "number": _number,
    "boolean": _boolean,
    "category": _category,
    "date": _date,
}
_EXPECTED = {
    "number": "a finite number",
    "boolean": "true or false",
    "category": "text",
    "date": "an ISO date such as 2026-03-31",
}
