"""Takes returns and wild cells out of a training table, and says so in the table's notes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pts_engine.errors import listing
from pts_engine.features import outliers
from pts_engine.features.calendar import YEAR
from pts_engine.features.encoding import Encoder
from pts_engine.features.occasions import with_occasions
from pts_engine.method import Method
from pts_engine.problems.program import Domains
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.tables.columns import Column, label
from pts_engine.tables.table import Table

MOST_LEFT_OUT = 0.05
"""As a share of the rows. A table of many long-tailed columns loses only its wildest."""
SAME_SEASON = 0.1
"""In years. Easter moves by about this much."""
SEASONAL = 5
"""The factor by which a week or a month may well exceed all others of its year."""
NAMED_CELLS = 5
_GROUPING_PARTS = ("value", "time", "day_of_week", "day_of_month", "month", "hour", "missing")


class WildCell(NamedTuple):
    row: int
    """From 0."""
    column: str
    excess: float
    """The logarithm of the factor by which it lies beyond the others."""


def screen(
    table: Table, names: Sequence[str], domains: Domains, time_column: str | None, method: Method
) -> tuple[Table, Encoder]:
    """The table without the rows that have a wild cell, and the encoder of its covariates."""
    if not method.keep_outliers:
        table = _without(table, wild_covariates(table, names, domains.names, time_column))
    outcomes = _outcomes(table, domains.names)
    encoder = Encoder.fit(table, names, domains.names)
    if np.isnan(outcomes).any(axis=1).all():
        return table, encoder
    encoder = with_occasions(encoder, table, outcomes, method.holidays)
    if not method.keep_outliers:
        table = _without(table, list(_wild_outcomes(table, encoder, domains, outcomes)))
    return table, encoder


def wild_covariates(
    table: Table, names: Sequence[str], outcomes: Sequence[str], time_column: str | None
) -> list[WildCell]:
    """Stray dates, and numbers that lie far out while the outcomes of their row do not."""
    known = _outcomes(table, outcomes)
    complete = ~np.isnan(known).any(axis=1)
    answered = _apart_in_any(known)
    cells = []
    for name in dict.fromkeys([*names, *filter(None, [time_column])]):
        if (column := table.column(name)).type not in ("number", "date"):
            continue
        values = _numbers(table, column)
        rows = np.flatnonzero(complete & ~np.isnan(values))
        if column.type == "date":
            excess = np.where(outliers.stray_times(values[rows]), np.inf, 0)
        else:
            excess = outliers.wild_numbers(values[rows])
            excess[answered[rows] & (excess < outliers.ABSURD)] = 0
        cells += [WildCell(rows[at], name, math.log(excess[at])) for at in np.flatnonzero(excess)]
    return cells


def wild_cell_notes(table: Table, cells: Sequence[WildCell], fate: str) -> list[str]:
    """A warning for each of the first cells, and one for the rest. `fate` says what was done."""
    notes = [
        f"Row {table.row_numbers[row]}, column {name!r} is "
        f"{label(table.field(name).values.iloc[row])}, far from all other values, so {fate}. "
        "Correct the cell; or, if it is real, add a covariate that explains it or set "
        "method.keep_outliers."
        for row, name, _ in cells[:NAMED_CELLS]
    ]
    if others := cells[NAMED_CELLS:]:
        places = [f"row {table.row_numbers[row]} of {name}" for row, name, _ in others]
        notes.append(f"The same goes for {len(others):,} more: {listing(places)}.")
    return notes


def _wild_outcomes(
    table: Table, encoder: Encoder, domains: Domains, outcomes: Floats
) -> Iterator[WildCell]:
    rows = np.flatnonzero(~np.isnan(outcomes).any(axis=1))
    features = encoder.encode_table(table)[0][rows]
    groupings = list(_groupings(encoder, features))
    parts = np.array([feature.part for feature in encoder.features] or [""])
    explained = _apart_in_any(features[:, parts == "value"])
    only_season = _in_a_season_seen_once(encoder, features)
    for name, values, lower in zip(domains.names, outcomes[rows].T, domains.lower, strict=True):
        excess = outliers.wild_outcomes(np.maximum(values, lower), groupings)
        doubtful = (excess > 0) & (excess < math.log(outliers.ABSURD))
        if _a_year_apart(features[doubtful][:, parts == "time"]):
            excess[doubtful] = 0
        excess[doubtful & explained] = 0
        excess[only_season & (excess < math.log(SEASONAL))] = 0
        # One that the problem cannot have is a return, or else an error.
        for at in np.flatnonzero((excess > 0) & (values >= lower)):
            yield WildCell(rows[at], table.column(name).name, excess[at])


def _groupings(encoder: Encoder, features: Floats) -> Iterator[Ints]:
    start = 0
    for covariate in encoder.covariates:
        own = features[:, start : (start := start + len(covariate.features))]
        parts = np.array([feature.part for feature in covariate.features], dtype=str)
        if (flags := own[:, np.isin(parts, ("level", "occasion"))]).size:
            yield outliers.grouping(flags @ np.arange(1, flags.shape[1] + 1), discrete=True)
        for part, values in zip(parts, own.T, strict=True):
            if part in _GROUPING_PARTS:
                yield outliers.grouping(values, discrete=part not in ("value", "time"))


def _apart_in_any(columns: Floats) -> Bools:
    apart = np.zeros(len(columns), dtype=bool)
    for values in columns.T:
        known = ~np.isnan(values)
        apart[known] |= outliers.stands_apart(values[known])
    return apart


def _in_a_season_seen_once(encoder: Encoder, features: Floats) -> Bools:
    """The weeks or months that have no like in another year, to show whether they are a season."""
    lone = np.zeros(len(features), dtype=bool)
    for each in encoder.covariates:
        if each.calendar and each.calendar.period:
            time = features[:, encoder.first_feature(each.column.name)]
            lone |= np.maximum(time - time.min(), time.max() - time) < 1 - SAME_SEASON / 2
    return lone


def _a_year_apart(times: Floats) -> bool:
    """Whether two rows lie in the same season of different years, by any of their dates."""
    if len(times) != 2:
        return False
    years = np.abs(times[1] - times[0])
    return bool((np.abs(years - np.maximum(years.round(), 1)) < SAME_SEASON).any())


def _outcomes(table: Table, names: Sequence[str]) -> Floats:
    return np.column_stack(
        [table.read_as(Column(name, "number")).to_numpy(float) for name in names]
    )


def _numbers(table: Table, column: Column) -> Floats:
    """Numbers as they are, and dates in years."""
    values = table.read_as(column).to_numpy()
    if column.type == "date":
        values = (values - np.datetime64(0, "us")) / np.timedelta64(YEAR)
    return values.astype(np.float64)


def _without(table: Table, cells: Sequence[WildCell]) -> Table:
    if not cells:
        return table
    most = max(outliers.FEW, int(MOST_LEFT_OUT * len(table)))
    cells = sorted(cells, key=lambda cell: -cell.excess)
    wild = list(dict.fromkeys(cell.row for cell in cells))[:most]
    notes = wild_cell_notes(table, [c for c in cells if c.row in wild], "the row is left out")
    return replace(table.take(np.delete(np.arange(len(table)), wild)), notes=(*table.notes, *notes))
