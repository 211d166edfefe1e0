"""Stock and open orders as a buyer has them: in tables of their own, with dates."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.date_orders import Window, near
from pts_engine.features.inputs import Columns, Notice
from pts_engine.features.reader import Holdings
from pts_engine.features.records import Layout, Records
from pts_engine.features.series.items import Items, Named
from pts_engine.features.series.lives import are_replaced, latest, with_items
from pts_engine.features.series.panel import Past
from pts_engine.features.series.side_tables import (
    key_codes,
    reading,
    require_columns,
    require_filled,
    times_in,
)
from pts_engine.inventory.system import LONGEST_KEPT, System, usual_expiry
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows, sums_by_group
from pts_engine.tables.columns import Column

NO_ROW = "The table stock has no row for this series, so it has none."


class _Lines(NamedTuple):
    """A table's lines, each once for every asked row that it is about."""

    rows: Ints
    quantities: Floats
    times: dict[str, Floats]
    """By column, in periods after the row's own."""
    asked: int
    """How many rows there are."""
    unknown: Sequence[int]
    """The numbers of the lines with a key that the model does not know."""
    notes: Sequence[str] = ()
    """On how the table was read."""

    def totals(self, quantities: Floats) -> Floats:
        return np.bincount(self.rows, quantities, self.asked).astype(np.float64)

    def by_period(self, periods: Any, counted: Bools) -> Floats:
        periods = periods[counted].astype(np.int64)
        table = np.zeros((self.asked, periods.max(initial=-1) + 1))
        np.add.at(table, (self.rows[counted], periods), self.quantities[counted])
        return table

    def strays(self, table: str) -> Iterator[Notice]:
        """Unknown keys are told to the first row, and to those that a misspelt one may have left
        with no line."""
        yield from (Notice(np.unique(self.rows), f"In {table}: {each}") for each in self.notes)
        if self.unknown:
            rest = f" and {len(self.unknown) - 1:,} more" if len(self.unknown) > 1 else ""
            yield Notice(
                np.union1d([0], np.setdiff1d(np.arange(self.asked), self.rows)),
                f"In {table}, no known series has the keys of row {self.unknown[0]}{rest}, so that "
                "is left out. Check the spelling.",
            )

    def notices(self, which: Bools, text: str) -> Iterator[Notice]:
        """`text` has a place for the total of those lines in a row."""
        return _by_amount(self.totals(self.quantities * which), text)


def supplied_by(
    holdings: Holdings | None, problem: BaseProblem, overrides: Mapping[str, float] | None
) -> list[str]:
    """The parameters that the tables stand in for."""
    supplied = []
    for table, start in {"stock": "on_hand", "open_orders": "in_transit"}.items():
        data = getattr(holdings, table, None)
        names = [n for n in problem.parameter_list() if n.startswith(start) and data is not None]
        for name in {*names} & {*(overrides or {})}:
            raise InputError(f"Give the table {table} or the parameter {name!r}, and not both.")
        supplied += names
    return supplied


def with_holdings(
    holdings: Holdings,
    layout: Layout,
    problem: BaseProblem,
    instances: Instances,
    asked: Records,
    past: Past,
    series: Ints,
    items: Sequence[Items],
) -> tuple[Instances, list[Notice]]:
    """With the extras that state the asked rows' stock. `series` are their rows of the panel. An
    item that is replaced is over, and hands its stock on."""
    if (replaced := are_replaced(latest(items, asked), asked)).any():
        instances = instances.with_extras(
            {"ends": np.where(replaced, -1, instances.extras["ends"])}
        )
    elif not holdings.states_stock:
        return instances, []
    system, notices = problem.system(instances.values(problem.parameter_list())), list[Notice]()
    assert system is not None
    heirs = _heirs(asked, items)
    counts = sums_by_group(system.counts, heirs, len(heirs))
    on_hand, due, extras = counts[:, 0], counts[:, 1:], {}
    if holdings.stock is not None:
        lines = _lines("stock", holdings.stock, layout, asked, items, system)
        notices += lines.strays("stock")
        sold = _sold_since_count(lines, asked.periods, past, series, notices)
        absent = np.bincount(lines.rows, minlength=len(asked)) == 0
        notices.append(Notice(np.flatnonzero(absent & (system.ends >= 0)), NO_ROW))
        on_hand, extras["expiring"] = _shelf(lines, sold, system, notices)
    if holdings.open_orders is not None:
        lines = _lines("open_orders", holdings.open_orders, layout, asked, items, system)
        notices += lines.strays("open_orders")
        due, pipeline = _pipeline(lines, system, notices)
        extras |= pipeline
    return instances.with_extras(extras | {"stock": np.column_stack([on_hand, due])}), notices


