"""Finds the columns that name the series of a long table."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.support.arrays import Ints, number_rows
from pts_engine.tables.table import Table

MOST_KEYS, MOST_CANDIDATES = 3, 12
"""Every combination is tried, and these keep that to 298."""
SAMPLE_ROWS = 200_000
"""Each combination is tried on about so many rows: a quick guess, for the risk of a wrong one."""
FEWEST_PERIODS = 4
"""A series has at least this many rows, on average."""
NEARLY_ALL = 0.98
"""The share of rows that keys must tell apart. A few repeated rows should not hide the keys."""


def series_keys(table: Table, time_column: str | None = None) -> list[str]:
    """The fewest columns that tell apart the rows of each period; none if those need no telling.

    By default the time is a lone column of dates.
    """
    dates = [column.name for column in table.columns if column.type == "date"]
    if time_column is None and len(dates) != 1:
        return []
    time = table.column(time_column or dates[0]).name
    periods = _codes(table.frame[time])
    # Whole periods are sampled, since it is within them that rows must differ.
    rows = np.flatnonzero(periods < max(SAMPLE_ROWS * periods.max() // len(table), 30) + 1)
    if len(np.unique(periods[rows])) > len(rows) / 1.5:
        return []
    # Labels make likelier keys than numbers do.
    fields = sorted(table.fields, key=lambda field: field.column.type != "category")
    candidates = {
        field.column.name: _codes(field.values.iloc[rows])
        for field in fields
        if field.column.name != time and not field.fault and _names_things(field.values.iloc[rows])
    }
    names = list(candidates)[:MOST_CANDIDATES]
    for size in range(1, MOST_KEYS + 1):
        counts = {}
        for keys in combinations(names, size):
            first, series = number_rows(np.column_stack([candidates[key] for key in keys]))
            cells = number_rows(np.column_stack([series, periods[rows]]))[0]
            if len(first) * FEWEST_PERIODS <= len(rows) <= len(cells) / NEARLY_ALL:
                counts[keys] = len(first)
        if counts:
            best = min(counts, key=counts.__getitem__)
            return [column.name for column in table.columns if column.name in best]
    return []


def _codes(values: "pd.Series[Any]") -> Ints:
    return values.factorize(use_na_sentinel=False)[0]


def _names_things(values: "pd.Series[Any]") -> bool:
    whole = values.dtype != np.float64 or bool((values % 1 == 0).all())
    return (
        whole and values.dtype.kind != "M" and 1 < values.nunique() <= len(values) / FEWEST_PERIODS
    )
