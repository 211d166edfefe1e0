"""Learns the chances of each lead time from the orders that were delivered."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pts_engine.errors import InputError, listing
from pts_engine.features.inputs import Columns
from pts_engine.features.records import Layout
from pts_engine.features.series.items import Catalogue, Keyed
from pts_engine.features.series.side_tables import (
    ANY_TIME,
    key_codes,
    reading,
    require_columns,
    times_in,
)
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.terms import LONGEST_WAIT
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints, number_rows, places_by_value
from pts_engine.tables.columns import Column
from pts_engine.tables.matching import fold

BORROWED = 2
"""How much all deliveries vary counts as so many of a series' own: one alone shows no spread."""
NEGLIGIBLE = 0.004
"""No path would draw lead times that are rarer in all, and each would lengthen the forecast."""


@storable("lead_times")
@dataclass(frozen=True)
class LeadTimes:
    keys: tuple[int, ...]
    """The places of those that the receipts have. The `columns` count as further keys."""
    groups: tuple[tuple[str, ...], ...]
    """The labels that have receipts, folded."""
    chances: Floats
    """(groups and last all others, periods). The last is zero if the problem states a lead time."""
    columns: tuple[str, ...] = ()
    """Of the items."""

    def of(self, catalogue: Catalogue) -> Floats:
        records = catalogue.as_keys(self.columns)
        first, inverse = number_rows(codes := records.keys[:, list(self.keys)])
        places = [self._places.get(_labels(records, self.keys, each), -1) for each in codes[first]]
        return np.asarray(self.chances[places][inverse])

    @cached_property
    def _places(self) -> dict[tuple[str, ...], int]:
        return {group: at for at, group in enumerate(self.groups)}


def learn_lead_times(
    receipts: Any, layout: Layout, catalogue: Catalogue, problem: BaseProblem
) -> tuple[LeadTimes | None, list[str]]:
    """Also gives warnings. `receipts` may be what an earlier model has learned."""
    if receipts is None or isinstance(receipts, LeadTimes):
        return receipts, []
    with reading("receipts", receipts) as source:
        if not len(source.row_numbers):
            return None, ["The table receipts has no rows, so no lead time is learned."]
        require_columns(source, ["ordered", "received"])
        columns = _item_columns(source, layout, catalogue)
        series = catalogue.as_keys(columns)
        every = [*layout.keys, *(Column(name, "category") for name in columns)]
        keys = tuple(at for at, key in enumerate(every) if source.find(key.name))
        labels = [series.labels[at] for at in keys]
        codes = key_codes(source, [every[at] for at in keys], labels, required=False)
        times, notes = times_in(source, layout, dict.fromkeys(["ordered", "received"], ANY_TIME))
        waits = times["received"] - times["ordered"]
        faults = {
            "lack a time": np.isnan(waits),
            "were received before they were ordered": waits < 0,
            f"took over {LONGEST_WAIT} periods": waits > LONGEST_WAIT,
            "name no series of the sales": (codes < 0).any(axis=1),
        }
        warnings = [
            f"Of the receipts, {rows.sum():,} {fault}, and are left out. The first is row "
            f"{source.row_numbers[rows][0]}."
            for fault, rows in faults.items()
            if rows.any()
        ]
        if not (kept := ~np.any([*faults.values()], axis=0)).any():
            raise InputError(f"No row can be used. {warnings[0]}")
    if layout.keys and not keys:
        names = listing(key.name for key in layout.keys)
        warnings.append(
            f"The receipts have none of the keys {names}, so they count for all series."
        )
    first, groups = number_rows(codes[kept])
    stated = getattr(problem, "lead_time", None) is not None
    found = LeadTimes(
        keys,
        tuple(_labels(series, keys, each) for each in codes[kept][first]),
        _chances(waits[kept].astype(np.int64), groups, pooled=not stated),
        columns,
    )
    named = (_labels(series, keys, each) for each in series.keys[:, list(keys)])
    if lacking := sum(each not in found._places for each in named):
        instead = "the problem's lead_time" if stated else "the lead times of all receipts"
        warnings.append(f"{lacking:,} of the series have no receipts, and take {instead}.")
    return found, warnings + [f"In receipts: {each}" for each in notes]


def _item_columns(source: Columns, layout: Layout, catalogue: Catalogue) -> tuple[str, ...]:
    """Such as the vendor. They add nothing to receipts that name the item."""
    keys = (layout.keys[at].name for each in catalogue.tables for at in each.places)
    return () if all(map(source.find, keys)) else tuple(filter(source.find, catalogue.text_columns))


def _labels(records: Keyed, keys: tuple[int, ...], codes: Ints) -> tuple[str, ...]:
    return tuple(fold(records.labels[at][code]) for at, code in zip(keys, codes, strict=True))


def _chances(waits: Ints, groups: Ints, pooled: bool) -> Floats:
    """A group borrows how far waits stray from their group's usual one, and not their length."""
    members, width = places_by_value(groups), int(waits.max()) + 1
    usual = np.array([np.median(waits[each]) for each in members]) + 1
    strays = np.quantile((waits + 1) / usual[groups], (np.arange(50) + 0.5) / 50, method="nearest")
    counts = np.zeros((len(members) + 1, width))
    np.add.at(counts, (groups, waits), 1)
    borrowed = np.clip(np.round(usual[:, None] * strays - 1), 0, width - 1).astype(np.int64)
    np.add.at(counts, (np.arange(len(members))[:, None], borrowed), BORROWED / len(strays))
    counts[-1] = np.bincount(waits) * pooled
    chances = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    chances *= chances[:, ::-1].cumsum(axis=1)[:, ::-1] > NEGLIGIBLE
    return np.asarray(chances[:, : np.flatnonzero(chances.any(axis=0))[-1] + 1])