def _heirs(asked: Records, items: Sequence[Items]) -> Ints:
    """Each row's place; or that of the row in its period for the item that replaces it."""
    periods = asked.periods - asked.periods.min()
    named = (np.column_stack([each.keys, periods]) for each in (asked, latest(items, asked)))
    first, inverse = number_rows(np.vstack([*named]))
    rows, found = np.arange(len(asked)), first[inverse[len(asked) :]]
    return np.where((found < len(asked)) & (found != first[inverse[rows]]), found, rows)


def checked_lines(
    source: Columns,
    layout: Layout,
    table: str,
    asked: tuple[int, int],
    system: System | None = None,
) -> tuple[Floats, dict[str, Floats], list[str]]:
    """The quantities and the times of `stock` or `open_orders`, and notes on how they were read.
    Ambiguous dates are those that lie near the first and last period that are `asked`."""
    (first, last), slack = asked, near(layout.period)
    wait = slack + (int(system.longest_lead_time.max()) if system else slack)
    life = int(system.shelf_life.max()) + slack if system and system.shelf_life.all() else np.inf
    windows: dict[str, Window] = {
        "due": (first - slack, last + wait),
        "ordered": (first - wait, last),
    }
    if not (are_orders := table == "open_orders"):
        windows = {"expires": (first - slack, last + life), "counted": (first - slack, last)}
    require_columns(source, ["quantity"])
    quantities = (
        source.numbers(Column("quantity", "number")) if len(source.row_numbers) else np.zeros(0)
    )
    times, notes = times_in(source, layout, windows)
    require_filled(source, "quantity", np.isnan(quantities))
    for number in source.row_numbers[are_orders & (quantities < 0)][:1]:
        raise InputError(f"Row {number}, column 'quantity' is below zero.")
    for number in source.row_numbers[are_orders & np.isnan([*times.values()]).all(axis=0)][:1]:
        raise InputError(f"Row {number} needs a time in the column 'due' or 'ordered'.")
    return quantities, times, notes


def _lines(
    table: str, data: Any, layout: Layout, asked: Records, items: Sequence[Items], system: System
) -> _Lines:
    with reading(table, data) as source:
        span = int(asked.periods.min()), int(asked.periods.max())
        quantities, times, notes = checked_lines(source, layout, table, span, system)
        codes = key_codes(source, layout.keys, labels := with_items(items, asked.labels))
    known = (codes >= 0).all(axis=1)
    codes[known] = latest(items, Named(codes[known], labels)).keys
    rows_of = defaultdict(list)
    for row, keys in enumerate(map(tuple, asked.keys.tolist())):
        rows_of[keys].append(row)
    pairs = [(at, row) for at, k in enumerate(map(tuple, codes.tolist())) for row in rows_of[k]]
    lines, rows = np.array(pairs, np.int64).reshape(-1, 2).T
    times = {name: each[lines] - asked.periods[rows] for name, each in times.items()}
    return _Lines(
        rows,
        quantities[lines],
        times,
        len(asked),
        source.row_numbers[~known].tolist(),
        notes,
    )


