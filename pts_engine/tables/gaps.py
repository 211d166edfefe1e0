"""Works out the calendar that a column of dates follows, and the gaps that it leaves in it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pts_engine.arrays import Bools
from pts_engine.tables.dates import iso
from pts_engine.tables.limits import MAX_ROWS

SHORTEST_PERIOD = pd.Timedelta(minutes=15)
MOST_HOLIDAYS = 0.1
"""As a share of the dates."""
CLOSURE = 10
"""A gap of this many usual gaps is no run of bad luck."""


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
    """The other absent dates: those on a weekday that never has a row."""

    @classmethod
    def of(cls, dates: pd.DatetimeIndex, series: "pd.Series[int]") -> Self:
        """`series` tells apart the rows of one date, such as by shop. Each series is expected
        from its own first date to its own last."""
        calendar, closed = _calendar(dates.unique().sort_values())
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


def _calendar(dates: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Every month, week, day or hour that the sorted dates span: the open ones, and the closed."""
    if len(dates) < 2:
        return dates, dates[:0]
    first, last = dates[0], dates[-1]
    monthly = dates.is_month_end.all() or dates.day.nunique() == 1
    if monthly and (dates == dates.normalize()).all():
        months = int(np.gcd.reduce(np.diff(12 * dates.year + dates.month)))
        step = pd.DateOffset(months=months, day=int(dates.day.max()))
        return pd.date_range(first, last, freq=step), dates[:0]
    period = pd.Timedelta(microseconds=int(np.gcd.reduce(np.diff(dates.to_numpy()).astype(int))))
    if period < max(SHORTEST_PERIOD, (last - first) / MAX_ROWS):  # The moments of single sales.
        return dates, dates[:0]
    calendar = pd.date_range(first, last, freq=period)
    calendar = calendar[_in_opening_hours(calendar, dates)]
    is_open = calendar.day_of_week.isin(dates.day_of_week.unique())
    return calendar[is_open], calendar[~is_open]


def _in_opening_hours(calendar: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> Bools:
    return (calendar - calendar.normalize()).isin((dates - dates.normalize()).unique())
