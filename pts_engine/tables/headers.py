"""Recognises the columns that are named after periods, as in `item, 2024-01, 2024-02`."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pts_engine.tables.cells import Cells
from pts_engine.tables.field import Field
from pts_engine.tables.inference import infer_fields
from pts_engine.tables.numerals import AmbiguousError
from pts_engine.tables.options import TableOptions

DATE, PERIOD = "date", "period"
"""What the column of periods is called, if they are dates and if they are plain numbers."""

_AFTER_A_PREFIX = re.compile(r"(\D*)(\d.*)")
_COUNT = re.compile(r"\d{1,9}")


class PeriodHeaders(NamedTuple):
    names: list[str]
    periods: Field
    """A row for each name."""


def period_headers(names: Iterable[str], options: TableOptions) -> PeriodHeaders | None:
    """The names that are dates, in any spelling that a column of dates may have; or else whole
    numbers. Either may follow a prefix that they share, as in `week 1` or `sales_2024-01`."""
    parts = {name: found for name in names if (found := _AFTER_A_PREFIX.fullmatch(name))}
    if not parts:
        return None
    ((prefix, _),) = Counter(found[1] for found in parts.values()).most_common(1)
    bare = {name: found[2] for name, found in parts.items() if found[1] == prefix}
    if dates := _dates({name: name for name in parts}, options) or _dates(bare, options):
        return dates
    counts = {name: text for name, text in bare.items() if _COUNT.fullmatch(text)}
    return PeriodHeaders(list(counts), _field(PERIOD, counts.values(), options)) if counts else None


def _dates(texts: Mapping[str, str], options: TableOptions) -> PeriodHeaders | None:
    column = _field(DATE, texts.values(), options).column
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
    return PeriodHeaders(list(dates), _field(DATE, dates.values(), options))


def _field(name: str, texts: Iterable[str], options: TableOptions) -> Field:
    series = pd.Series(list(texts), dtype="str")
    (field,) = infer_fields({name: Cells(series, np.ones(len(series), np.int64))}, options, ())
    return field
