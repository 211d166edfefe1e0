"""When a series may order and be delivered. That follows from its own terms and the calendar."""

import re
from collections.abc import Iterable

import numpy as np

from pts_engine.support.arrays import Bools, Ints, runs

_FULL_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAYS = tuple(name[:3] for name in _FULL_NAMES)
EVERY_DAY = 2 ** len(DAYS) - 1
"""A set of weekdays is a number, with a bit for each from Monday."""
WAITS = np.array(
    [
        [next((n for n in range(7) if days >> (day + n) % 7 & 1), 0) for day in range(7)]
        for days in range(EVERY_DAY + 1)
    ]
)
"""By a set of weekdays and a weekday: the days until one of the set, which is 0 on such a day."""


def day_name(text: object) -> str:
    """`mon` for `Mon`, `Monday` or `mo`. Raises ValueError for anything that is no weekday."""
    start = str(text).strip().removesuffix(".").lower()
    for name in _FULL_NAMES:
        if len(start) > 1 and name.startswith(start):
            return name[:3]
    raise ValueError(f"{text!r:.40} is no day of the week. Choose from {', '.join(DAYS)}")


def days_in(text: str) -> int:
    """The set of a text such as `Mon, Thu` or `Mon-Fri`. Raises ValueError as `day_name` does."""
    names = []
    for span in filter(None, re.split(r"[\s,;/&+|]+", re.sub(r"\s*-\s*", "-", text))):
        start, dash, end = span.partition("-")
        first, last = (DAYS.index(day_name(each)) for each in (start, end if dash else start))
        names += [DAYS[(first + step) % 7] for step in range((last - first) % 7 + 1)]
    return day_set(names or [day_name(text)])


def day_set(names: Iterable[str]) -> int:
    return sum(1 << DAYS.index(name) for name in set(names))


def first_of(days: Ints, weekday: Ints, period: Ints) -> Ints:
    """The first period from `period` on that is one of the days. Period 0 is on `weekday`."""
    return np.asarray(period + WAITS[days, (weekday + period) % 7])


def order_periods(series: Ints, periods: Ints, review_periods: Ints) -> Bools:
    """Which rows order. They come by period, and their series are numbered from 0.

    A series orders in its first period, and again once that row's review period has passed. So its
    order days are the same whichever other series are played with it.
    """
    ordering, next_order = np.zeros(len(series), bool), np.full(series.max() + 1, periods[0])
    for rows in runs(periods):
        rows = rows[periods[rows] >= next_order[series[rows]]]
        ordering[rows], next_order[series[rows]] = True, periods[rows] + review_periods[rows]
    return ordering
