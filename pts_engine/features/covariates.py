"""One covariate of a model: what training saw of it, and the features that it becomes.

A number or a boolean is one feature, a category is a 0/1 feature per level, and a date is its
calendar parts. A missing value takes the training median (no level, for a category), and sets a
0/1 feature of its own if the training rows had gaps too.
"""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np

from pts_engine.errors import InputError
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats
from pts_engine.support.records import record
from pts_engine.support.specification import LARGEST_NUMBER
from pts_engine.tables.columns import BOOLEANS, Column, ColumnType, Value
from pts_engine.tables.matching import Matcher, fold
from pts_engine.tables.numerals import PERCENT

if TYPE_CHECKING:
    import pandas as pd

MAX_LEVELS = 100
LARGEST_FRACTION = 2
EPOCH = datetime(1970, 1, 1)
YEAR = timedelta(days=365.25)
# `time` counts years since the epoch; `day_of_week` counts from Monday at 0.
DATE_PARTS = ("time", "day_of_week", "day_of_month", "month", "day_of_year", "hour")


class Feature(NamedTuple):
    covariate: str
    part: str
    """`value`, `level`, `missing`, or one of `DATE_PARTS`."""
    level: str | None = None


@record
class CovariateSchema:
    name: str
    type: ColumnType
    levels: list[str]
    """A category's known values."""
    hourly: bool = False
    """Whether a date has a time of day."""
    unit: str = ""
    """A currency or percent sign that the numbers carried, or `:` for times of day."""
    role: Literal["covariate", "parameter", "key", "time"] = "covariate"
    """A `parameter` only sets a number of the problem. Keys and the time name a series' row."""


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
    extent: tuple[float, float] | None = None
    """The least and the greatest number in training; for a date, of its feature `time`."""
    needs_time: bool = False
    """Training saw several times of day but never midnight, which is what a bare date means."""

    @classmethod
    def fit(cls, column: Column, values: "pd.Series[Any]") -> Self:
        """At least one of the values is not missing."""
        present = values.dropna()
        had_gaps = len(present) < len(values)
        if column.type == "category":
            counts = present.value_counts().sort_index().sort_values(ascending=False, kind="stable")
            if len(counts) > MAX_LEVELS:
                counts = counts[counts > 1].head(MAX_LEVELS)
            levels = tuple(sorted(counts.index, key=fold))
            return cls(column, levels, had_gaps=had_gaps, fill=(0.0,) * len(levels))
        hourly = column.type == "date" and bool((present != present.dt.normalize()).any())
        covariate = cls(column, hourly=hourly)
        features, _ = covariate.encode_all(present)
        return replace(
            covariate,
            had_gaps=had_gaps,
            needs_time=hourly and bool(0 < features[:, -1].min() < features[:, -1].max()),
            fill=tuple(np.median(features, axis=0).tolist()),
            extent=(float(features[:, 0].min()), float(features[:, 0].max())),
        )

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

    @cached_property
    def usual(self) -> tuple[float, float]:
        """The range beyond which a number, or a date's `time`, is far from the training rows."""
        if self.extent is None or self.column.type == "boolean":
            return -LARGEST_NUMBER, LARGEST_NUMBER
        low, high = self.extent
        # Decisions are for the future, so a date gets at least a year.
        margin = max(high - low, 1) if self.column.type == "date" else (high - low) / 2
        return max(low - margin, -LARGEST_NUMBER), min(high + margin, LARGEST_NUMBER)

    @cached_property
    def takes_percent(self) -> bool:
        """Whether training saw fractions, so that 30% is 0.3 to it, and not 30."""
        if self.column.type != "number" or self.extent is None:
            return False
        return self.column.unit == PERCENT or max(map(abs, self.extent)) <= LARGEST_FRACTION

    def require_scale_of(self, column: Column) -> None:
        """Raises InputError if another table's column has percentages, and training had not."""
        if column.unit == PERCENT and self.column.type == "number" and not self.takes_percent:
            raise InputError(
                f"Column {column.name!r} has percentages, and 30% is read as 0.3, but the model "
                "was trained on larger, plain numbers. Write them as in training, with no sign."
            )

    def read(self, cell: Any) -> Value:
        """As its column reads. But fractions also take percentages, since a workbook's come with
        no sign, and a column of 0 and 1 also takes true and false, yes and no."""
        try:
            return self.column.read(cell)
        except ValueError:
            if self.takes_percent:
                with suppress(ValueError):
                    return replace(self.column, unit=PERCENT).read(cell)
            if self.column.type == "number" and self.extent and {*self.extent} <= {0, 1}:
                with suppress(ValueError):
                    return Column(self.column.name, "boolean").read(cell)
            raise

    def encode(self, value: Any) -> list[float]:
        """The features of a value that the column has read."""
        if value is None:
            return [*self.fill, *[1.0] * self.had_gaps]
        if self.column.type == "category":
            features = [0.0] * len(self.features)
            if (place := self._place_of(value)) >= 0:
                features[place] = 1.0
            return features
        if self.column.type == "date":
            day = value.timetuple()
            parts = [(value - EPOCH) / YEAR, day.tm_wday, day.tm_mday, day.tm_mon, day.tm_yday]
            features = parts + [day.tm_hour + day.tm_min / 60] * self.hourly
        else:
            features = [value]
        return features + [0.0] * self.had_gaps

    def decode(self, features: Sequence[float]) -> Value:
        """A value that has these features. A date is text, to the minute."""
        if self.column.type == "category":
            return next(compress(self.levels, features), None)
        if self.column.type == "date":
            time = EPOCH + features[0] * YEAR + timedelta(seconds=30)
            return f"{time:%Y-%m-%dT%H:%M}" if self.hourly else f"{time:%Y-%m-%d}"
        return bool(features[0]) if self.column.type == "boolean" else features[0]

    def schema(self) -> CovariateSchema:
        column = self.column
        return CovariateSchema(
            column.name, column.type, list(self.levels), self.hourly, column.unit
        )

    def warning(self, value: Any) -> str | None:
        """Says so if training saw nothing like the value."""
        if value is None:
            return None
        name, is_date = self.column.name, self.column.type == "date"
        if self.column.type == "category":
            if self._place_of(value) >= 0:
                return None
            return (
                f"The covariate {name!r} is {value!r:.60}, a category that was unseen or rare in "
                "training. It counts as none of the known ones."
            )
        if self.needs_time and value.hour == value.minute == 0:
            return (
                f"The covariate {name!r} has no time of day or is at midnight, an hour that "
                "training never saw. Give the time too, as in 2026-03-31 13:00."
            )
        low, high = self.usual
        number = (value - EPOCH) / YEAR if is_date else value
        if self.extent is None or low <= number <= high:
            return None
        shown, least, greatest = (
            _day(each) if is_date else f"{each:.10g}" for each in (number, *self.extent)
        )
        hint = ""
        if self.takes_percent and low <= number / 100 <= high:
            hint = f" If you mean {shown}%, give '{shown}%' or {number / 100:.10g}."
        return (
            f"The covariate {name!r} is {shown}, far outside the training range of {least} to "
            f"{greatest}.{hint}"
        )

    def encode_all(self, values: "pd.Series[Any]") -> tuple[Floats, dict[int, str]]:
        """`encode` and `warning` for a whole column. The warnings are by position."""
        missing = values.isna().to_numpy()
        features = np.zeros((len(values), len(self.features)))
        if self.column.type == "category":
            codes, labels = values.factorize()
            places = np.array([*(self._place_of(str(each)) for each in labels), -1])[codes]
            unusual = places < 0
            features[~unusual, places[~unusual]] = 1
        else:
            parts = _date_parts(values) if self.column.type == "date" else [values]
            for at, part in enumerate(parts[: len(self.features) - self.had_gaps]):
                features[:, at] = part.to_numpy(np.float64, na_value=math.nan)
            unusual = (features[:, 0] < self.usual[0]) | (features[:, 0] > self.usual[1])
            if self.needs_time:
                unusual |= features[:, DATE_PARTS.index("hour")] == 0
        if missing.any():
            features[missing] = self.encode(None)
        rows = np.flatnonzero(unusual & ~missing)
        codes, distinct = values.iloc[rows].factorize()
        texts = [self.warning(value) for value in distinct.tolist()]
        warnings = {row: texts[code] for row, code in zip(rows.tolist(), codes, strict=True)}
        return features, {row: text for row, text in warnings.items() if text}

    def _place_of(self, label: str) -> int:
        """The level's place, or -1."""
        if label in self._places:
            return self._places[label]
        by_spelling, by_meaning = self._matchers
        return self._places.get(by_spelling.find(label) or by_meaning.find(label), -1)

    @cached_property
    def _places(self) -> dict[str | None, int]:
        return {level: place for place, level in enumerate(self.levels)}

    @cached_property
    def _matchers(self) -> tuple[Matcher, Matcher]:
        return Matcher(self.levels), Matcher(self.levels, _meaning)


def _meaning(label: str) -> Hashable:
    """Equal for 7, 07 and 7.0, as spreadsheets and JSON turn one into another; and for yes/true."""
    word = fold(label)
    whole, point, fraction = word.partition(".")
    if whole.isdecimal():
        return whole.lstrip("0"), (point + fraction).rstrip("0").rstrip(".")
    return BOOLEANS.get(word, word) if len(word) > 1 else word


def _date_parts(dates: "pd.Series[Any]") -> list["pd.Series[Any]"]:
    day = dates.dt
    time = (dates - EPOCH) / YEAR
    return [time, day.day_of_week, day.day, day.month, day.day_of_year, day.hour + day.minute / 60]


def _day(time: float) -> str:
    return str(np.datetime64(round(time * YEAR.total_seconds()), "s").astype("datetime64[D]"))
