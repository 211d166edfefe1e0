"""Dates as people write them. A time zone is dropped: demand follows the local clock."""

import re
from contextlib import suppress
from datetime import datetime

from pts_engine.tables.matching import fold
from pts_engine.tables.numerals import AmbiguousError
from pts_engine.tables.options import DateOrder

YEARS = range(1800, 2200)
FIRST_SHORT_YEAR = 1969

# Where the year, the month and the day stand.
_PLACES: dict[DateOrder, tuple[int, int, int]] = {
    "day_first": (2, 1, 0),
    "month_first": (2, 0, 1),
    "year_first": (0, 1, 2),
}
ORDERS = tuple(_PLACES)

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
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = {day[:length] for day in _WEEKDAYS for length in (3, 4, 5, None)}
_FILLERS |= {"st", "nd", "rd", "th", "of", "de", "年", "月", "日", "년", "월", "일"}

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]|$)|(?:19|20)\d{6}(?:T|$)")
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)? ?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_MONTH_ALONE = re.compile(r"\d{4}[-/]\d\d|\d\d?/\d{4}")
_TOKEN = re.compile(r"\d+|[^\d\s,./-]+")


def read_date(text: str, order: DateOrder | None) -> datetime:
    readings = date_readings(text)
    if order is not None:
        return readings[order]
    moments = sorted(set(readings.values()))
    if len(moments) > 1:
        raise AmbiguousError(" or ".join(f"{moment:%Y-%m-%d}" for moment in moments))
    (moment,) = moments
    return moment


def date_readings(text: str) -> dict[DateOrder, datetime]:
    """What the text means in each order that fits it. If it shows its own order, all agree."""
    if _ISO.match(text):
        try:
            moment = datetime.fromisoformat(text)
            return dict.fromkeys(ORDERS, moment.replace(tzinfo=None) if moment.tzinfo else moment)
        except ValueError:
            pass
    readings = {}
    with suppress(ValueError):
        day, clock = _split_clock(fold(text))
        for order, parts in _arrangements(day).items():
            with suppress(ValueError, OverflowError):
                readings[order] = datetime(_year(parts[0]), int(parts[1]), int(parts[2]), *clock)
    return readings


def iso(moment: datetime) -> str:
    return moment.isoformat().removesuffix("T00:00:00")


def _split_clock(text: str) -> tuple[str, tuple[int, int, int, int]]:
    if len(text) > 80 or not (found := _CLOCK.search(text)):
        return text, (0, 0, 0, 0)
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    if found[5] and hour <= 12:
        hour = hour % 12 + 12 * (found[5] == "p")
    microsecond = int((found[4] or "").ljust(6, "0")[:6])
    return text[: found.start()], (hour, minute, second, microsecond)


def _arrangements(text: str) -> dict[DateOrder, tuple[str, ...]]:
    """The year, month and day in each order."""
    tokens = [token for token in _TOKEN.findall(text) if token not in _FILLERS]
    numbers = [token for token in tokens if token.isdecimal()]
    months = [str(_MONTHS[token]) for token in tokens if token in _MONTHS]
    if len(numbers) + len(months) < len(tokens):
        return {}
    match months, numbers:
        case [], [first, _, _] if len(first) < 4:
            return {order: tuple(numbers[at] for at in _PLACES[order]) for order in ORDERS}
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
    return dict.fromkeys(ORDERS, (year, month, day))


def _year(digits: str) -> int:
    if len(digits) == 2:
        return FIRST_SHORT_YEAR + (int(digits) - FIRST_SHORT_YEAR) % 100
    if int(digits) not in YEARS:
        raise ValueError
    return int(digits)
