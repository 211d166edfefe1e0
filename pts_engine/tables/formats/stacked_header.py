"""Joins a header of several rows, as where `week 1` stands below `2012` or above `units`."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from pts_engine.tables.dates import YEARS, is_date
from pts_engine.tables.formats.margins import Row

FEWEST_PERIODS = 3
"""Two may be names of something else, as April and June are."""
REACH = 2
"""How far its rows lie apart at most: there are the years, the periods, and names or units."""

_MARKS = {12: "M", 52: "W", 53: "W"}
"""What bare numbers below a year count, by the highest of them."""


def join_header(head: Sequence[Row], at: int, stated: bool) -> tuple[Row, int, list[str]] | None:
    """The joined names, the place of the row below them, and a note; or None if the row `at` is
    the whole header. `stated` is whether the user chose that row."""
    repeats = max(Counter(filter(None, head[at].texts)).values(), default=0) > 1
    if stated and not repeats:
        return None
    near = range(max(at - REACH, 0), min(at + REACH + 1, len(head) - 1))
    for place in sorted(near, key=lambda place: abs(place - at)):
        if len(periods := _periods(head[place])) < FEWEST_PERIODS:
            continue
        dated = {row: _with_years(head[row], periods) for row in near if abs(row - place) == 1}
        years = next((row for row, names in dated.items() if names), None)
        if years is not None and (repeats or _belong_together(head, at, place, years, periods)):
            return _joined(head, sorted({at, place, years}), dated[years])
        if repeats and place != at and _tell_apart(periods, head[at]):
            return _joined(head, sorted({at, place}), periods)
    return None


def _periods(row: Row) -> dict[int, str]:
    """By column, the cells that are dates, or would be with a year."""
    texts = dict(enumerate(row.texts))
    numbers = {at: int(text) for at, text in texts.items() if re.fullmatch("[0-9]{1,2}", text)}
    counting = all(after in (before + 1, 1) for before, after in pairwise(numbers.values()))
    if counting and (mark := _MARKS.get(max(numbers.values(), default=0))):
        return {at: f"{mark}{number}" for at, number in numbers.items()}
    return {at: text for at, text in texts.items() if is_date(text) or _lacks_year(text)}


def _lacks_year(text: str) -> bool:
    return any(map(str.isalpha, text)) and is_date(f"{text} 2000") and not is_date(text)


def _with_years(row: Row, periods: dict[int, str]) -> dict[int, str]:
    """The periods with this row's years, if it has those. A year holds until the next one."""
    years, year = [], ""
    for at in periods:
        years.append(year := row.text(at) or year)
    if not all(re.fullmatch("[0-9]{4}", year) and int(year) in YEARS for year in years):
        return {}
    if any(abs(int(after) - int(before)) > 1 for before, after in pairwise(years)):
        return {}
    names = {at: f"{text} {year}" for (at, text), year in zip(periods.items(), years, strict=True)}
    sound = len({*names.values()}) == len(names) and all(map(is_date, names.values()))
    return names if sound else {}


def _belong_together(
    head: Sequence[Row], at: int, place: int, years: int, periods: dict[int, str]
) -> bool:
    """Where the header could stand alone, one year above it is a title, and what has a label below
    it is data that only looks like years."""
    if at not in (place, years):
        return False
    upper, lower = head[min(place, years)], head[max(place, years)]
    others = [column for column in range(len(head[at].cells)) if column not in periods]
    if others and not any(map(lower.text, others)):
        return True
    if head[at] is upper:
        return bool(others) and not any(map(upper.text, others))
    return at == years or len({*map(upper.text, periods)} - {""}) > 1


def _tell_apart(periods: dict[int, str], header: Row) -> bool:
    """Whether the header says one thing of them all, such as `units`, and they differ."""
    said = {header.text(at) for at in periods} - {""}
    return len(said) == 1 and len({*periods.values()}) == len(periods)


def _joined(
    head: Sequence[Row], places: list[int], periods: dict[int, str]
) -> tuple[Row, int, list[str]]:
    first, last = places[0], places[-1]
    width = max(len(head[place].cells) for place in places)
    others = [at for at in range(width) if at not in periods]

    def name(at: int) -> str:
        return " ".join(dict.fromkeys(filter(None, (r.text(at) for r in head[first : last + 1]))))

    if first and not any(map(name, others)) and not any(map(head[first - 1].text, periods)):
        first -= 1  # The other columns are named a row higher.
    names = [periods.get(at) or name(at) for at in range(width)]
    note = (
        f"Rows {head[first].number} to {head[last].number} were joined into one header, with "
        f"names such as {next(iter(periods.values()))!r}."
    )
    note += " What stands above them was taken for a title." * (first > 0)
    return Row(head[last].number, names), last + 1, [note]
