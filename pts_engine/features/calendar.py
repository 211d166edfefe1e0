"""What a date tells a model: its place in the week and the year, and whether it is an occasion."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from pts_engine.errors import InputError, listing, suggestion
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints
from pts_engine.tables.periods import MONDAY, Period, Times

EPOCH = datetime(1970, 1, 1)
YEAR = timedelta(days=365.25)
# `time` counts years since the epoch; `day_of_week` counts from Monday at 0.
DATE_PARTS = ("time", "day_of_week", "day_of_month", "month", "day_of_year", "hour")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip

FEWEST_PERIODS = 6
"""Fewer dates may lie whole weeks or months apart by chance."""
YEARS_AHEAD = 30
"""A model stores its occasions this far past its training rows, so that serving needs no
`holidays` package. Each year adds to the model's size."""
USUAL_YEAR = 2025
"""Any would do to compare calendars. A fixed one gives the same warning whenever it is asked."""
CYCLE = 146_097
"""In days. Dates and their weekdays repeat every 400 years."""


@storable("occasion")
@dataclass(frozen=True)
class Occasion:
    """Days that are unlike those around them, such as each 14 February or all public holidays."""

    name: str
    """It completes "the date is"."""
    days: tuple[int, ...]
    """Counted from 1970-01-01. In a weekly history, the first days of the weeks."""


@storable("calendar")
@dataclass(frozen=True)
class Calendar:
    """What training saw of a column of dates."""

    period: Period | None = None
    """Set for weeks and longer periods. Any day of one then stands for the whole."""
    weekdays: tuple[int, ...] = ()
    hours: tuple[int, ...] = ()
    """Those that were seen. Empty if the dates are too few or too coarse to tell."""
    months: tuple[int, ...] = ()
    """In a monthly history, those seen in several years. Each is a 0/1 feature, since a few rows
    could not teach a policy that August is unlike both July and September."""
    occasions: tuple[Occasion, ...] = ()
    """No day belongs to two."""

    @classmethod
    def fit(cls, times: Times, period: Period | None = None) -> Self:
        """The calendar of `datetime64` values, in a known period or else the one they show."""
        times = np.unique(times)
        days = day_numbers(times)
        if period is None and len(times) >= FEWEST_PERIODS:
            period = Period.shown_by(times)
        if period and period.unit == "M":
            starts = day_numbers(period.start(np.unique(period.index(times))))
            months, years = np.unique(month_and_day(starts)[0], return_counts=True)
            return cls(period, months=tuple(months[years > 1].tolist()))
        weekdays = np.unique(weekday(days)).tolist() if np.ptp(days) >= 7 else []
        if period and period.unit == "D" and period.length % 7 == 0:
            return cls(period, tuple(weekdays))
        hours = np.unique(times.astype("M8[h]").astype(np.int64) % 24).tolist()
        return cls(None, tuple(weekdays), tuple(hours) if len(hours) > 1 else ())

    @property
    def monthly(self) -> bool:
        """Whether the periods are months or longer, so that days mean nothing."""
        return self.period is not None and self.period.unit == "M"

    def start(self, moment: datetime) -> datetime:
        """The start of the week or the longer period in which a moment lies; else the moment."""
        if self.period is None:
            return moment
        start = self.period.start(self.period.index(np.array(moment, "M8[us]"))).item()
        return start if isinstance(start, datetime) else datetime.min

    def occasion(self, start: datetime) -> int:
        """The place in `occasions` of a day, or of a week by its start; or -1."""
        return self._places.get((start - EPOCH).days, -1)

    def unseen(self, moment: datetime) -> str | None:
        """If training never saw its weekday or hour, words that follow the covariate's name."""
        if self.weekdays and moment.weekday() not in self.weekdays:
            words = f"is a {WEEKDAYS[moment.weekday()]}, a weekday that training never saw."
            if self.period:
                return f"{words} It counts as the {self.period.name} of {self.start(moment):%F}."
            return f"{words} The decision is that for other weekdays."
        if self.hours and moment.hour not in self.hours:
            if moment.hour == moment.minute == 0:
                return NO_TIME_OF_DAY
            return (
                f"is at {moment:%H:%M}, an hour that training never saw. The decision is that for "
                "other hours."
            )
        return None

    @cached_property
    def _places(self) -> dict[int, int]:
        return {day: place for place, each in enumerate(self.occasions) for day in each.days}


NO_TIME_OF_DAY = (
    "has no time of day or is at midnight, an hour that training never saw. Give the time too, as "
    "in 2026-03-31 13:00."
)


