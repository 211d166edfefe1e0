"""Finds the days on which outcomes leave their usual course, year after year.

The candidates are each date of the year, and each public holiday and the days around it. A
candidate is an occasion if its outcomes stand out from those of the weeks around, more often than
the many candidates would allow by chance.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pts_engine.errors import InputError
from pts_engine.features.calendar import (
    MONTHS,
    Occasion,
    day_numbers,
    month_and_day,
    public_holidays,
    weekday,
    years_to_store,
)
from pts_engine.features.encoding import Encoder
from pts_engine.features.outliers import group_medians, relative
from pts_engine.support.arrays import Floats, Ints
from pts_engine.tables.periods import Period, Times

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

DAY = Period.named("day")
MOST_PEAKS = 24
"""Each is a feature, and a correction for each policy to fit. This allows two a month."""
FALSE_DISCOVERIES = 0.02
"""The share of the peaks that may be chance. It is low, since a false one moves a day's order."""
STANDS_OUT = 1.5
"""In standard deviations. Most of a peak's years must reach it, and at least two, so that one wild
day does not make a peak."""
REACH = {1: 15, 7: 4}
"""By the days in a period: how many periods on each side set the usual level. Fewer would be
swayed by the peak itself, and more by the season."""
AROUND = {1: 3, 7: 1}
"""Likewise, how many on each side of a holiday may be affected by it. Each is one more candidate,
which raises the evidence that all need."""


def with_occasions(
    encoder: Encoder, table: "Table", outcomes: Floats, holidays: str | None
) -> Encoder:
    """The encoder, with a 0/1 feature for each occasion of each of its dates.

    `outcomes` has a row for each of the table's; rows with a NaN are passed over. Raises
    InputError if `holidays` names no known place, or no covariate has days or weeks.
    """
    complete, covariates, dated = ~np.isnan(outcomes).any(axis=1), [], False
    for each in encoder.covariates:
        period = (each.calendar.period or DAY) if each.calendar else None
        if period and period.unit == "D" and period.length in REACH:
            times = table.read_as(each.column).to_numpy()
            rows, dated = complete & ~np.isnat(times), True
            each = each.with_occasions(
                find_occasions(times[rows], outcomes[rows], period, holidays)
            )
        covariates.append(each)
    if holidays and not dated:
        raise InputError(
            "method.holidays needs a covariate of dates that are hours, days or weeks apart. Add "
            "one to covariates, or leave out holidays."
        )
    return replace(encoder, covariates=tuple(covariates))


def find_occasions(
    times: Times, outcomes: Floats, period: Period, holidays: str | None
) -> tuple[Occasion, ...]:
    """The peaks and dips that recur, clearest first; and then the remaining public holidays."""
    starts, rows = np.unique(_starts(day_numbers(times), period), return_inverse=True)
    years = years_to_store(starts)
    named = public_holidays(holidays, years) if holidays else {}
    # Of candidates that the rows cannot tell apart, the first is taken.
    candidates = dict(days_around(named, period)) | dict(fixed_dates(years, period))
    means = np.column_stack([np.bincount(rows, each) for each in outcomes.T])
    scores = _surprises(starts, means / np.bincount(rows)[:, None], period)
    chosen = {name: candidates[name] for name in _recurring(candidates, starts, scores)}
    return exclusive(chosen | dict(holiday_kinds(named, period)), starts)


def fixed_dates(years: range, period: Period) -> Iterator[tuple[str, Ints]]:
    """Each date of the year, and the starts of the periods in which it falls."""
    first, end = (np.datetime64(year - 1970, "Y") for year in (years.start, years.stop))
    days = day_numbers(np.arange(first, end, dtype="M8[D]"))
    months, numbers = month_and_day(days)
    codes = 100 * months + numbers
    for code in np.unique(codes).tolist():
        name = _around(f"{code % 100} {MONTHS[code // 100 - 1]}", 0, period)
        yield name, _starts(days[codes == code], period)


def days_around(named: Mapping[str, Ints], period: Period) -> Iterator[tuple[str, Ints]]:
    """Each holiday, and each of the periods just before and after it."""
    reach = AROUND[period.length]
    for offset in sorted(range(-reach, reach + 1), key=abs):
        for name, days in named.items():
            yield _around(name, offset, period), _starts(days, period) + offset * period.length


