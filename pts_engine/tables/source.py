"""A table before its columns have types: what every format is read into."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd

from pts_engine.errors import InputError, listing
from pts_engine.support.arrays import Bools, Ints
from pts_engine.tables.cells import Cells, standardize
from pts_engine.tables.limits import require_shape
from pts_engine.tables.matching import fold

# Blank, or what pandas calls an index that it has saved.
_UNNAMED = re.compile(r"\s*|Unnamed: \d+|__index_level_\d+__")
DATE_INDEX = "date"
"""The name of an index of dates that has none."""


@dataclass(frozen=True)
class Source:
    cells: dict[str, "pd.Series[Any]"]
    row_numbers: Ints
    """What the user calls each row: its row in a spreadsheet, or its place in a list from 1."""
    notes: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    """Columns that the source itself declares to be categories."""
    delimiter: str | None = None
    may_have_totals: bool = False
    """Whether it was laid out for people to read, as a sheet or CSV may be."""

    def without(self, totals: Bools) -> Self:
        cells = {name: standardize(series[~totals]) for name, series in self.cells.items()}
        numbers = self.row_numbers[~totals]
        return replace(self, cells=cells, row_numbers=numbers, may_have_totals=False)

    @classmethod
    def of_columns(
        cls,
        columns: Iterable[tuple[str, "pd.Series[Any]"]],
        row_numbers: Ints,
        notes: Iterable[str] = (),
    ) -> Self:
        names: list[str] = []
        kept: list[pd.Series[Any]] = []
        notes = list(notes)
        for place, (name, series) in enumerate(columns, start=1):
            if _UNNAMED.fullmatch(name):
                cells = Cells(standardize(series), row_numbers)
                if not cells.sample(1):
                    continue
                if (not kept or name.strip()) and _is_index(cells):
                    notes.append(f"Column {place} has no name and numbers the rows: left out.")
                    continue
                name = f"column_{place}"
                notes.append(f"Column {place} has no name, so it is called {name!r}.")
            names.append(name.encode(errors="replace").decode())
            kept.append(series)
        named = dict(zip(_stripped(names), kept, strict=True))
        return cls(
            {name: standardize(series) for name, series in named.items()},
            row_numbers,
            tuple(notes),
            tuple(name for name, series in named.items() if series.dtype == "category"),
        )

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> Self:
        """An index that has a name or holds dates is a column too."""
        require_shape(*frame.shape)
        columns = [(str(name), dated(series)) for name, series in frame.items()]
        taken = {fold(name) for name, _ in columns}
        levels = []
        for index in map(frame.index.get_level_values, range(frame.index.nlevels)):
            series = dated(pd.Series(index))
            name = "" if index.name is None else str(index.name)
            name = name or (DATE_INDEX if holds_dates(series) else "")
            if name and fold(name) not in taken:  # Otherwise it is a copy of that column.
                taken.add(fold(name))
                levels.append((name, series))
        return cls.of_columns([*levels, *columns], np.arange(1, len(frame) + 1))

    @classmethod
    def of_records(cls, records: Sequence[Any], row_numbers: Ints | None = None) -> Self:
        numbers = np.arange(1, len(records) + 1) if row_numbers is None else row_numbers
        for place, record in enumerate(records):
            if type(record) is not dict and not isinstance(record, Mapping):
                raise InputError(
                    f'Row {numbers[place]} is not an object such as {{"rain": 0.4, "steak": 21}}.'
                )
        counts = Counter(chain.from_iterable(records))
        require_shape(len(records), len(counts))
        notes = []
        if partial := [str(name) for name, count in counts.items() if count < len(records)]:
            notes.append(f"Some rows lack {listing(partial)}. Those cells count as missing.")
        columns = (
            (str(name), pd.Series([record.get(name) for record in records], dtype=object))
            for name in counts
        )
        return cls.of_columns(columns, numbers, notes)


def dated(series: "pd.Series[Any]") -> "pd.Series[Any]":
    """A pandas period stands for its first moment."""
    return series.dt.start_time if isinstance(series.dtype, pd.PeriodDtype) else series


def holds_dates(series: "pd.Series[Any]") -> bool:
    return pd.api.types.infer_dtype(series) in ("datetime64", "datetime", "date")


def _is_index(cells: Cells) -> bool:
    """Whether it holds a different whole number in each row."""
    whole = all(re.fullmatch(r"\s*\d{1,7}(\.0)?\s*", str(cell)) for cell in cells.sample(1000))
    return whole and len(cells.distinct) == len(cells.series)


def _stripped(names: list[str]) -> list[str]:
    """Names lose their outer spaces, unless that would merge two of them."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(
                f"{count} columns are named {name!r}. Give each a name of its own. If the header "
                "takes several rows, join them into one, with names such as 'week 1 2024'."
            )
    alike = Counter(name.strip() for name in names)
    return [name.strip() if alike[name.strip()] == 1 else name for name in names]