def date_parts(moment: datetime) -> list[float]:
    """The `DATE_PARTS` of a moment."""
    since = moment - EPOCH
    return [since / YEAR, *_day_parts()[since.days % CYCLE].tolist(), _hour(since.seconds // 60)]


def parts_of_dates(times: Times, names: Sequence[str]) -> list[Floats | Ints]:
    """Those of the `DATE_PARTS` after `time` that are named, for `datetime64` values."""
    days = times.astype("M8[D]")
    parts = _day_parts().take(days.view(np.int64) % CYCLE, axis=0)
    return [
        _hour((times - days).astype("m8[m]").view(np.int64))
        if name == "hour"
        else parts[:, DATE_PARTS.index(name) - 1]
        for name in names
    ]


def _hour(minutes: int | Ints) -> Any:
    return minutes // 60 + minutes % 60 / 60


@cache
def _day_parts() -> Ints:
    """By day of the `CYCLE`: its `DATE_PARTS` from `day_of_week` to `day_of_year`. A table serves
    one request and a million rows alike, where NumPy's dates are slow for the one."""
    months = np.arange(400 * 12 + 1)
    starts = day_numbers(months.astype("M8[M]"))
    days, month = np.arange(CYCLE), months[:-1].repeat(np.diff(starts))
    of_month, of_year = days - starts[month] + 1, days - starts[month // 12 * 12] + 1
    return np.column_stack([weekday(days), of_month, month % 12 + 1, of_year]).astype(np.int16)


def day_numbers(times: Times) -> Ints:
    """Days since 1970-01-01."""
    return times.astype("M8[D]").astype(np.int64)


def weekday(days: Ints) -> Ints:
    """From Monday at 0."""
    return (days - MONDAY) % 7


def month_and_day(days: Ints) -> tuple[Ints, Ints]:
    """Both from 1."""
    _, day, month, _ = _day_parts()[days % CYCLE].T
    return month, day


def years_to_store(days: Ints) -> range:
    """The years for which a model that was trained on these days needs its occasions."""
    first, last = (int(np.datetime64(int(d), "D").item().year) for d in (days.min(), days.max()))
    return range(max(first - 1, 1), min(last + YEARS_AHEAD, datetime.max.year) + 1)


def subdivision_warnings(place: str | None) -> list[str]:
    """For a country that is named alone, and so lacks a holiday that most of its parts have."""
    if not place or "-" in place:
        return []
    import holidays

    country, years = place.upper(), [USUAL_YEAR]
    national = public_holidays(country, years)
    taken = {day for days in national.values() for day in days.tolist()}
    parts, keeping = holidays.list_supported_countries()[country], dict[str, list[str]]()
    for part in parts:
        for name, days in public_holidays(f"{country}-{part}", years).items():
            if name not in national and not taken.issuperset(days.tolist()):
                keeping.setdefault(name, []).append(part)
    if not (lacking := [name for name, each in keeping.items() if 2 * len(each) > len(parts)]):
        return []
    return [
        f"method.holidays is {country} as a whole, which lacks {listing(lacking)}. Most of its "
        f"parts keep that, so name yours, such as {country}-{keeping[lacking[0]][0]}."
    ]


def public_holidays(place: str, years: Iterable[int]) -> dict[str, Ints]:
    """The days of each public holiday, by its name.

    `place` is a country's code, with or without a subdivision: `DE` or `DE-BY`. Raises InputError
    if the `holidays` package does not know it.
    """
    import holidays

    country, _, subdivision = place.partition("-")
    known = holidays.list_supported_countries()
    if country.upper() not in known:
        raise InputError(
            f"method.holidays names no known country: {country!r}. Give an ISO 3166 code such as "
            "US, or one with a subdivision, such as DE-BY or GB-ENG."
        )
    subdivisions = {name.upper(): name for name in known[country.upper()]}
    if subdivision and subdivision.upper() not in subdivisions:
        hint = suggestion(subdivision, subdivisions.values()) if subdivisions else "It has none."
        raise InputError(
            f"method.holidays names no subdivision of {country.upper()}: {subdivision!r}. {hint}"
        )
    calendar = holidays.country_holidays(
        country.upper(), subdivisions.get(subdivision.upper()), years, language="en_US"
    )
    days: dict[str, list[int]] = {}
    for day in sorted(calendar):
        # Older releases of the package count each Sunday as a holiday in Sweden.
        for name in (each for each in calendar.get_list(day) if each != "Sunday"):
            # A lunar feast is marked until its date is announced, but it is the same feast.
            feast = re.sub(r" \(estimated\)|, estimated(?=\))", "", name)
            days.setdefault(feast, []).append((day - EPOCH.date()).days)
    return {name: np.array(dates) for name, dates in days.items()}
