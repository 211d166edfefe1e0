"""Order lines as the columns of a table: their keys, their items' columns and their own fields."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

from pts_engine.buying.results import OrderLine, Purchases
from pts_engine.deciding.rounding import EXACT_DIGITS, figure

_FIELDS = [each.name for each in fields(OrderLine) if each.name not in ("keys", "item")]
# A rounded quantity could fall below a minimum, and a rounded cost is not the agreed one.
_EXACT = "quantity", "unit_cost"


class LineColumn(NamedTuple):
    part: str
    """`date`, `keys`, `item` or `line`."""
    source: str
    """Its name in that part."""
    cell: Callable[[OrderLine], Any]


def line_columns(purchases: Purchases) -> dict[str, LineColumn]:
    """By name. A user's column whose name is taken is called `keys.NAME` or `item.NAME`."""
    columns = {"date": LineColumn("date", "date", lambda line: purchases.date)}
    for part in ("keys", "item"):
        for source in {name: None for line in purchases.lines for name in getattr(line, part)}:
            name = source
            while name in columns or name in _FIELDS:
                name = f"{part}.{name}"
            columns[name] = LineColumn(part, source, partial(_given, part, source))
    return columns | {name: LineColumn("line", name, partial(_field, name)) for name in _FIELDS}


def exact(number: float) -> float:
    """Less the noise of arithmetic."""
    return _whole(float(f"{number:.{EXACT_DIGITS}g}"))


def _given(part: str, name: str, line: OrderLine) -> Any:
    cell = getattr(line, part).get(name)
    return _whole(cell) if isinstance(cell, float) else cell


def _field(name: str, line: OrderLine) -> Any:
    cell = getattr(line, name)
    if isinstance(cell, list):
        return " ".join(cell)
    return exact(cell) if name in _EXACT else figure(cell)


def _whole(number: float) -> float:
    return int(number) if number.is_integer() else number
