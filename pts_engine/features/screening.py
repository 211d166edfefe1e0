"""The screen for wild cells: which far values of one series are mistakes, and how to say so.

A plain table is one series, and `screen` leaves out its wild rows. `series/wild.py` applies the
same rules to each of many series.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pts_engine.errors import listing
from pts_engine.features import outliers
from pts_engine.features.calendar import YEAR
from pts_engine.features.encoding import Encoder
from pts_engine.features.occasions import with_occasions
from pts_engine.method import Method
from pts_engine.problems.program import Domains
from pts_engine.support.arrays import Floats, Ints
from pts_engine.tables.columns import Column, label

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

MOST_LEFT_OUT = 0.05
"""As a share of a table's rows, so that one of many long-tailed columns loses only its wildest."""
SAME_SEASON = 0.1
"""In years. Easter moves by about this much."""
SEASONAL = 5
"""The factor by which a week or a month may well exceed all others of its year."""
NAMED_CELLS = 5
"""So many get a warning each. More would bury the other warnings."""
_GROUPING_PARTS = ("value", "time", "day_of_week", "day_of_month", "month", "hour", "missing")


class Context(NamedTuple):
    """What may account for the peaks of a series, by row."""

    groupings: Sequence[Ints]
    """As `outliers.grouping` numbers the rows."""
    covariates: Floats
    """(rows, covariates)"""
    dates: Sequence[tuple[Floats, bool]]
    """For each column of dates: the times in years, and whether it counts weeks or longer."""


def wild_covariate(values: Floats, outcomes: Floats) -> Floats:
    """As `outliers.wild_numbers`, less the values whose row has a far outcome to match."""
    excess = outliers.wild_numbers(values)
    if excess.any():
        excess[outliers.stands_apart(outcomes) & (excess < outliers.ABSURD)] = 0
    return excess


def wild_outcome(values: Floats, context: Context) -> Floats:
    """As `outliers.wild_outcomes`, less the values that a covariate or the year accounts for."""
    excess = outliers.wild_outcomes(values, context.groupings)
    if not len(doubtful := np.flatnonzero((excess > 0) & (excess < outliers.ABSURD))):
        return excess
    real = outliers.stands_apart(context.covariates)[doubtful]
    for years, coarse in context.dates:
        when = years[doubtful]
        apart = np.abs(when[:, None] - when)
        real |= (np.abs(apart - np.maximum(apart.round(), 1)) < SAME_SEASON).any(axis=1)
        # With no like period in another year, nothing shows that the peak is not a season.
        seen_once = np.maximum(when - years.min(), years.max() - when) < 1 - SAME_SEASON / 2
        real |= coarse & seen_once & (excess[doubtful] < SEASONAL)
    excess[doubtful[real]] = 0
    return excess


def wild_cell_warnings(cells: Sequence[tuple[int, str, str]], verdict: str) -> list[str]:
    """From each cell's row number, column and value, wildest first."""
    warnings = [
        f"Row {row}, column {name!r} is {value}, {verdict}. Correct the cell; or, if it is real, "
        "add a covariate that explains it or train with method.keep_outliers."
        for row, name, value in cells[:NAMED_CELLS]
    ]
    if others := [f"row {row} of {name}" for row, name, _ in cells[NAMED_CELLS:]]:
        warnings.append(f"The same goes for {len(others):,} more: {listing(others)}.")
    return warnings


def screen(
    table: "Table", names: Sequence[str], domains: Domains, time_column: str | None, method: Method
) -> tuple["Table", Encoder]:
    """The table without the rows that have a wild cell, and the encoder of its covariates."""
    if not method.keep_outliers:
        columns = [*names, *filter(None, [time_column])]
        table = _without(table, _in_covariates(table, columns, _outcomes(table, domains)))
    outcomes, encoder = _outcomes(table, domains), Encoder.fit(table, names, domains.names)
    if np.isnan(outcomes).any(axis=1).all():
        return table, encoder
    encoder = with_occasions(encoder, table, outcomes, method.holidays)
    if not method.keep_outliers:
        table = _without(table, _in_outcomes(table, encoder, domains, outcomes))
    return table, encoder


_Findings = Iterator[tuple[str, Ints, Floats]]
"""For each column: its name, the rows that were judged, and their excess."""


def _in_covariates(table: "Table", names: Sequence[str], outcomes: Floats) -> _Findings:
    complete = ~np.isnan(outcomes).any(axis=1)
    for name in dict.fromkeys(names):
        if (column := table.column(name)).type in ("number", "date"):
            values = table.read_as(column).to_numpy()
            rows = np.flatnonzero(complete & ~np.isnan(values))
            if column.type == "date":
                years = (values[rows] - np.datetime64(0, "us")) / np.timedelta64(YEAR)
                yield name, rows, np.where(outliers.stray_times(years), np.inf, 0)
            else:
                yield name, rows, wild_covariate(values[rows].astype(float), outcomes[rows])


def _in_outcomes(table: "Table", encoder: Encoder, domains: Domains, outcomes: Floats) -> _Findings:
    rows = np.flatnonzero(~np.isnan(outcomes).any(axis=1))
    context = _context(encoder, encoder.encode_table(table)[0][rows])
    for name, values, lower in zip(domains.names, outcomes[rows].T, domains.lower, strict=True):
        excess = wild_outcome(np.maximum(values, lower), context)
        # One that the problem cannot have is a return, or else an error.
        yield table.column(name).name, rows, np.where(values >= lower, excess, 0)


def _context(encoder: Encoder, features: Floats) -> Context:
    groupings, dates, start = [], [], 0
    for covariate in encoder.covariates:
        block = features[:, start : (start := start + len(covariate.features))]
        parts = np.array([feature.part for feature in covariate.features], dtype=str)
        if (flags := block[:, np.isin(parts, ("level", "occasion"))]).size:
            groupings.append(outliers.grouping(flags @ np.arange(1, flags.shape[1] + 1), True))
        for part, values in zip(parts, block.T, strict=True):
            if part in _GROUPING_PARTS:
                groupings.append(outliers.grouping(values, part not in ("value", "time")))
        if covariate.calendar:
            dates.append((block[:, 0], covariate.calendar.period is not None))
    numbers = [at for at, feature in enumerate(encoder.features) if feature.part == "value"]
    return Context(groupings, features[:, numbers], dates)


def _outcomes(table: "Table", domains: Domains) -> Floats:
    columns = [table.read_as(Column(name, "number")).to_numpy(float) for name in domains.names]
    return np.column_stack(columns)


def _without(table: "Table", findings: _Findings) -> "Table":
    found = [(by[at], rows[at], name) for name, rows, by in findings for at in np.flatnonzero(by)]
    if not found:
        return table
    found.sort(key=lambda cell: -cell[0])
    most = max(outliers.FEW, int(MOST_LEFT_OUT * len(table)))
    wild = list(dict.fromkeys(row for _, row, _ in found))[:most]
    cells = [
        (table.row_numbers[row], name, label(table.field(name).values.iloc[row]))
        for _, row, name in found
        if row in wild
    ]
    notes = wild_cell_warnings(cells, "far from all other values, so the row is left out")
    return replace(table.take(np.delete(np.arange(len(table)), wild)), notes=(*table.notes, *notes))
