"""Knows the parts of a date by their columns' names, and words the advice that rests on them."""

import re
from collections.abc import Iterable

import numpy as np

from pts_engine.errors import listing
from pts_engine.tables.matching import words_of
from pts_engine.tables.periods import Period, Times

PART_NAMES = {
    "year": ("year", "yr", "jahr", "année", "año", "年"),
    "quarter": ("quarter", "qtr", "quartal", "trimestre"),
    "month": ("month", "mon", "mth", "mnth", "monat", "mois", "mes", "月"),
    "week": ("week", "wk", "woche", "kw", "semaine", "semana", "週", "周"),
    "day": ("day", "tag", "jour", "día", "dia", "日"),
    "hour": ("hour", "hr", "time", "stunde", "uhrzeit", "zeit", "heure", "hora"),
    "minute": ("minute",),
}
WEEKS_REMEDY = (
    "Such weeks are counted in another way, and adding them up as they are gives wrong totals. "
    "Write each week's first day in place of its number, with one row for a week that New Year "
    "splits."
)

_PARTS = {name: part for part, names in PART_NAMES.items() for name in names}
_NO_PART = re.compile(r"day ?of ?(?:the )?(?:week|year)|week ?day|lead time|\bper\b")


def part_named(name: str) -> str | None:
    """`week` for `Week`, `iso_week` and `WeekOfYear`."""
    if _NO_PART.search(words := words_of(name)):
        return None
    words = re.sub(r" ?of ?(?:the )?(?:day|month|year)$", "", words)
    return next((_PARTS[word] for word in reversed(words.split()) if word in _PARTS), None)


def date_parts_advice(names: Iterable[str]) -> str:
    """A sentence, if among these columns are a year and its parts; or else nothing."""
    named = {part_named(name): name for name in reversed(list(names))}
    for parts in (("month", "day", "hour"), ("month", "day"), ("week",), ("month",), ("quarter",)):
        if named.keys() >= {"year", *parts}:
            columns = [named[part] for part in ("year", *parts)]
            return (
                f"To join {listing(columns)} into a date, set the option date_parts "
                f'(--date-parts "{",".join(columns)}"), and no time_column.'
            )
    return ""


def repeats_advice(time: str, others: Iterable[str], period: Period, repeated: Times) -> str:
    """What to do where a series has several rows for these times. Adding them up is not advised
    where they may be different periods under one name."""
    if period.unit == "number":
        if part_named(time) and (advice := date_parts_advice([time, *others])):
            return f"The column {time!r} is only a part of the date. {advice}"
        if part_named(time) not in (None, "year"):
            return (
                f"If {time!r} starts again each year, join it with the year by the option "
                "date_parts (--date-parts). If not, add the column that tells the rows apart to "
                "series.keys."
            )
    elif period.name == "week" and _only_at_new_year(repeated):
        return f"Remove one if it is a copy. If not, look for a week 53 or 0. {WEEKS_REMEDY}"
    return (
        "Add the column that tells them apart to series.keys, or remove one if it is a copy. If "
        "both are sales, as in a till log, set series.repeated (--repeated) to sum; or to count, "
        "if each row is one unit."
    )


def _only_at_new_year(times: Times) -> bool:
    """Whether all lie from 22 December to 5 January, where ISO's last and first weeks start."""
    days = times.astype("M8[D]") + np.timedelta64(10, "D")
    return bool((days - days.astype("M8[Y]") <= np.timedelta64(14, "D")).all())
