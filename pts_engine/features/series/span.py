"""The periods that a table covers. Its partitions must all go by those of the whole."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pts_engine.features.outliers import stray_times
from pts_engine.features.records import Layout, Records
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.tables.periods import Period, Times

SLACK = 0.1
"""A period at either end is incomplete if its rows stop this share of it sooner than usual.
That is less than a day of a week, and more than a quiet last hour of a day."""

FAR_YEARS, FAR_PERIODS = 10, 4000
"""No row lies further than this from all that a model knows. The second is for numbered periods."""
PAUSE_YEARS, PAUSE_PERIODS, SHORTEST_PAUSE = 1 / 13, 28, 3
FEW = 0.1
"""One row, or this share of them, is a slip if it lies over such a pause beyond all others."""


@dataclass(frozen=True)
class Span:
    first: int
    last: int
    """Rows beyond these lie so far from all others that their time is taken for a mistake."""
    incomplete: tuple[int, ...]
    known: Ints
    """The periods that count and have some outcome, ascending."""

    @classmethod
    def of(
        cls,
        times: Times,
        rows: Ints | None,
        with_outcome: Bools,
        layout: Layout,
        latest: int | None = None,
    ) -> Self:
        """From some times, how many rows have each, and whether any of those has an outcome.
        `latest` is the last period that the model knows, if it has learned any since training."""
        periods = layout.period.index(times)
        stray = stray_times(periods, rows)
        if layout.trained:
            first, last = layout.trained
            last = last if latest is None else max(last, latest)
            # A history may well correct one old row.
            stray &= (periods < first) | (periods > last + 1)
            weights = np.ones(len(periods), np.int64) if rows is None else rows
            stray |= _far(periods, weights * with_outcome, first, last, layout.period)
            if stray.all():
                return cls(first, last, (), np.empty(0, np.int64))
        times, periods, with_outcome = times[~stray], periods[~stray], with_outcome[~stray]
        span = cls.between(times, layout)
        return replace(span, known=np.setdiff1d(periods[with_outcome], span.incomplete))

    @classmethod
    def between(cls, times: Times, layout: Layout) -> Self:
        """From the earliest to the latest of some times, of which none is a mistake."""
        ends = layout.period.index(np.array([times.min(), times.max()])).tolist()
        incomplete = incomplete_ends(times, layout.period, layout.margins)
        return cls(ends[0], ends[1], incomplete, np.empty(0, np.int64))

    @classmethod
    def of_records(cls, records: Records, layout: Layout, latest: int | None = None) -> Self:
        return cls.of(records.times, None, records.informative, layout, latest)


def _far(periods: Ints, rows: Ints, first: int, last: int, period: Period) -> Bools:
    """For a model that knows the periods from `first` to `last`. It needs few rows to judge."""
    year = period.per_year
    reach = max(FAR_YEARS * year if year else FAR_PERIODS, 2 * (last - first))
    pause = max(PAUSE_YEARS * year if year else PAUSE_PERIODS, SHORTEST_PAUSE)
    far: Bools = (periods < first - reach) | (periods > last + reach)
    for times, end in ((periods, last), (-periods, -first)):
        if (judged := ~far & (rows > 0)).any():
            distinct, places = np.unique(times[judged], return_inverse=True)
            counts = np.bincount(places, rows[judged])
            few = counts.sum() - counts.cumsum()[:-1] <= max(FEW * counts.sum(), 1)
            gaps = distinct[1:] - np.maximum(distinct[:-1], end)
            wide = gaps > np.maximum(distinct[:-1] - distinct[0], pause)
            far |= times >= distinct[1:][few & wide].min(initial=2**62)
    return far


def incomplete_ends(
    times: Times, period: Period, margins: tuple[float, float] | None
) -> tuple[int, ...]:
    """Those of the first and the last period that the times cover less of than is usual."""
    if not margins:
        return ()
    ends = np.array([times.min(), times.max()])
    shares, periods = margins_of(ends, period), period.index(ends).tolist()
    return tuple({periods[at] for at in (0, 1) if shares[-at, at] > margins[at] + SLACK})


def margins_of(times: Times, period: Period) -> Floats:
    """For each period that has rows: the shares of it before its first row and after its last."""
    times = np.unique(times)
    periods, first, sizes = np.unique(period.index(times), return_index=True, return_counts=True)
    start, stop = period.start(periods), period.start(periods + 1)
    gaps = np.array([times[first] - start, stop - times[first + sizes - 1]])
    shares: Floats = (gaps / (stop - start)).T
    return shares
