"""The tables that are stored beside a model's sales: read once, under the model's own names."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pts_engine.errors import InputError, listing, suggestion
from pts_engine.features.inputs import Columns, Dicts
from pts_engine.features.series import lives
from pts_engine.features.series.holdings import checked_lines
from pts_engine.features.series.items import ENDS, Named, keys_of, read_items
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
from pts_engine.monitoring.cells import by_row
from pts_engine.support.arrays import Floats
from pts_engine.tables.matching import Matcher, fold

TIMES = {
    "stock": ("expires", "counted"),
    "open_orders": ("due", "ordered"),
    "receipts": ("ordered", "received"),
}
"""The tables of a replenishment model alone, with their columns of times."""
WHOLE = "stock", "open_orders"
"""Their rows have all keys, and a quantity."""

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
    if table == "items":
        read_items(rows, reader.layout, reader.problem)  # For its errors.
    with reading(table, rows) as source:
        places, sent = _series(reader, table, source)
        values, notes = _values(reader, table, source, next_period(reader.state)[0])
    names = [reader.labels[at] for at in places]
    columns = zip(names, sent.labels, sent.keys.T.tolist(), strict=True)
    cells = {name: [labels[code] for code in codes] for name, labels, codes in columns} | values
    taken = {*map(source.find, cells)}
    cells |= {name: [row.get(name) for row in rows] for name in source.names if name not in taken}
    read = [
        {n: c for n, c in row.items() if c not in (None, "")} for row in by_row(cells, len(rows))
    ]
    series = _roll_call(reader, table, sent, places)
    labels = [*names, *{"open_orders": TIMES["open_orders"], "receipts": [*cells]}.get(table, ())]
    return StoredTable(read, series._replace(warnings=notes + series.warnings), labels)


def _series(reader: SeriesReader, table: str, source: Columns) -> tuple[list[int], Named]:
    """The places of the keys that the table has, and its rows' labels."""
    keys = reader.layout.keys
    places = [at for at, key in enumerate(keys) if table in WHOLE or source.find(key.name)]
    require_columns(source, [keys[at].name for at in places])
    if table == "retired" and len(source.row_numbers) and not places:
        raise InputError(f"There is none of the keys {listing(key.name for key in keys)}.")
    return places, keys_of(source, [keys[at] for at in places])


def _values(
    reader: SeriesReader, table: str, source: Columns, now: int
) -> tuple[dict[str, list[Any]], list[str]]:
    """The columns of times and the quantity, and notes on how they were read."""
    layout, found = reader.layout, dict[str, list[Any]]()
    if table in WHOLE:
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


def _roll_call(reader: SeriesReader, table: str, sent: Named, places: Sequence[int]) -> RollCall:
    """A series is known from its sales. In a table of stock, an item that is listed is too."""
    panel, tables, (now, live) = (
        reader.state.panel,
        reader.terms.tables(),
        next_period(reader.state),
    )
    expected = {"stock": live & lives.on_sale(tables, panel, now), "items": live}
    known, usual = only(panel, places), expected.get(table, np.zeros_like(live))
    if table in WHOLE and tables:
        codes = recoded(sent, labels := lives.with_items(tables, panel.labels))
        listed = codes[(codes >= 0).all(axis=1) & reader.terms.catalogue(sent).listed]
        known = Named(np.vstack([known.keys, listed]), labels)
        usual = np.append(usual, np.zeros(len(listed), bool))
    return roll_call([reader.labels[at] for at in places], sent, known, usual)