def _sold_since_count(
    lines: _Lines, periods: Ints, past: Past, series: Ints, notices: list[Notice]
) -> Floats:
    """A count opens its period. What came since is not known, so no more is taken off than the
    older counts had."""
    counted = np.full(lines.asked, np.nan)
    np.fmin.at(counted, lines.rows, lines.times["counted"])
    said = "The stock was counted after this period began, and is taken as it stands."
    notices.append(Notice(np.unique(lines.rows[lines.times["counted"] > 0]), said))
    sold, panel, old = np.zeros(lines.asked), past.panel, np.flatnonzero(counted < 0)
    after = panel.first + np.arange(panel.sales.shape[1]) - periods[old, None]
    sales = panel.sales[np.searchsorted(past.series, series[old])]
    sold[old] = np.nansum(sales * ((counted[old, None] <= after) & (after < 0)), axis=1)
    older = lines.totals(lines.quantities * (lines.times["counted"] < 0))
    sold = np.minimum(sold, np.maximum(older, 0))
    for amount in np.unique(sold[old]).tolist():
        said = (
            f"The count is from an earlier period. For the known sales since, {amount:g} is taken"
        )
        rows = old[sold[old] == amount]
        notices.append(Notice(rows, f"{said} off it, and no delivery since is added."))
    return sold


def _shelf(
    lines: _Lines, sold: Floats, system: System, notices: list[Notice]
) -> tuple[Floats, Floats]:
    """The stock on hand, and a system's `expiring`."""
    expires, life = lines.times["expires"], system.shelf_life[lines.rows]
    held = lines.quantities > 0
    undated, too_late = held & (life > 0) & np.isnan(expires), held & (life > 0) & (expires >= life)
    notices += lines.notices(
        undated,
        "Of the stock, {} has no date in 'expires', and is taken to have come a period ago.",
    )
    notices += lines.notices(
        too_late, "Of the stock, {} expires later than shelf_life allows, and counts as fresh."
    )
    expires = np.where(undated, usual_expiry(life), np.where(too_late, life - 1, expires))
    # Sales since the count took the oldest units.
    expired = np.maximum(lines.totals(lines.quantities * (held & (expires < 0))) - sold, 0)
    notices += _by_amount(expired, "Of the stock, {} has expired, and counts as none.")
    on_hand = lines.totals(lines.quantities) - sold - expired
    if not system.backorders.all():
        notices += _by_amount(-on_hand * (on_hand < 0), "The stock is -{}, which counts as 0.")
        on_hand = np.maximum(on_hand, 0)
    lots = lines.by_period(np.maximum(expires, 0), held & (expires < LONGEST_KEPT)).cumsum(axis=1)
    return on_hand, np.clip(lots - (sold + expired)[:, None], 0, np.maximum(on_hand, 0)[:, None])


def _pipeline(
    lines: _Lines, system: System, notices: list[Notice]
) -> tuple[Floats, dict[str, Floats]]:
    """What arrives in each period. As extras: a system's `placed`; and the units that are
    `overdue`, with the period in which the first were due."""
    terms, due, ordered = system.take(lines.rows), lines.times["due"], lines.times["ordered"]
    dated, start = ~np.isnan(due), np.nan_to_num(ordered).astype(np.int64)
    last = terms.delivery(np.where(dated, due, start + terms.longest_lead_time).astype(np.int64))
    overdue = np.where(dated, due, last) < 0
    notices += lines.notices(
        overdue,
        "Of the open orders, {} is overdue. It counts as coming, but no sooner than a new order. "
        "Remove it if it will not come.",
    )
    arrivals = np.where(overdue, np.maximum(terms.first_arrival, 1), last)
    uncertain = ~dated & ~overdue & (start <= 0) & terms.varies
    known = lines.by_period(np.minimum(arrivals, LONGEST_KEPT), ~uncertain)
    since = np.zeros(lines.asked)
    np.minimum.at(since, lines.rows, np.where(dated, due, last))
    late = np.column_stack([lines.totals(lines.quantities * overdue), since])
    return known, {"placed": lines.by_period(-start, uncertain), "overdue": late}


def _by_amount(amounts: Floats, text: str) -> Iterator[Notice]:
    for amount in np.unique(amounts[amounts > 0]).tolist():
        yield Notice(np.flatnonzero(amounts == amount), text.format(f"{amount:,.10g}"))
