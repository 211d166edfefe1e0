"""A product's life: the sales that a new item inherits or borrows, and the items that are over."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pts_engine.features.inputs import Notice
from pts_engine.features.labels import Labels
from pts_engine.features.records import Layout, Records
from pts_engine.features.series.items import (
    ENDS,
    REPLACES,
    Catalogue,
    Items,
    Keyed,
    Named,
    circle_error,
    name_of,
)
from pts_engine.features.series.panel import Panel, Past, Tracking
from pts_engine.features.series.totals import added_up
from pts_engine.inventory.system import NEVER
from pts_engine.support.arrays import Bools, Ints, number_rows

LIKE_ITEMS = 5
"""A new item borrows from the middle one of so many, so that no odd one sets its level."""

AllLabels = tuple[tuple[str, ...], ...]


class Loan(NamedTuple):
    """A new series borrows the sales of another. Both are rows of the whole panel."""

    series: int
    lender: int


def replacing(tables: Sequence[Items]) -> list[Items]:
    return [each for each in tables if each.places and REPLACES in each.texts]


def latest(tables: Sequence[Items], series: Keyed) -> Named:
    """Each series under the keys of the last item that has replaced it, or else under its own."""
    named = Named(series.keys.copy(), series.labels)
    if not (chains := replacing(tables)):
        return named
    place, steps = chains[0].places[chains[0].product], [named]
    while True:
        codes, newer = Catalogue((each.successors for each in chains), named).texts(REPLACES)
        if not (codes >= 0).any():
            return named
        labels, keys = _widened(named.labels, place, newer), named.keys.copy()
        known = Labels(labels[place])
        keys[codes >= 0, place] = np.array([*map(known.place_of, newer)])[codes[codes >= 0]]
        named = Named(keys, labels)
        # One table's circles are refused when it is read, but two tables may close one together.
        for row in np.flatnonzero((codes >= 0) & (keys == steps[0].keys).all(axis=1))[:1]:
            raise circle_error([name_of(each, row) for each in (named, *steps[::-1])])
        if len(steps) > sum(len(each.keys) for each in chains):
            raise circle_error([name_of(each, int(codes.argmax())) for each in steps[:-4:-1]])
        steps.append(named)


def with_items(tables: Sequence[Items], labels: AllLabels) -> AllLabels:
    """With those of the items and their predecessors, which may have stock and no known sales."""
    for each in tables:
        for place, more in zip(each.places, each.labels, strict=True):
            labels = _widened(labels, place, more)
    for each in replacing(tables):
        labels = _widened(labels, each.places[each.product], each.texts[REPLACES][1])
    return labels


def _widened(labels: AllLabels, key: int, more: Sequence[str]) -> AllLabels:
    known = Labels(labels[key])
    unknown = tuple(each for each in more if known.place_of(each) < 0)
    return *labels[:key], labels[key] + unknown, *labels[key + 1 :]


def heirs(tables: Sequence[Items], panel: Panel) -> Ints:
    """Each series' row in the panel; or that of the last to replace it, if the panel names that."""
    rows = np.arange(len(panel.keys))
    if not replacing(tables):
        return rows
    first, inverse = number_rows(np.vstack([panel.keys, latest(tables, panel).keys]))
    found = first[inverse[len(rows) :]]
    return np.where(found < len(rows), found, rows)


def handed_on(records: Records, panel: Panel, heir_of: Ints, layout: Layout) -> Records:
    """The records of a panel under their heirs' keys. Those that then share a period add up."""
    places = panel.locate(records)[1][0][:, 0]
    if not (replaced := heir_of[places] != places).any():
        return records
    records = replace(records, keys=panel.keys[heir_of[places], :-1], labels=panel.labels)
    series = number_rows(records.keys)[1]
    ranked = np.lexsort((~replaced, records.periods, series))
    new = (np.diff(series[ranked]) != 0) | (np.diff(records.periods[ranked]) != 0)
    return added_up(records.take(ranked), layout, np.flatnonzero(np.append(True, new)))


def inheriting(past: Past, heir_of: Ints, featurizer: Tracking) -> Past:
    """With the sales of each series added to its heir's. `heir_of` is for the whole panel. The sums
    over series stay as they are, so that nothing counts twice there."""
    heir = heir_of[past.series]
    if not len(older := np.flatnonzero((heir != past.series) & np.isin(heir, past.series))):
        return past
    panel, newer = past.panel.copy(), np.searchsorted(past.series, heir[older])
    for old, new in zip(older.tolist(), newer.tolist(), strict=True):
        both = panel.sales[[old, new]]
        panel.sales[new] = np.where(np.isnan(both).all(axis=0), np.nan, np.nansum(both, axis=0))
        # The old item's shelf is empty for good, which is no sign of demand that went unmet.
        panel.sold_out[new] |= panel.sold_out[old] & np.isnan(both[1])
        own = panel.covariates[new]
        panel.covariates[new] = np.where(np.isnan(own), panel.covariates[old], own)
    panel.retrack(newer, featurizer)
    return replace(past, panel=panel)


