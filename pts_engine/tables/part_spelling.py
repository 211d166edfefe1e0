"""Spells a date from its parts, without pandas, so that a request in JSON may have them too."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pts_engine.errors import InputError, listing
from pts_engine.tables.columns import Column
from pts_engine.tables.dates import full_year, is_date
from pts_engine.tables.matching import Matcher
from pts_engine.tables.part_names import part_named

DATE = "date"

_FOLLOWING = {
    None: "year",
    "year": "month",
    "month": "day",
    "day": "hour",
    DATE: "hour",
    "hour": "minute",
}
"""The part that a column is if its name does not tell, by the one before it."""
_DAYS = ({DATE}, {"year", "month", "day"})
_PERIODS = ({"year"}, {"year", "quarter"}, {"year", "month"}, {"year", "week"})
_WHOLE = [
    *_PERIODS,
    *_DAYS,
    *(day | time for day in _DAYS for time in ({"hour"}, {"hour", "minute"})),
]


def parts_of(
    names: Sequence[str], holds_dates: Callable[[str], bool], holds_weeks: Callable[[str], bool]
) -> dict[str, str]:
    """The column of each part. `holds_weeks` is asked of one that follows a year, and whose name
    does not tell."""
    parts: dict[str, str] = {}
    for name in names:
        part = DATE if holds_dates(name) else part_named(name)
        part = part or _FOLLOWING.get(next(reversed(parts), None), "")
        if part == "month" and not part_named(name) and holds_weeks(name):
            part = "week"
        parts[part] = name
    if len(parts) < len(names) or set(parts) not in _WHOLE:
        raise InputError(
            f"The option date_parts cannot make a date of {listing(names)}. Give a year and its "
            "quarter, month or week; a year, a month and a day; or a date. A time, or an hour and "
            "a minute, may follow a day."
        )
    return parts


def has_parts(has: Callable[[str], object], parts: Sequence[str]) -> bool:
    """Whether a later table still has the parts, and not the date that was made of them."""
    return all(map(has, parts)) and not (has(DATE) and not Matcher(parts).find(DATE))


def with_dates(
    rows: Sequence[Mapping[str, Any]], names: Sequence[str], weekly: bool
) -> Sequence[Mapping[str, Any]]:
    """Rows that have these parts, with a date in their place. Other rows stay as they are."""
    find = Matcher(list({str(key): None for row in rows for key in row})).find
    if not (names and has_parts(find, names)):
        return rows
    keys = [str(find(name)) for name in names]
    texts = [{key: _text(row, key, at) for key in keys} for at, row in enumerate(rows, start=1)]

    def holds_dates(key: str) -> bool:
        return any(is_date(each[key]) for each in texts)

    parts = parts_of(keys, holds_dates, lambda _: weekly and len(keys) == 2)
    dates = (
        spelt({p: each[k] for p, k in parts.items()}) if all(each.values()) else None
        for each in texts
    )
    return [
        {DATE: date} | {key: cell for key, cell in row.items() if key not in keys}
        for row, date in zip(rows, dates, strict=True)
    ]


def _text(row: Mapping[str, Any], key: str, number: int) -> str:
    """Empty if it is missing."""
    try:
        return str(Column(key, "category").read(row.get(key)) or "").removesuffix("T00:00:00")
    except ValueError as error:
        raise InputError(f"Row {number}, column {key!r} {error}.") from None


def spelt(parts: Mapping[str, str]) -> str:
    """As ISO 8601 has it. What is no number stays as it is: `Jan` and `Q1` can be read so."""

    def numbered(part: str, mark: str = "", digits: int = 2) -> str:
        return mark + parts[part].zfill(digits) if parts[part].isdecimal() else parts[part]

    if DATE in parts:
        text = parts[DATE]
    else:
        text = parts["year"]
        with suppress(ValueError):
            text = str(full_year(text.zfill(2)))
        marks = {"quarter": ("Q", 1), "month": ("", 2), "week": ("W", 2), "day": ("", 2)}
        within = [numbered(part, *mark) for part, mark in marks.items() if part in parts]
        text = "-".join([text, *(within or ["01"])])
    if "hour" not in parts:
        return text
    minute = numbered("minute") if "minute" in parts else "00"
    return f"{text} {numbered('hour')}" + f":{minute}" * parts["hour"].isdecimal()
