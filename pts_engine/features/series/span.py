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


@dataclass(frozen=True)
class Span:
    first: int
    last: int
    """Rows beyond these lie so far from all others that their time is taken for a mistake."""
    incomplete: tuple[int, ...]
    known: Ints
    """The periods that count and have some outcome, ascending."""

    @classmethod
    def of(cls, times: Times, rows: Ints | None, with_outcome: Bools, layout: Layout) -> Self:
        """From some times, how many rows have each, and whether any of those has an outcome."""
        periods = layout.period.index(times)
        stray = stray_times(periods, rows)
        if layout.trained:  # A history may well correct one old row.
            stray &= (periods < layout.trained[0]) | (periods > layout.trained[1] + 1)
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
    def of_records(cls, records: Records, layout: Layout) -> Self:
        return cls.of(records.times, None, records.informative, layout)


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