def holiday_kinds(named: Mapping[str, Ints], period: Period) -> Iterator[tuple[str, Ints]]:
    """All holidays as one, the periods before them, and those after."""
    if named:
        starts = _starts(np.concatenate(list(named.values())), period)
        for offset in (0, -1, 1):
            yield _around("a public holiday", offset, period), starts + offset * period.length


def exclusive(candidates: Mapping[str, Ints], seen: Ints) -> tuple[Occasion, ...]:
    """A day goes to the first that has it. One with none of the days `seen` left is dropped."""
    occasions, taken = [], set[int]()
    for name, days in candidates.items():
        free = sorted({*days.tolist()} - taken)
        if np.isin(free, seen).any():
            occasions.append(Occasion(name, tuple(free)))
            taken.update(free)
    return tuple(occasions)


def _starts(days: Ints, period: Period) -> Ints:
    return day_numbers(period.start(period.index(days.astype("M8[D]"))))


def _around(name: str, offset: int, period: Period) -> str:
    side = "before" if offset < 0 else "after"
    if period.length > 1:
        return f"in the week {side if offset else 'of'} {name}"
    if abs(offset) > 1:
        return f"{abs(offset)} days {side} {name}"
    return f"the day {side} {name}" if offset else name


def _surprises(starts: Ints, outcomes: Floats, period: Period) -> Floats:
    """How far each period's outcomes lie from their usual course, on the scale of a normal law."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    errors, reach = np.empty_like(outcomes), REACH[period.length]
    rhythms = [weekday(starts), month_and_day(starts)[1]] if period.length == 1 else []
    for column, values in enumerate(outcomes.T):
        values = relative(values)
        for groups in rhythms:
            values -= group_medians(values - _running_median(values, reach), groups)
        errors[:, column] = values - _running_median(values, reach)
    spread = np.maximum(1.5 * np.median(np.abs(errors), axis=0), np.abs(errors).mean(axis=0))
    sizes = np.abs(errors) / np.maximum(spread, 1e-9)
    # By rank, since real errors have long tails. Those far beyond the tail count for a little more.
    by_rank = np.abs(ndtri((rankdata(errors, axis=0) - 0.5) / len(errors)))
    by_tail = sizes / np.maximum(np.quantile(sizes, 0.95, axis=0) / 2, 1)
    scores: Floats = np.sign(errors) * np.minimum(sizes, by_tail.clip(by_rank, 1.3 * by_rank))
    return scores


def _running_median(values: Floats, reach: int) -> Floats:
    windows = sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)
    medians: Floats = np.median(windows, axis=1)
    return medians


def _recurring(candidates: Mapping[str, Ints], starts: Ints, scores: Floats) -> list[str]:
    """By the rule of Benjamini and Hochberg. A period is evidence for one candidate only."""
    from scipy.special import ndtr

    def chance(rows: Ints) -> float:
        aligned = scores[rows] * np.sign(scores[rows].sum(axis=0))
        recurs = (aligned >= STANDS_OUT).sum(axis=0) >= max(2, len(rows) // 2 + 1)
        evidence = aligned.sum(axis=0)[recurs] / np.sqrt(len(rows))
        return float(2 * ndtr(-evidence.max()) * scores.shape[1]) if recurs.any() else 1.0

    rows = {name: np.flatnonzero(np.isin(starts, days)) for name, days in candidates.items()}
    chances = {name: chance(each) for name, each in rows.items() if len(each) > 1}
    found: list[tuple[str, float]] = []
    taken = np.zeros(len(starts), dtype=bool)
    for name in sorted(chances, key=chances.__getitem__):
        unclaimed = rows[name][~taken[rows[name]]]
        if (left := chance(unclaimed)) * len(chances) <= FALSE_DISCOVERIES * MOST_PEAKS:
            found.append((name, left))
            taken[unclaimed] = True
    found = sorted(found, key=lambda each: each[1])[:MOST_PEAKS]
    while found and found[-1][1] * len(chances) > FALSE_DISCOVERIES * len(found):
        found.pop()
    return [name for name, _ in found]
