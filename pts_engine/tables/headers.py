"""Recognises the columns that are named after periods, as in `item, 2024-01, 2024-02`."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pts_engine.tables.cells import Cells
from pts_engine.tables.columns import Column
from pts_engine.tables.dates import MONTHS
from pts_engine.tables.field import Field
from pts_engine.tables.inference import infer_fields
from pts_engine.tables.matching import fold
from pts_engine.tables.numerals import AmbiguousError
from pts_engine.tables.options import TableOptions
from pts_engine.tables.part_spelling import DATE

PERIOD = "period"
"""What the column of periods is called if they are plain numbers, and not a `DATE`."""

FEW_MONTHS = 3
"""Fewer may be names of something else, as April and June are."""

_BETWEEN_WORDS = re.compile(r"(\D*)(\d(?:.*\d)?)(\D*)")
_COUNT = re.compile(r"\d{1,9}")


class PeriodHeaders(NamedTuple):
    names: list[str]
    periods: Field
    """A row for each name."""
    lack_year: bool = False
    """Whether they are names of months. Their periods then count on from a January, which is 1."""


def period_headers(names: Collection[str], options: TableOptions) -> PeriodHeaders | None:
    """The names that are dates, in any spelling that a column of dates may have; or else months or
    whole numbers. They may share a word before or after, as in `week 1` or `2024-01 sales`."""
    parts = {name: found for name in names if (found := _BETWEEN_WORDS.fullmatch(name))}
    words = Counter(found.group(1, 3) for found in parts.values())
    shared = max(words, key=words.__getitem__, default=None)
    bare = {name: found[2] for name, found in parts.items() if found.group(1, 3) == shared}
    if shared and any(fold(word).strip(" ./-") in MONTHS for word in shared):
        bare = {}  # The 1 of `1-Jan` is a day of one month among others.
    whole = {name: name for name in parts}
    return _dates(whole, options) or _dates(bare, options) or _months(names) or _counts(bare)


def _months(names: Iterable[str]) -> PeriodHeaders | None:
    months = {name: month for name in names if (month := MONTHS.get(fold(name).rstrip(".")))}
    if len(months) < FEW_MONTHS:
        return None
    numbers = np.array(list(months.values()))
    numbers[1:] += 12 * np.cumsum(np.diff(numbers) <= 0)  # As in a year from April to March.
    return PeriodHeaders(list(months), _numbered(numbers), lack_year=True)


def _counts(texts: Mapping[str, str]) -> PeriodHeaders | None:
    counts = {name: int(text) for name, text in texts.items() if _COUNT.fullmatch(text)}
    return PeriodHeaders(list(counts), _numbered(counts.values())) if counts else None


def _numbered(periods: Iterable[int]) -> Field:
    return Field(Column(PERIOD, "number"), pd.Series(list(periods), dtype="float64"))


def _dates(texts: Mapping[str, str], options: TableOptions) -> PeriodHeaders | None:
    column = _field(texts.values(), options).column
    if column.type != "date":
        return None
    dates = {}
    for name, text in texts.items():
        try:
            column.read(text)
        except AmbiguousError:
            pass  # The field's fault will name the option that settles it.
        except ValueError:
            continue
        dates[name] = text
    return PeriodHeaders(list(dates), _field(dates.values(), options))


def _field(texts: Iterable[str], options: TableOptions) -> Field:
    series = pd.Series(list(texts), dtype="str")
    (field,) = infer_fields({DATE: Cells(series, np.ones(len(series), np.int64))}, options, ())
    return field
