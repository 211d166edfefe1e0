"""Reads a buyer's request. With no lines, it is for every live series in the next period."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pts_engine.deciding.decider import Decider
from pts_engine.errors import InputError, listing
from pts_engine.features.reader import Holdings, Request
from pts_engine.features.records import Records
from pts_engine.features.series import lives
from pts_engine.features.series.items import NAMED, Catalogue, Items, Named, name_of, read_items
from pts_engine.features.series.reader import SeriesReader
from pts_engine.features.series.side_tables import key_codes, reading
from pts_engine.features.series.timeline import next_period
from pts_engine.support.arrays import number_rows


class Buying(NamedTuple):
    decider: Decider
    """It knows the history."""
    request: Request
    records: Records
    catalogue: Catalogue
    warnings: list[str]
    """Those that are about no single line."""

    @property
    def keys(self) -> list[dict[str, str]]:
        names, labels = self.decider.reader.labels[:-1], self.records.labels
        return [
            {name: known[code] for name, known, code in zip(names, labels, codes, strict=True)}
            for codes in self.records.keys.tolist()
        ]

    def date(self, later: int = 0) -> str:
        return self.decider.reader.period.text(int(self.records.periods[0]) + later)


def read_buying(
    decider: Decider,
    lines: Any,
    history: Any,
    parameters: Mapping[str, float] | None,
    holdings: Holdings,
    unnamed: bool = False,
) -> Buying:
    if not decider.problem.carries_stock:
        raise InputError("This is for a replenishment problem. For any other, ask for a plan.")
    return read_lines(decider, lines, history, parameters, holdings, unnamed or lines is None)


def read_lines(
    decider: Decider,
    lines: Any,
    history: Any,
    parameters: Mapping[str, float] | None,
    holdings: Holdings,
    unnamed: bool,
) -> Buying:
    """Lines are `unnamed` if the user did not send them, so that they may lack covariates."""
    warnings = list[str]()
    if history is not None:
        history = decider.records(history)
        decider, warnings = decider.with_history(history), [*history.warnings]
    reader = decider.series_reader
    holdings = holdings._replace(items=read_items(holdings.items, reader.layout, reader.problem))
    if lines is None:
        lines = live_lines(reader, holdings, parameters or {}, warnings)
    request = decider.read(lines, None, parameters, holdings)
    if (records := request.records) is None:
        raise InputError("There are no lines to order.")
    for row in np.flatnonzero(records.periods != records.periods[0])[:1]:
        raise InputError(
            f"Rows {records.row_numbers[0]} and {records.row_numbers[row]} are about different "
            "periods. Send the lines of one."
        )
    first, series = number_rows(records.keys)
    for row in np.flatnonzero(first[series] != np.arange(len(series)))[:1]:
        raise InputError(
            f"Rows {records.row_numbers[first[series[row]]]} and {records.row_numbers[row]} are "
            f"both about {name_of(records, row)!r}. Send it once."
        )
    blank = [dict.fromkeys(each.column.name for each in reader.layout.covariates)]
    unsaid = {*reader.covariate_warnings(blank).get(0, ())} if unnamed else set()
    counts = Counter(text for each in request.warnings.values() for text in each)
    common = [text for text, count in counts.items() if count == len(records) > 1]
    unsaid, warnings = unsaid | {*common}, warnings + [n for n in common if n not in unsaid]
    own = {row: [n for n in each if n not in unsaid] for row, each in request.warnings.items()}
    catalogue = reader.terms.catalogue(records, holdings.items)
    return Buying(decider, request._replace(warnings=own), records, catalogue, warnings)


def live_lines(
    reader: SeriesReader,
    holdings: Holdings,
    given: Mapping[str, float],
    warnings: list[str],
    period: int | None = None,
) -> list[dict[str, Any]]:
    """The series with recent sales or with a row of stock, each under the item that replaces it."""
    tables, panel, layout = reader.terms.tables(holdings.items), reader.state.panel, reader.layout
    following, live = next_period(reader.state)
    period = following if period is None else period
    labels = lives.with_items(tables, panel.labels)
    stocked = np.zeros((0, len(labels)), np.int64)
    for name in ("stock", "open_orders"):
        if (data := getattr(holdings, name)) is not None:
            with reading(name, data) as source:
                codes = key_codes(source, layout.keys, labels)
            stocked = np.vstack([stocked, codes[(codes >= 0).all(axis=1)]])
    sold = Named(np.vstack([stocked, panel.keys[:, :-1]]), labels)
    named = lives.latest(tables, sold)
    first, series = number_rows(named.keys)
    named = Named(named.keys[first], named.labels)
    held, recent = (
        np.bincount(each, minlength=len(first)) > 0
        for each in (series[: len(stocked)], series[len(stocked) :][live])
    )
    catalogue = Catalogue(tables, named)
    ended = lives.periods_left(catalogue, np.full(len(first), period)) < 0
    needs_items = bool(tables) and reader.terms.needs_items(lambda column: column in given)
    left_out = {
        "have no recent sales and no stock": ~(recent | held | ended),
        "have no row in items": (recent | held) & ~catalogue.listed & needs_items,
    }
    for reason, rows in left_out.items():
        if names := [name_of(named, row) for row in np.flatnonzero(rows).tolist()]:
            said = f"Of the series, {len(names):,} {reason}, and are left out"
            warnings.append(f"{said}: {listing(names, NAMED)}.")
    warnings += dict.fromkeys(
        _unsold(tables, Named(np.vstack([sold.keys, named.keys]), named.labels))
    )
    kept = (held | (recent & ~ended)) & ~left_out["have no row in items"]
    common: dict[str, Any] = dict.fromkeys(each.column.name for each in layout.covariates)
    common[layout.time.column.name] = layout.cell_of(period)
    return [
        {
            key.name: known[code]
            for key, known, code in zip(layout.keys, named.labels, codes, strict=True)
        }
        | common
        for codes in named.keys[kept].tolist()
    ]


def _unsold(tables: Sequence[Items], series: Named) -> list[str]:
    """A list of items may hold thousands that were never stocked, so none is ordered unasked."""
    said = []
    for items in tables:
        rows = np.setdiff1d(np.arange(len(items.keys)), items.rows_of(series))
        if len(rows):
            said.append(
                f"Of the items, {len(rows):,} have no sales, and are left out: "
                f"{listing(map(items.name, rows), NAMED)}. To order a new one, give it a row in "
                "stock, with a quantity of 0."
            )
    return said
