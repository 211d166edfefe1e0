"""Dates that are written as numbers: `202101` for a week or a month, Unix times, and serials.

A cell alone does not show that it is one. Its column's name does, or how its values run.
"""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np

from pts_engine.tables.dates import PERIODS_PER_YEAR, is_date, start_of
from pts_engine.tables.matching import words_of

Notation = Literal["week", "month", "quarter", "unix", "serial"]

NEARLY_ALL = 0.9
"""The share of cells that must fit a notation: it allows for typing errors, and little else."""
CONSECUTIVE = 0.75
"""The share of a column's weeks or months that must follow on another."""
SERIALS = (29_221, 73_051)
UNIX_SECONDS = (315_532_800, 4_102_444_800)
"""Both are the years from 1980 to 2099."""
LONGEST_STEP = 92
"""In days. Numbers that lie further apart are amounts, and no serial dates."""

_SERIAL_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_CODES = (
    re.compile(rf"{_YEAR}(?:\.?(?=\d\d)|[-/_ ]|(?=[1-4]$))(?P<number>\d\d?)"),
    re.compile(rf"(?P<number>\d\d?)[-/. ]{_YEAR}"),
)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:e\+?\d+)?")


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?:^| )(?:{pattern})(?: |$)")


_NAMES: dict[Notation, re.Pattern[str]] = {
    "week": _words(r"\w*(week|woche)|wk|yw|kw|y+w+|semaine|semana|\w*[週周]"),
    "month": _words(r"\w*(month|monat)|ym|y+m+|mois|mes|\w*[月월]"),
    "quarter": _words(r"\w*(quarter|quartal)|qtr|yq|y+q+|trimestre|四半期|季度"),
    "serial": re.compile(
        r"(?:^|(?<!to) )(?:date|datum|fecha|datetime|timestamp|日付|日期)(?: |$)"
        r"|^(?:excel |serial )?(?:day|tag|jour|week|month|time|ds)(?: serial)?$"
    ),
    "unix": _words(r"\w*(date|datum|time|timestamp)|fecha|zeit|epoch|unix|ts|ds|dt|\w+ed at"),
}
_NAMES_A_PERIOD = _words(r"period[eo]?|période|date|datum|fecha|time|ds")


def read_notation(text: str, notation: Notation) -> datetime | None:
    """The date, or None if the text is not in the notation. A Unix time is in UTC."""
    text = text.strip()
    if notation in PERIODS_PER_YEAR:
        code = period_code(text)
        return start_of(notation, *code) if code else None
    if (number := _number(text)) is None:
        return None
    if notation == "serial":
        return _SERIAL_EPOCH + timedelta(seconds=round(number * 86_400))
    return _UNIX_EPOCH + timedelta(seconds=_seconds(number))


def find_notation(
    name: str, sample: Counter[str], distinct: Iterable[str], stated: Notation | None
) -> Notation | Literal["unclear"] | None:
    """The notation of a column, if it has one. `unclear` is weeks or months.

    `distinct` are all its cells, which are gone through only if the sample has codes.
    """
    words = words_of(name)
    named = [notation for notation, pattern in _NAMES.items() if pattern.search(words)]
    coded = sum(count for text, count in sample.items() if period_code(text))
    if coded >= NEARLY_ALL * sample.total() > 0:
        codes = np.array(sorted({code for text in distinct if (code := period_code(text))}))
        plain = all(text.isdecimal() for text in sample)
        return _period_of(codes, named, stated, bool(_NAMES_A_PERIOD.search(words)), plain)
    if not {"serial", "unix"} & {*named}:
        return None
    numbers = [_number(text) or 0.0 for text in sample.elements()]
    if "serial" in named and _nearly_all_within(numbers, SERIALS):
        steps = np.diff(np.unique(numbers))
        return "serial" if not len(steps) or np.median(steps) <= LONGEST_STEP else None
    if "unix" in named and _nearly_all_within(list(map(_seconds, numbers)), UNIX_SECONDS):
        # 2024033113 is a day and an hour, though it would pass for a second of 2034.
        return None if all(len(text) == 10 and is_date(text[:8]) for text in sample) else "unix"
    return None


def _period_of(
    codes: np.ndarray, named: list[Notation], stated: Notation | None, timed: bool, plain: bool
) -> Notation | Literal["unclear"] | None:
    """`codes` are the distinct pairs of a year and a number, in order."""
    years, numbers = codes.T
    highest = np.quantile(numbers, 0.95, method="higher")
    for period in filter(None, [*named, stated]):
        if 0 < highest <= PERIODS_PER_YEAR.get(period, 0):
            return period
    period = "month" if highest <= PERIODS_PER_YEAR["month"] else "week"
    last = 12 if period == "month" else 52
    new_year = (np.diff(years) == 1) & (numbers[:-1] >= last) & (numbers[1:] <= 1)
    follows = new_year | ((np.diff(years) == 0) & (np.diff(numbers) == 1))
    runs = len(follows) > 0 and follows.mean() >= CONSECUTIVE
    if runs and new_year.any():
        return period
    if period == "week":
        return period if runs and (timed or not plain) else None
    if not (timed and plain and highest):
        return None
    # Nobody keeps only the first twelve weeks of several years.
    return period if years[0] < years[-1] else "unclear"


def period_code(text: str) -> tuple[int, int] | None:
    for pattern in _CODES:
        if (found := pattern.fullmatch(text)) and int(found["number"]) <= PERIODS_PER_YEAR["week"]:
            return int(found["year"]), int(found["number"])
    return None


def _number(text: str) -> float | None:
    """None also for 20240331, which is a date already."""
    with suppress(ValueError):
        if _NUMBER.fullmatch(text) and not (len(text) == 8 and text.isdecimal() and is_date(text)):
            return float(text.replace(",", "."))
    return None


def _seconds(number: float) -> float:
    """A Unix time may count milli-, micro- or nanoseconds. Its size tells which."""
    return next((number / unit for unit in (1, 1e3, 1e6) if number < 1e11 * unit), number / 1e9)


def _nearly_all_within(numbers: list[float], bounds: tuple[int, int]) -> bool:
    low, high = bounds
    return sum(low <= number < high for number in numbers) >= NEARLY_ALL * len(numbers) > 0
