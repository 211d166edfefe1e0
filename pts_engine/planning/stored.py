"""The tables that are stored beside a model's sales: read once, under the model's own names."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pts_engine.errors import InputError, listing, suggestion
from pts_engine.features.inputs import Columns, Dicts
from pts_engine.features.series import lives
from pts_engine.features.series.holdings import checked_lines
from pts_engine.features.series.items import ENDS, Keyed, Named, read_items, texts_of
from pts_engine.features.series.reader import SeriesReader
from pts_engine.features.series.side_tables import (
    ANY_TIME,
    reading,
    require_columns,
    require_filled,
    times_in,
)
from pts_engine.features.series.strangers import RollCall, only, recoded, roll_call
from pts_engine.features.series.timeline import next_period
from pts_engine.model import MetaPolicy, decider_of
from pts_engine.support.arrays import Floats
from pts_engine.tables.matching import Matcher, fold

TIMES = {
    "stock": ("expires", "counted"),
    "open_orders": ("due", "ordered"),
    "receipts": ("ordered", "received"),
}
"""The tables of a replenishment model alone, with their columns of times."""

Row = dict[str, Any]


class StoredTable(NamedTuple):
    rows: list[Row]
    """Labels are text, times are the starts of periods, and empty cells are left out."""
    series: RollCall
    labels: list[str]
    """The columns that tell its rows apart."""

    def against(self, earlier: Sequence[Row]) -> tuple[int, int]:
        """How many rows are new, and how many correct earlier ones."""
        now, before = (self._by_name(each) for each in (self.rows, earlier))
        added = sum(len(rows) for name, rows in now.items() if name not in before)
        return added, sum(len(rows) for name, rows in now.items() if before.get(name, rows) != rows)

    def besides(self, earlier: Sequence[Row]) -> list[Row]:
        """The rows that are new."""
        before = self._by_name(earlier)
        return [
            row
            for name, rows in self._by_name(self.rows).items()
            if name not in before
            for row in rows
        ]

    def _by_name(self, rows: Sequence[Row]) -> dict[tuple[str, ...], list[Row]]:
        found = defaultdict(list)
        for row in rows:
            found[tuple(fold(str(row.get(name))) for name in self.labels)].append(row)
        return found


def renamed(rows: Dicts, columns: Mapping[str, str], strict: bool) -> list[Row]:
    """`columns` has the user's name for each of ours. Only if `strict` must the rows have it."""
    present = list({name: None for row in rows for name in row})
    ours = {}
    for name, theirs in columns.items():
        if found := Matcher(present).find(theirs):
            ours[found] = name
        elif strict and rows:
            raise InputError(
                f"There is no column {theirs!r} to take for {name!r}. {suggestion(theirs, present)}"
            )
    shadowed = {Matcher(present).find(name) for name in ours.values()} - {*ours}
    return [{ours.get(n, n): cell for n, cell in row.items() if n not in shadowed} for row in rows]


def read_stored(model: MetaPolicy, table: str, rows: Dicts) -> StoredTable:
    """The model must know its actuals, since a count with no date opens the period after them."""
    reader = decider_of(model).series_reader
    if table in TIMES and not model.problem.carries_stock:
        raise InputError(f"Only a replenishment model has the table {table}.")
    keys, (now, live) = reader.layout.keys, next_period(reader.state)
    if table == "items":
        read_items(rows, reader.layout, reader.problem)  # For its errors.
    with reading(table, rows) as source:
        whole = table in ("stock", "open_orders")
        places = [at for at, key in enumerate(keys) if whole or source.find(key.name)]
        require_columns(source, names := [keys[at].name for at in places])
        if table == "retired" and rows and not places:
            raise InputError(f"There is none of the keys {listing(key.name for key in keys)}.")
        texts = [texts_of(source, keys[at]) for at in places]
        for name, (codes, _) in zip(names, texts, strict=True):
            require_filled(source, name, codes < 0)
        values, notes = _values(reader, table, source, now)
    sent = Named(
        np.array([c for c, _ in texts], np.int64).reshape(len(names), len(rows)).T,
        tuple(n for _, n in texts),
    )
    usual = (
        live & lives.on_sale(reader.terms.tables(), reader.state.panel, now)
        if table == "stock"
        else live
    )
    series = _roll_call(
        reader, table, names, sent, places, usual if table in ("stock", "items") else None
    )
    cells = {
        name: [labels[code] for code in codes.tolist()]
        for name, (codes, labels) in zip(names, texts, strict=True)
    } | values
    taken = {*map(source.find, cells)}
    cells |= {name: [row.get(name) for row in rows] for name in source.names if name not in taken}
    read = (
        {n: cell for n, cell in zip(cells, row, strict=True) if cell not in (None, "")}
        for row in zip(*cells.values(), strict=True)
    )
    labels = [*names, *{"open_orders": ["ordered", "due"], "receipts": [*cells]}.get(table, ())]
    return StoredTable([*read], series._replace(warnings=notes + series.warnings), labels)


def _values(
    reader: SeriesReader, table: str, source: Columns, now: int
) -> tuple[dict[str, list[Any]], list[str]]:
    """The columns of times and the quantity, and notes on how they were read."""
    layout, found = reader.layout, dict[str, list[Any]]()
    if table in ("stock", "open_orders"):
        quantities, times, notes = checked_lines(source, layout, table, (now, now))
        found["quantity"] = quantities.tolist()
    else:
        dated = TIMES.get(table, (ENDS,) * (table == "items"))
        require_columns(source, TIMES.get(table, ()))
        times, notes = times_in(source, layout, dict.fromkeys(dated, ANY_TIME))
    if table == "stock":
        times["counted"] = np.nan_to_num(times["counted"], nan=now)
    if table == "receipts":
        require_filled(source, "ordered", np.isnan(times["ordered"]))
    if table == "items":
        for column in reader.tied_columns:
            if column.type == "number" and source.find(column.name):
                found[column.name] = [
                    None if n != n else n for n in source.numbers(column).tolist()
                ]
    return found | {name: _texts(reader, periods) for name, periods in times.items()}, notes


def _texts(reader: SeriesReader, periods: Floats) -> list[Any]:
    cells = {
        n: reader.layout.cell_of(int(n)) for n in np.unique(periods[~np.isnan(periods)]).tolist()
    }
    return [*map(cells.get, periods.tolist())]


def _roll_call(
    reader: SeriesReader,
    table: str,
    names: Sequence[str],
    sent: Keyed,
    places: Sequence[int],
    usual: Any,
) -> RollCall:
    """A series is known from its sales. In a table of stock, an item that is listed is too."""
    panel, known = reader.state.panel, only(reader.state.panel, places)
    if table != "items" and len(places) == len(panel.labels) and (tables := reader.terms.tables()):
        labels = lives.with_items(tables, panel.labels)
        codes = recoded(sent, labels)
        listed = codes[(codes >= 0).all(axis=1) & reader.terms.catalogue(sent).listed]
        known = Named(np.vstack([known.keys, listed]), labels)
        usual = None if usual is None else np.append(usual, np.zeros(len(listed), bool))
    return roll_call(names, sent, known, usual)
