"""Blanks the wild cells of a table of series, each judged within its own series, and says so."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pts_engine.errors import listing
from pts_engine.features import outliers
from pts_engine.features.records import Layout, Records
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.jit import jit

NAMED_CELLS = 3
SUSPECT = 2.0
"""A series is looked at if its highest value is this many times its sixth highest."""
COMPANY = 3
"""A peak is real if so many series have one in that period."""
SEASONAL = 5
"""The factor by which a week or a month may well exceed all others of its year."""
SAME_SEASON = 0.1


def without_implausible(records: Records, layout: Layout) -> Records:
    """For rows that come after training: outcomes that dwarf every one that it saw."""
    if layout.largest is None:
        return records
    wild = np.abs(records.outcomes) > layout.largest
    return _blanked(records, layout, wild, np.zeros(records.covariates.shape, bool))


def without_wild_cells(records: Records, layout: Layout, season: int) -> Records:
    """For training. The records are sorted by series, as `per_period` leaves them."""
    if layout.keep_outliers or not len(records):
        return records
    changes = np.flatnonzero((np.diff(records.keys, axis=0) != 0).any(axis=1))
    starts = np.concatenate([[0], changes + 1, [len(records)]])
    covariates = np.zeros(records.covariates.shape, bool)
    for at, each in enumerate(layout.covariates):
        values = records.covariates[:, at]
        for rows in _suspects(values, starts) if each.column.type == "number" else ():
            excess = outliers.wild_numbers(values[rows]) * ~_apart(records.outcomes[rows])
            covariates[rows, at] = excess >= outliers.WILD
        # What several series have at once is real, as a storm is.
        covariates[:, at] &= ~_in_company(records.periods, covariates[:, at])
    outcomes = np.zeros(records.outcomes.shape, bool)
    for at, values in enumerate(records.outcomes.T):
        excess, high = np.zeros(len(records)), np.zeros(len(records), bool)
        for rows in _suspects(values, starts):
            excess[rows] = _excess(records.take(rows), values[rows], layout, season)
            high[rows] = outliers.stands_apart(values[rows]) | (excess[rows] > 0)
        absurd = excess >= math.log(outliers.ABSURD)
        outcomes[:, at] = absurd | ((excess > 0) & ~_in_company(records.periods, high))
    return _blanked(records, layout, outcomes, covariates)


def _excess(series: Records, values: Floats, layout: Layout, season: int) -> Floats:
    """As `outliers.wild_outcomes`, less the peaks that a covariate or the year explains."""
    periods, covariates = series.periods, np.nan_to_num(series.covariates).T
    groupings = [
        outliers.grouping(np.asarray(periods % season), discrete=True),
        outliers.grouping(periods),
    ]
    groupings += [outliers.grouping(each) for each in covariates]
    excess = outliers.wild_outcomes(values, groupings) * (
        np.abs(values) > np.median(np.abs(values))
    )
    doubtful = (excess > 0) & (excess < math.log(outliers.ABSURD))
    excess[doubtful & _apart(covariates.T)] = 0
    if year := layout.period.per_year:
        years = (periods[:, None] - periods[doubtful]) / year
        alike = (np.abs(years - years.round()) < SAME_SEASON) & (years.round() != 0)
        recurs = (alike & (SUSPECT * values[:, None] >= values[doubtful])).any(axis=0)
        unseen = ~alike.any(axis=0) & (excess[doubtful] < math.log(SEASONAL)) & (year < 60)
        excess[np.flatnonzero(doubtful)[recurs | unseen]] = 0
    return np.asarray(excess)


def _apart(columns: Floats) -> Bools:
    """The rows that stand apart in any of the columns."""
    found = [outliers.stands_apart(each) for each in np.nan_to_num(columns).T]
    return np.asarray(np.any([np.zeros(len(columns), bool), *found], axis=0))


def _in_company(periods: Ints, marked: Bools) -> Bools:
    distinct, counts = np.unique(periods[marked], return_counts=True)
    return np.isin(periods, distinct[counts >= COMPANY])


def _suspects(values: Floats, starts: Ints) -> Iterator[Ints]:
    """The rows with a value, of each series that may have a wild one."""
    for series in np.flatnonzero(_top_heavy(np.abs(values), starts)):
        rows = np.arange(starts[series], starts[series + 1])
        yield rows[~np.isnan(values[rows])]


@jit
def _top_heavy(sizes: Floats, starts: Ints) -> Bools:
    heavy = np.zeros(len(starts) - 1, np.bool_)
    for series in range(len(heavy)):
        highest, near = 0.0, 0
        for at in range(starts[series], starts[series + 1]):
            highest = sizes[at] if sizes[at] > highest else highest
        for at in range(starts[series], starts[series + 1]):
            near += SUSPECT * sizes[at] >= highest
        heavy[series] = near <= outliers.ABSURD_FEW
    return heavy


def _blanked(records: Records, layout: Layout, outcomes: Bools, covariates: Bools) -> Records:
    if not (outcomes.any() or covariates.any()):
        return records
    names = [each.name for each in (*layout.outcomes, *(c.column for c in layout.covariates))]
    values = np.hstack([records.outcomes, records.covariates])
    cells = np.argwhere(np.hstack([outcomes, covariates]))
    cells = cells[np.argsort(-np.abs(values[tuple(cells.T)]), kind="stable")]
    for row, column in cells[:NAMED_CELLS]:
        records = records.warned(
            f"{layout.cell(records, row, names[column], values[row, column])}, far from all other "
            "values of its series, so it counts as missing. Correct the cell; or, if it is real, "
            "add a covariate that explains it or train with method.keep_outliers."
        )
    if len(others := cells[NAMED_CELLS:]):
        records = records.warned(_more(records, names, others))
    return replace(
        records,
        outcomes=np.where(outcomes, np.nan, records.outcomes),
        covariates=np.where(covariates, np.nan, records.covariates),
    )


def _more(records: Records, names: Sequence[str], cells: Ints) -> str:
    places = (f"row {records.row_numbers[row]} of {names[column]}" for row, column in cells)
    return f"The same goes for {len(cells):,} more: {listing(places)}."
