"""Dates as people write them. A week, a month or a quarter is its first day."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from functools import lru_cache

from pts_engine.tables.matching import fold
from pts_engine.tables.numerals import AmbiguousError
from pts_engine.tables.options import DateOrder

YEARS = range(1800, 2200)
"""Those by which a date is recognised. Among dates, any other year is read as it is written."""
PERIODS_PER_YEAR = {"week": 53, "month": 12, "quarter": 4}
FIRST_SHORT_YEAR = 1969
"""As in POSIX and `strptime`, so that two-digit years are read as other tools read them."""
LONGEST = 80
"""In characters: more than any date needs, so that long text is spared the patterns."""

# Where the year, the month and the day stand.
_PLACES: dict[DateOrder, tuple[int, int, int]] = {
    "day_first": (2, 1, 0),
    "month_first": (2, 0, 1),
    "year_first": (0, 1, 2),
}

_MONTH_NAMES = (  # English, German, French and Spanish.
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = {day[:length] for day in _WEEKDAYS for length in (3, 4, 5, None)}
_FILLERS |= {"st", "nd", "rd", "th", "of", "de", "年", "月", "日", "년", "월", "일"}

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]|$)|\d{8}(?:T|$)")
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.? ?m\.?)?"
    r" ?(z|utc|gmt)? ?(?:([+-])(\d\d):?(\d\d)?)?$"
)
_DOTTED_CLOCK = re.compile(r"(\d+[./-]\d+[./-]\d+,? +)(?:klo )?(\d\d?(?:\.\d\d){1,2})")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]\.? ?m\.?)?")
_SHORT_MONTHS = (
    re.compile(r"(?P<month>[^\W\d_]+)\.?[ /'_-]{0,2}(?P<year>\d\d)"),
    re.compile(r"(?P<year>\d\d)[ /_-]?(?P<month>[^\W\d_]+)"),
    re.compile(r"(?P<month>\d\d?)\.(?P<year>(?:19|20)\d\d)"),
)
_MONTH_ALONE = re.compile(r"\d{4}[-/]\d\d|\d\d?/\d{4}")
_WEEK_OR_MONTH = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])")
_PERIOD_MARKS = {
    "week": r"w|wk|week|cw|kw|woche|semaine|semana|[週周주]",
    "month": r"m|month|[月월]",
    "quarter": r"q|qtr|quarter|quartal|trimestre|t(?=\d)|四半期|季度|분기",
}
_GAP = r"[ ,./_'-]*"
_PERIOD_SPELLINGS = [
    (period, re.compile(spelling))
    for period, mark in _PERIOD_MARKS.items()
    for numbered in (
        rf"(?:{mark}){_GAP}(?P<number>\d\d?)",
        rf"第?(?P<number>\d\d?)(?:st|nd|rd|th|\.)? ?(?:{mark})",
    )
    for spelling in (
        rf"(?P<year>\d{{4}})[年년]?{_GAP}{numbered}",
        rf"{numbered}(?:(?<=\D)|(?=\D)){_GAP}(?P<year>\d{{4}})",
    )
]
_PERIOD_SPELLINGS += [("quarter", re.compile(r"q(?P<number>[1-4])[ /'-]{1,2}(?P<year>\d\d)"))]
_WEEK_DATE = re.compile(r"(\d{4})-w(\d\d)-([1-7])")
_LETTER = re.compile(r"[^\W\d]")
_BESIDE_A_WORD = re.compile(r"(?<=[a-z])_|_(?=[a-z])")  # As in `jan_2024`; `1_2_24` is a code.
_TOKEN = re.compile(r"\d+|[^\d\s,./-]+")


def read_date(text: str, order: DateOrder | None) -> datetime:
    """With its offset from UTC, if it has one.

    Raises ValueError or KeyError if it is no date, or none in that order.
    """
    if _ISO.match(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if code := _WEEK_OR_MONTH.fullmatch(text):
        raise AmbiguousError(f"week {int(code[2])} or month {int(code[2])} of {code[1]}")
    day, clock = _split_clock(text)
    readings = _days(day)
    if order is not None:
        return datetime.combine(readings[order], clock)
    first, *others = sorted(set(readings.values()))
    if others:
        raise AmbiguousError(" or ".join(map(str, [first, *others])))
    return datetime.combine(first, clock)


def is_date(text: str) -> bool:
    with suppress(ValueError):
        if _ISO.match(text):
            return datetime.fromisoformat(text).year in YEARS or "-" in text
    with suppress(ValueError):
        return any(day.year in YEARS for day in _days(_split_clock(text)[0]).values())
    return False


def start_of(period: str, year: int, number: int) -> datetime:
    """The first day of a year's week, month or quarter. Raises ValueError if there is none such.

    Weeks are those of ISO 8601. Other systems' weeks 0 and 53 are the ones before and after.
    """
    if period != "week":
        return datetime(year, number if period == "month" else 3 * number - 2, 1)
    if number > PERIODS_PER_YEAR[period]:
        raise ValueError
    return datetime.fromisocalendar(year, 1, 1) + timedelta(weeks=number - 1)


def read_month(text: str) -> datetime | None:
    """`Jan-24`, `JAN24`, `24-Jan` or `01.2024` as a month. Only their column can show that they
    are one."""
    text = fold(text)
    for spelling in _SHORT_MONTHS:
        if found := spelling.fullmatch(text):
            with suppress(ValueError):
                month = MONTHS.get(found["month"]) or int(found["month"])
                return datetime(full_year(found["year"]), month, 1)
    return None


def spelt_period(text: str) -> tuple[str, int, int] | None:
    """The kind, year and number of a period such as `2021-w01` or `q1 2008`, in lower case."""
    for period, spelling in _PERIOD_SPELLINGS:
        if found := spelling.fullmatch(text):
            return period, full_year(found["year"]), int(found["number"])
    return None


def read_hours(text: str) -> float | None:
    """A time of day with no date, in hours: `08:30` is 8.5."""
    if _TIME_OF_DAY.fullmatch(text := fold(text)):
        if text in ("24:00", "24:00:00"):
            return 24.0
        with suppress(ValueError):
            clock = _split_clock(f"t{text}")[1]
            return clock.hour + clock.minute / 60 + clock.second / 3600
    return None


def find_order(texts: Iterable[str]) -> DateOrder | None:
    """The order that reads the most of them, or None if they need none or do not tell."""
    days: dict[str, None] = {}
    for text in texts:
        with suppress(ValueError):
            days[_split_clock(text)[0]] = None
    telling = [
        readings
        for readings in map(_days, days)
        if len(readings) < len(_PLACES) or len(set(readings.values())) > 1
    ]
    read = {order: [each[order] for each in telling if order in each] for order in _PLACES}
    most = max(map(len, read.values()))
    best = [order for order in _PLACES if len(read[order]) == most > 0]
    if len(best) == 2 and "year_first" in best:
        # Nearly any 31/01/24 is also a day of 2031, but read so, the dates scatter over decades.
        usual, year_first = (max(read[order]) - min(read[order]) for order in best)
        return best[0] if usual < year_first else None
    if len(best) > 1:
        # If dates contradict each other, the first is believed and the next is the fault.
        best = next(([*each] for each in telling if len(each) == 1), [])
    return best[0] if best else None


def iso(moment: datetime) -> str:
    return moment.isoformat().removesuffix("T00:00:00")


def _split_clock(text: str) -> tuple[str, time]:
    if len(text) > LONGEST:
        raise ValueError
    text = fold(text)
    if ":" not in text and (dotted := _DOTTED_CLOCK.fullmatch(text)):
        text = dotted[1] + dotted[2].replace(".", ":")
    if not (found := _CLOCK.search(text)):
        return text, time()
    hour, minute, second, fraction, half, utc, sign, zone_hours, zone_minutes = found.groups("")
    offset = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    zone = timezone(-offset if sign == "-" else offset) if utc or sign else None
    hours = int(hour) % 12 + 12 * (half == "p") if half and int(hour) <= 12 else int(hour)
    microseconds = int(fraction.ljust(6, "0")[:6])
    return text[: found.start()], time(hours, int(minute), int(second or 0), microseconds, zone)


@lru_cache(maxsize=8192)  # A table of hours or receipts spells each day many times.
def _days(text: str) -> Mapping[DateOrder, date]:
    """What the text means in each order that fits it. If it shows its own order, all agree."""
    with suppress(ValueError, OverflowError):
        if first_day := _period(text):
            return dict.fromkeys(_PLACES, first_day.date())
    readings = {}
    for order, (year, month, day) in _arrangements(text).items():
        with suppress(ValueError, OverflowError):
            readings[order] = date(full_year(year), int(month), int(day))
    return readings


def _period(text: str) -> datetime | None:
    """A period whose kind is spelt out, as in `2021-W01`, `Q1 2008` or `2019年1月`."""
    if not _LETTER.search(text):
        return None
    if found := _WEEK_DATE.fullmatch(text):
        return datetime.fromisocalendar(*map(int, found.groups()))
    return start_of(*period) if (period := spelt_period(text)) else None


def _arrangements(text: str) -> dict[DateOrder, tuple[str, ...]]:
    """The year, month and day in each order."""
    tokens = [
        token for token in _TOKEN.findall(_BESIDE_A_WORD.sub(" ", text)) if token not in _FILLERS
    ]
    numbers = [token for token in tokens if token.isdecimal()]
    months = [str(MONTHS[token]) for token in tokens if token in MONTHS]
    if len(numbers) + len(months) < len(tokens):
        return {}
    match months, numbers:
        case [], [first, _, _] if len(first) < 4:
            return {order: tuple(numbers[at] for at in _PLACES[order]) for order in _PLACES}
        case [], [year, month, day]:
            pass
        case [], [_, _] if _MONTH_ALONE.fullmatch(text):
            month, year, day = *sorted(numbers, key=len), "1"
        case [month], [year] if len(year) == 4:
            day = "1"
        case [month], [day, year]:
            if len(day) == 4:
                day, year = year, day
        case _:
            return {}
    return dict.fromkeys(_PLACES, (year, month, day))


def full_year(digits: str) -> int:
    if len(digits) == 2:
        return FIRST_SHORT_YEAR + (int(digits) - FIRST_SHORT_YEAR) % 100
    if len(digits) != 4:
        raise ValueError
    return int(digits)
