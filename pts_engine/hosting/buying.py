"""Purchases and projections, as the rows of tables. The first row is the header."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any

from pts_engine import Projection
from pts_engine.buying.columns import line_columns
from pts_engine.buying.results import PeriodOutlook, Purchases
from pts_engine.deciding.rounding import figure
from pts_engine.deciding.sheet import FIGURES

_CELLS = [(f.name, n) for f in fields(PeriodOutlook) if f.name != "date" for n in FIGURES]
_HEADER = ["date", *map("_".join, _CELLS)]


def line_rows(purchases: Purchases) -> list[list[Any]]:
    columns = line_columns(purchases)
    lines = ([each.cell(line) for each in columns.values()] for line in purchases.lines)
    return [list(columns), *lines]


def period_rows(projection: Projection, by_line: bool) -> Iterator[list[Any]]:
    if not by_line:
        yield from outlook_rows(projection.totals)
        return
    yield [*next(iter(projection.keys), {}), *_HEADER]
    for place, keys in enumerate(projection.keys):
        yield from ([*keys.values(), *_cells(period)] for period in projection.line(place))


def outlook_rows(periods: Sequence[PeriodOutlook]) -> list[list[Any]]:
    return [_HEADER, *map(_cells, periods)]


def _cells(period: PeriodOutlook) -> list[Any]:
    return [period.date, *(figure(getattr(getattr(period, name), n)) for name, n in _CELLS)]
