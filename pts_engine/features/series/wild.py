"""Screens each of many series on its own. A wild cell is blanked, so that its period remains."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pts_engine.features import outliers, screening
from pts_engine.features.records import Layout, Records
from pts_engine.support.arrays import Bools, Floats, Ints

SUSPECT = 2.0
"""To save time, a series is screened only if its highest value is this many times its sixth
highest. That misses a value that is wild only for its weekday or its price."""
COMPANY = 3
"""A peak is real if so many series have one in that period, as in a storm. Two may be chance."""
VERDICT = "far from all other values of its series, so it counts as missing"


def without_implausible(records: Records, layout: Layout) -> Records:
    """For rows that come after training, which are too few to be judged among themselves."""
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
    for each, values, wild in zip(
        layout.covariates, records.covariates.T, covariates.T, strict=True
    ):
        for rows in _suspects(values, starts) if each.column.type == "number" else ():
            wild[rows] = screening.wild_covariate(values[rows], records.outcomes[rows]) > 0
        wild &= ~_in_company(records.periods, wild)
    outcomes = np.zeros(records.outcomes.shape, bool)
    for values, wild in zip(records.outcomes.T, outcomes.T, strict=True):
        excess, high = np.zeros(len(records)), np.zeros(len(records), bool)
        for rows in _suspects(values, starts):
            context, sizes = _context(records.take(rows), layout, season), np.abs(values[rows])
            # A dip is kept, since a series may well be closed or sold out for a period.
            excess[rows] = screening.wild_outcome(values[rows], context) * (
                sizes > np.median(sizes)
            )
            high[rows] = outliers.stands_apart(values[rows, None]) | (excess[rows] > 0)
        wild |= (excess >= outliers.ABSURD) | ((excess > 0) & ~_in_company(records.periods, high))
    return _blanked(records, layout, outcomes, covariates)


def _context(series: Records, layout: Layout, season: int) -> screening.Context:
    periods, year = series.periods, layout.period.per_year
    groupings = [outliers.grouping(np.asarray(periods % season), discrete=True)]
    groupings += map(outliers.grouping, [periods, *np.nan_to_num(series.covariates).T])
    dates = [(periods / year, year < 60)] if year else []
    return screening.Context(groupings, series.covariates, dates)


def _in_company(periods: Ints, marked: Bools) -> Bools:
    distinct, counts = np.unique(periods[marked], return_counts=True)
    return np.isin(periods, distinct[counts >= COMPANY])


def _suspects(values: Floats, starts: Ints) -> Iterator[Ints]:
    """The rows with a value, of each series that may have a wild one."""
    sizes = np.abs(values)
    highest = np.fmax.reduceat(sizes, starts[:-1]).repeat(np.diff(starts))
    near = np.add.reduceat(SUSPECT * sizes >= highest, starts[:-1], dtype=np.int64)
    for series in np.flatnonzero((near > 0) & (near <= outliers.ABSURD_FEW)):
        rows = np.arange(starts[series], starts[series + 1])
        yield rows[~np.isnan(values[rows])]


def _blanked(records: Records, layout: Layout, outcomes: Bools, covariates: Bools) -> Records:
    if not (outcomes.any() or covariates.any()):
        return records
    names = [each.name for each in (*layout.outcomes, *(c.column for c in layout.covariates))]
    values = np.hstack([records.outcomes, records.covariates])
    places = np.argwhere(wild := np.hstack([outcomes, covariates]))
    cells = [
        (records.row_numbers[row], names[column], f"{values[row, column]:.15g}")
        for row, column in places[np.argsort(-np.abs(values[wild]), kind="stable")]
    ]
    return replace(
        records,
        outcomes=np.where(outcomes, np.nan, records.outcomes),
        covariates=np.where(covariates, np.nan, records.covariates),
        warnings=(*records.warnings, *screening.wild_cell_warnings(cells, VERDICT)),
    )