def loans(
    tables: Sequence[Items], panel: Panel, new: Ints, mature: int, price: str | None
) -> list[Loan]:
    """For the `new` series that are listed, and whose item no series has sold for `mature` periods.

    Items are alike by the labels that they share, of which rare ones count for more, and by the
    column of their `price`.
    """
    if not (len(new) and tables and tables[0].places):
        return []
    lenders = np.flatnonzero((~np.isnan(panel.sales)).sum(axis=1) >= mature)
    catalogue = Catalogue(tables, panel)
    product = panel.keys[:, tables[0].places[tables[0].product]]
    new = new[catalogue.listed[new] & ~np.isin(product[new], product[lenders])]
    named = (catalogue.texts(n) for n in catalogue.text_columns if n not in (REPLACES, ENDS))
    labels = [*panel.keys.T, *(codes for codes, _ in named)]
    prices = catalogue.numbers(price) if price else None
    # The panel may run on through periods that are only planned.
    latest_periods = np.flatnonzero(~np.isnan(panel.sales).all(axis=0))[-mature:]
    recent, found = panel.sales[np.ix_(lenders, latest_periods)], []
    levels = np.nansum(recent, axis=1) / np.maximum((~np.isnan(recent)).sum(axis=1), 1)
    for series in new.tolist() if levels.any() else ():
        likeness = np.where(levels > 0, 0.0, -np.inf)
        for column in labels:
            same = (column[lenders] == column[series]) & (column[series] >= 0)
            likeness -= same * np.log(max(same.mean(), 1e-9))
        if prices is not None:
            ratios = (prices[lenders] + 1e-9) / (prices[series] + 1e-9)
            likeness -= np.nan_to_num(np.abs(np.log(ratios)), nan=1) / 2
        ranked = np.argsort(-likeness, kind="stable")[:LIKE_ITEMS]
        # One that lacks a label which the best has, or is off its price by half, is not like it.
        like = ranked[likeness[ranked] >= likeness[ranked[0]] - 0.2]
        found.append(
            Loan(series, int(lenders[like[np.argsort(levels[like])[(len(like) - 1) // 2]]]))
        )
    return found


def borrowing(past: Past, lent: Sequence[Loan], featurizer: Tracking) -> Past:
    """Before its own first outcome, each has its lender's, scaled by how the two compare since."""
    if not lent:
        return past
    panel, places = past.panel.copy(), np.searchsorted(past.series, np.array(lent))
    for new, lender in places.tolist():
        own, theirs = panel.sales[new], panel.sales[lender]
        before, both = ~np.logical_or.accumulate(~np.isnan(own)), ~np.isnan(own + theirs)
        prior = max(float(np.nanmean(theirs)), 1.0)
        own[before] = theirs[before] * (own[both].sum() + prior) / (theirs[both].sum() + prior)
        panel.sold_out[new, before] = panel.sold_out[lender, before]
        unknown = before[:, None] & np.isnan(panel.covariates[new])
        unknown &= ~np.isnan(theirs)[:, None]
        panel.covariates[new][unknown] = panel.covariates[lender][unknown]
    panel.retrack(places[:, 0], featurizer)
    return replace(past, panel=panel)


def periods_left(catalogue: Catalogue, periods: Ints) -> Ints:
    """The last period in which each row's item sells, counted from the row's own."""
    ends = catalogue.numbers(ENDS)
    left = (
        np.full(len(periods), NEVER) if ends is None else np.nan_to_num(ends - periods, nan=NEVER)
    )
    return np.clip(left, -1, NEVER).astype(np.int64)


def on_sale(tables: Sequence[Items], series: Keyed, period: int) -> Bools:
    """Those that are listed, and neither ended nor replaced; or all, if there are no tables."""
    if not tables:
        return np.ones(len(series.keys), bool)
    catalogue = Catalogue(tables, series)
    ongoing = periods_left(catalogue, np.full(len(series.keys), period)) >= 0
    return catalogue.listed & ongoing & ~are_replaced(latest(tables, series), series)


def are_replaced(newest: Keyed, series: Keyed) -> Bools:
    return np.asarray((newest.keys != series.keys).any(axis=1))


def life_notices(
    catalogue: Catalogue,
    asked: Records,
    panel: Panel,
    series: Ints,
    lent: Sequence[Loan],
) -> Iterator[Notice]:
    """`series` are the asked rows' in the whole panel."""
    if not (tables := catalogue.tables):
        return
    yield from (Notice(asked.rows, text) for each in tables for text in each.notes)
    yield Notice(np.flatnonzero(~catalogue.listed), "The table items has no row for this series.")
    newest = latest(tables, asked)
    replaced = are_replaced(newest, asked)
    for row in np.flatnonzero(replaced).tolist():
        said = f"This item is replaced by {name_of(newest, row)!r}"
        yield Notice(np.array([row]), f"{said}, for which its sales and its stock count.")
    ended = periods_left(catalogue, asked.periods) < 0
    yield Notice(np.flatnonzero(ended & ~replaced), "This item is past the date on which it ends.")
    if replacing(tables):
        older = catalogue.texts(REPLACES)
        heir_of = heirs(tables, panel)[: len(panel.sales)]
        sold = heir_of[heir_of != np.arange(len(heir_of))]
        for row in np.flatnonzero((older[0] >= 0) & ~replaced & ~np.isin(series, sold)).tolist():
            said = f"It replaces {older[1][older[0][row]]!r}, of which no sales are known here."
            yield Notice(np.array([row]), f"{said} Check the spelling.")
    for loan in lent:
        yield Notice(
            np.flatnonzero(series == loan.series),
            "This item is new, so it borrows the earlier sales of "
            f"{name_of(panel, loan.lender)!r}, which is like it.",
        )
