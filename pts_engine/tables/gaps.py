"""Works out the calendar that a column of dates follows, and the gaps that it leaves in it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from pts_engine.support.arrays import Bools, Ints
from pts_engine.tables.dates import iso
from pts_engine.tables.limits import MAX_ROWS
from pts_engine.tables.periods import Period

SHORTEST_MINUTES = 15
"""Sales are seldom totalled more finely, so times on a finer grid are those of single sales."""
MOST_HOLIDAYS = 0.1
"""As a share of the dates."""
CLOSURE = 10
"""A gap of this many usual gaps is no run of bad luck."""
COMMON = 1 / 3
"""As a share of the commonest step. Between random days of sale, one day is the commonest."""
ALIKE = 1.5
"""The factor by which a step may differ from the median, in `MOSTLY` of a rhythm's steps."""
MOSTLY = 0.75
"""Holidays may break some of a rhythm's steps, while random dates seldom keep so many alike."""
RARE_WEEKDAY = 0.1
"""As a share of the dates on the busiest weekday."""


@dataclass(frozen=True)
class Gaps:
    dates: pd.DatetimeIndex
    """Those on which a row could be expected, and no series has one."""
    count: int
    """Of the dates that a series lacks, summed over the series."""
    many: bool
    """Whether they are too many to be holidays."""
    scattered: bool
    """Whether there is no long gap, as a closure or a mistyped year would leave."""
    closed: pd.DatetimeIndex
    """The other absent dates: those on a weekday that hardly ever has a row."""

    @classmethod
    def of(cls, dates: pd.DatetimeIndex, series: "pd.Series[int]") -> Self | None:
        """`series` tells apart the rows of one date, such as by shop. Each series is expected
        from its own first date to its own last. None if the dates follow no calendar."""
        distinct = dates.unique().sort_values()
        if (grid := _grid(distinct)) is None:
            return None
        expected = grid.isin(distinct) | _on_open_weekday(grid, distinct)
        calendar, closed = grid[expected], grid[~expected]
        places = pd.Series(calendar.get_indexer(dates)).sort_values()
        steps = places.groupby(series).diff().dropna().sort_values()
        count = int((steps - 1).sum())
        return cls(
            calendar.difference(dates),
            count,
            many=count > MOST_HOLIDAYS * (count + len(dates)),
            scattered=len(steps) > 1 and steps.iloc[-1] < CLOSURE * steps.iloc[:-1].mean(),
            closed=closed,
        )

    def __str__(self) -> str:
        example = f", such as {iso(self.dates[0])}" if len(self.dates) else ""
        return f"{self.count:,} of the dates{example}"


def _grid(dates: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Every month, week, day or hour that the sorted dates span. Just the dates, if they keep a
    rhythm of their own; None if they show neither."""
    if len(dates) < 3:
        return dates
    times = dates.to_numpy()
    period = Period.shown_by(times, minutes=True)
    if period is None or (period.unit == "m" and period.length < SHORTEST_MINUTES):
        return dates  # The moments of single sales.
    numbers = period.index(times)
    if numbers[-1] - numbers[0] > MAX_ROWS:
        return dates
    if _shows_period(np.diff(numbers)):
        every = np.arange(numbers[0], numbers[-1] + 1)
        # A quarter may be named from the start of any of its months, or from its end.
        for later in range(period.length + 1 if period.unit == "M" else 1):
            edges = replace(period, origin=period.origin + later).start(every)
            grid = pd.DatetimeIndex(edges + (times[0] - edges[0]))
            if dates.isin(grid).all():
                return grid[_in_opening_hours(grid, dates)]
    return dates if _keeps_rhythm(np.diff(times).astype(int)) else None


def _shows_period(steps: Ints) -> bool:
    """Whether a step of one period is a common one."""
    sizes, counts = np.unique(steps, return_counts=True)
    return bool(sizes[0] == 1 and counts[0] >= max(2, COMMON * counts.max()))


def _keeps_rhythm(steps: Ints) -> bool:
    """Whether most steps are alike, as from one month's last business day to the next."""
    ratios = steps / np.median(steps)
    return bool((np.maximum(ratios, 1 / ratios) <= ALIKE).mean() >= MOSTLY)


def _on_open_weekday(grid: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> Bools:
    """One special Sunday does not open all the others."""
    counts = np.bincount(dates.day_of_week, minlength=7)
    if (grid[1:] - grid[:-1] > pd.Timedelta(weeks=1)).all():  # Months fall on any weekday.
        return np.ones(len(grid), dtype=bool)
    return np.asarray(counts[grid.day_of_week] > RARE_WEEKDAY * counts.max())


def _in_opening_hours(calendar: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> Bools:
    return (calendar - calendar.normalize()).isin((dates - dates.normalize()).unique())
