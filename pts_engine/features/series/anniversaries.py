"""Peaks and dips that come every year: on a fixed date, or around a public holiday.

They are too rare for a learner to find in one series. So each point looks at the like days of its
own past, and gets a factor if those clearly stood out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.calendar import Occasion, day_numbers, public_holidays, years_to_store
from pts_engine.features.occasions import DAY, days_around, exclusive, holiday_kinds
from pts_engine.features.series.baseline import Rhythm
from pts_engine.features.series.statistics import sort
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit
from pts_engine.tables.periods import Period

NONE = -(2**62)
"""Stands for a like period that there is not."""


@storable("anniversaries")
@dataclass(frozen=True)
class Anniversaries:
    period: Period
    holidays: tuple[Occasion, ...] = ()
    """Each by its name, and likewise the days around it."""
    kinds: tuple[Occasion, ...] = ()
    """All holidays as one, the periods before them, and those after."""
    like_days: int = 8
    """How many earlier ones are looked at. Older ones say little of today's trade."""

    @classmethod
    def of(cls, period: Period, periods: Ints, place: str | None) -> Self | None:
        """For a history with these periods. None unless they are hours, days or weeks."""
        if period.unit != "h" and period.name not in ("day", "week"):
            if place:
                raise InputError(
                    "method.holidays needs series of hours, days or weeks. Leave it out."
                )
            return None
        if not place:
            return cls(period)
        seen, step = day_numbers(period.start(periods)), DAY if period.unit == "h" else period
        named = public_holidays(place, years_to_store(seen))
        holidays, kinds = (
            exclusive(dict(each(named, step)), seen) for each in (days_around, holiday_kinds)
        )
        return cls(period, holidays, kinds)

    def kind(self, periods: Ints) -> Ints:
        """0 for an ordinary period, or else from 1 its place in `kinds`."""
        days, found = day_numbers(self.period.start(periods)), np.zeros(len(periods), np.int64)
        for place, kind in enumerate(self._days[1]):
            found[np.isin(days, kind)] = place + 1
        return found

    def like_periods(self, periods: Ints) -> Ints:
        """(periods, 3, `like_days`): the earlier ones of the same holiday, of the same date, and
        of the same kind of holiday."""
        starts = self.period.start(periods)
        days, like = day_numbers(starts), np.full((len(periods), 3, self.like_days), NONE)
        middles = (
            starts + np.timedelta64(self.period.length // 2 * (self.period.unit == "D"), "D")
        )[:, None]
        months = middles.astype("M8[M]")
        years_back = (12 * np.arange(1, self.like_days + 1)).astype("m8[M]")
        like[:, 1] = self.period.index(months - years_back + (middles - months))
        for place, (occasions, owners) in zip(
            (0, 2), zip(self._days, self._owners, strict=True), strict=True
        ):
            for row, day in enumerate(days.tolist() if owners else ()):
                if day in owners:
                    dates = occasions[owners[day]]
                    back = (day - dates[dates < day][::-1][: self.like_days]).astype("m8[D]")
                    like[row, place, : len(back)] = self.period.index(starts[row] - back)
        return like

    @cached_property
    def _days(self) -> list[list[Ints]]:
        return [[np.array(each.days) for each in group] for group in (self.holidays, self.kinds)]

    @cached_property
    def _owners(self) -> list[dict[int, int]]:
        both = self.holidays, self.kinds
        return [{day: at for at, each in enumerate(group) for day in each.days} for group in both]


@jit
def peak_factors(
    sales: Floats,
    demand: Floats,
    surprise: Floats,
    covariates: Floats,
    series: Ints,
    origins: Floats,
    errors: Floats,
    given: Floats,
    like: Ints,
    places: Ints,
    rhythm: Rhythm,
) -> Floats:
    """Each point's factor on its baseline, or 1. Its like periods are `like[places[point]]`."""
    factors, ratios = np.ones(len(series)), np.empty(like.shape[2])
    evidence = rhythm.tuning.evidence
    for point, row in enumerate(series):
        origin = int(origins[point])
        for periods in like[places[point]]:
            seen = above = below = 0
            total = 0.0
            for at in periods:
                if not 0 <= at <= origin or np.isnan(surprise[row, at]):
                    continue
                size = surprise[row, at] / errors[point]
                if abs(size) > rhythm.tuning.stands_out:
                    if _unlike(covariates[row], given[point], at, origin, rhythm.recent):
                        continue
                    side = _side(sales[row], at, origin, rhythm)
                    above, below = above + (size > 0 and side > 0), below + (size < 0 and side < 0)
                ratios[seen] = _against_usual(sales[row, at], demand[row], at, rhythm)
                if not np.isnan(ratios[seen]):
                    seen, total = seen + 1, total + size
            if seen > 1 and 2 * max(above, below) > seen and total**2 > evidence**2 * seen:
                sort(ratios, seen)
                # The median; but of two years, one wild cell must not count for much.
                lower, upper = ratios[(seen - 1) // 2], ratios[seen // 2]
                factors[point] = (lower + min(upper, 2 * lower + 0.5)) / 2
                break
    return factors


@jit
def _against_usual(sold: float, demand: Floats, at: int, rhythm: Rhythm) -> float:
    total, count = 0.0, 0
    for back in range(1, max(rhythm.recent // rhythm.repeat, 4) + 1):
        earlier = at - back * rhythm.repeat
        if earlier >= 0 and not np.isnan(demand[earlier]):
            total, count = total + demand[earlier], count + 1
    return sold * count / total if total > 0 and sold >= 0 else np.nan


@jit
def _side(sales: Floats, at: int, origin: int, rhythm: Rhythm) -> int:
    """1 if an outcome is well above its two like neighbours, and -1 if it is well below."""
    total, count, apart = 0.0, 0, rhythm.tuning.apart
    for near in (at - rhythm.repeat, at + rhythm.repeat):
        if 0 <= near <= origin and not np.isnan(sales[near]):
            total, count = total + sales[near], count + 1
    return int(sales[at] * count > apart * total) - int(sales[at] * count * apart < total)


@jit
def _unlike(covariates: Floats, given: Floats, at: int, origin: int, reach: int) -> bool:
    """Whether a covariate sets that period apart both from this one and from those around it, as
    a promotion does."""
    for column, value in enumerate(given):
        then = low = high = covariates[at, column]
        for near in range(max(at - reach, 0), min(at + reach, origin) + 1):
            if not np.isnan(covariates[near, column]):
                low, high = min(low, covariates[near, column]), max(high, covariates[near, column])
        if high > low and not low < then < high and 2 * abs(value - then) > high - low:
            return True
    return False
