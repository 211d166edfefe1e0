"""Turns covariates into the finite numbers that policies and policy trees work on.

A number or a boolean is one feature, a category is a 0/1 feature per level, and a date is its
calendar parts. A missing value takes the training median (no level, for a category), and sets a
0/1 feature of its own if the training rows had gaps too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from pts_engine.arrays import Floats
from pts_engine.errors import InputError, suggestion
from pts_engine.packing import storable
from pts_engine.tables.columns import Column

if TYPE_CHECKING:
    import pandas as pd

    from pts_engine.tables.table import Table

MAX_LEVELS = 100
EPOCH = datetime(1970, 1, 1)
YEAR = timedelta(days=365.25)
# `time` counts years since the epoch; `day_of_week` counts from Monday at 0.
DATE_PARTS = ("time", "day_of_week", "day_of_month", "month", "day_of_year", "hour")


class Feature(NamedTuple):
    covariate: str
    part: str
    """`value`, `level`, `missing`, or one of `DATE_PARTS`."""
    level: str | None = None


@storable("covariate")
@dataclass(frozen=True)
class Covariate:
    column: Column
    levels: tuple[str, ...] = ()
    """A category's commonest values."""
    hourly: bool = False
    had_gaps: bool = False
    fill: tuple[float, ...] = ()
    """The features of a missing value."""

    @classmethod
    def fit(cls, column: Column, cells: "pd.Series[Any]") -> Self:
        present = cells.dropna()
        covariate = cls(column)
        if column.type == "category":
            counts = present.value_counts().sort_index().sort_values(ascending=False, kind="stable")
            covariate = cls(column, levels=tuple(sorted(map(str, counts.index[:MAX_LEVELS]))))
        elif column.type == "date":
            covariate = cls(column, hourly=bool((present != present.dt.normalize()).any()))
        fill = np.zeros(len(covariate.features))
        if len(present) and column.type != "category":
            fill = np.median(covariate.encode_all(present), axis=0)
        return replace(covariate, had_gaps=len(present) < len(cells), fill=tuple(fill.tolist()))

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        name = self.column.name
        if self.column.type == "category":
            features = [Feature(name, "level", level) for level in self.levels]
        elif self.column.type == "date":
            features = [Feature(name, part) for part in DATE_PARTS[: 5 + self.hourly]]
        else:
            features = [Feature(name, "value")]
        return (*features, *[Feature(name, "missing")] * self.had_gaps)

    def encode(self, value: Any) -> list[float]:
        """The features of a value that the column has read."""
        if value is None:
            return [*self.fill, *[1.0] * self.had_gaps]
        if self.column.type == "category":
            features = [float(value == level) for level in self.levels]
        elif self.column.type == "date":
            day = value.timetuple()
            parts = [(value - EPOCH) / YEAR, day.tm_wday, day.tm_mday, day.tm_mon, day.tm_yday]
            features = parts + [day.tm_hour + day.tm_min / 60] * self.hourly
        else:
            features = [value]
        return features + [0.0] * self.had_gaps

    def encode_all(self, cells: "pd.Series[Any]") -> Floats:
        codes, values = cells.factorize()
        if not len(codes):
            return np.empty((0, len(self.features)))
        distinct = [self.encode(value) for value in values] + [self.encode(None)] * (-1 in codes)
        return np.array(distinct, dtype=np.float64).take(codes, axis=0)


@storable("encoder")
@dataclass(frozen=True)
class Encoder:
    covariates: tuple[Covariate, ...]

    @classmethod
    def fit(cls, table: "Table", names: Sequence[str]) -> Self:
        columns = map(table.column, names)
        return cls(tuple(Covariate.fit(column, table.frame[column.name]) for column in columns))

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        return tuple(feature for covariate in self.covariates for feature in covariate.features)

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(covariate.column.name for covariate in self.covariates)

    def encode_table(self, table: "Table") -> tuple[Floats, dict[int, list[str]]]:
        """The features, and warnings by row. The table may have other columns too."""
        parts = [each.encode_all(table.read_as(each.column)) for each in self.covariates]
        return _at_least_one_column(np.hstack([np.empty((len(table), 0)), *parts])), {}

    def encode_rows(self, rows: Sequence[Mapping[str, Any]]) -> tuple[Floats, dict[int, list[str]]]:
        """The features, and warnings by row. Each row has the covariates and nothing else."""
        encoded = []
        for number, row in enumerate(rows, start=1):
            try:
                encoded.append(self._encode_row(row))
            except InputError as error:
                raise (InputError(f"Row {number}: {error}") if len(rows) > 1 else error) from None
        matrix = np.array(encoded, dtype=np.float64).reshape(len(rows), len(self.features))
        return _at_least_one_column(matrix), {}

    def _encode_row(self, row: Mapping[str, Any]) -> list[float]:
        if row.keys() != self._names:
            raise self._mismatch(row)
        features = []
        for covariate in self.covariates:
            column = covariate.column
            try:
                features += covariate.encode(column.read(row[column.name]))
            except ValueError as error:
                raise InputError(f"The covariate {column.name!r} {error}.") from None
        return features

    def _mismatch(self, row: Mapping[str, Any]) -> InputError:
        absent = sorted(self._names - row.keys())
        for name in row:
            if name not in self._names:
                hint = suggestion(name, absent) if absent else "Remove it."
                return InputError(f"The model has no covariate {name!r}. {hint}")
        return InputError(
            f"The covariate {absent[0]!r} is absent. Send it, as null if its value is not known."
        )


def _at_least_one_column(features: Floats) -> Floats:
    """A model with no covariates gets one constant feature, which spares every policy the case."""
    return features if features.shape[1] else np.zeros((len(features), 1))
