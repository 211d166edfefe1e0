"""One covariate of a model: what training saw of it, and the features that it becomes.

A number or a boolean is one feature, a category is a 0/1 feature per level, and a date is its
calendar parts and a 0/1 feature per occasion. A missing value takes the training median (no level,
for a category), and sets a 0/1 feature of its own if the training rows had gaps too.

`encode` and `warning` define all of this for one value. Requests and tables both go through them.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.calendar import (
    DATE_PARTS,
    EPOCH,
    MONTHS,
    NO_TIME_OF_DAY,
    YEAR,
    Calendar,
    Occasion,
    date_parts,
)
from pts_engine.features.labels import Labels
from pts_engine.features.outliers import IMPOSSIBLE
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats
from pts_engine.support.records import record
from pts_engine.support.specification import LARGEST_NUMBER
from pts_engine.tables.columns import Column, ColumnType, Value
from pts_engine.tables.matching import fold
from pts_engine.tables.numerals import PERCENT

if TYPE_CHECKING:
    import pandas as pd

MAX_LEVELS = 100
"""Each level is a feature, so a column of names or codes must not bring thousands."""


class Feature(NamedTuple):
    covariate: str
    part: str
    """`value`, `level`, `missing`, `in_month`, `occasion`, or one of `DATE_PARTS`."""
    level: str | None = None
    """The name of the level, the month or the occasion."""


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
    """A `parameter` is not learned from: it sets a number of the problem, or holds a forecast of
    your own. Keys and the time name a series' row."""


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
    """With no `calendar`: training saw several times of day, but never midnight."""
    calendar: Calendar | None = None
    """A date's. Models of release 0.1.0 have none."""
    largest: float | None = None
    """A number that is larger in size counts as missing."""
    largest_fraction: float = 2.0
    """Numbers within this size in training are fractions. It is over 1, as a rate may be 120%."""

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
        covariate = cls(column)
        if column.type == "date":
            calendar = Calendar.fit(present.to_numpy())
            hourly = not calendar.period and bool((present != present.dt.normalize()).any())
            covariate = cls(column, hourly=hourly, calendar=calendar)
        features, _ = covariate.encode_all(present)
        low, high = float(features[:, 0].min()), float(features[:, 0].max())
        return replace(
            covariate,
            had_gaps=had_gaps,
            fill=tuple(np.median(features, axis=0).tolist()),
            extent=(low, high),
            largest=IMPOSSIBLE * max(-low, high, 1) if column.type == "number" else None,
        )

    def with_occasions(self, occasions: tuple[Occasion, ...]) -> Self:
        """This date, with a feature for each of these in place of any that it had."""
        fill = (*self.fill[: len(self._parts)], *[0.0] * len(occasions))
        calendar = replace(self.calendar or Calendar(), occasions=occasions)
        return replace(self, calendar=calendar, fill=fill)

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        name = self.column.name
        if self.column.type == "category":
            features = [Feature(name, "level", level) for level in self.levels]
        elif self.column.type == "date":
            features = [Feature(name, DATE_PARTS[part]) for part in self._parts]
            features += [Feature(name, "in_month", MONTHS[m - 1]) for m in self._calendar.months]
            features += [Feature(name, "occasion", each.name) for each in self._calendar.occasions]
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
        return self.column.unit == PERCENT or max(map(abs, self.extent)) <= self.largest_fraction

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
        if value is None or self._is_implausible(value):
            return [*self.fill, *[1.0] * self.had_gaps]
        if self.column.type == "category":
            features, place = [0.0] * len(self.levels), self.labels.place_of(value)
        elif self.column.type == "date":
            start = self._calendar.start(value)
            parts, place = date_parts(start), self._calendar.occasion(start)
            features = [parts[at] for at in self._parts]
            features += [month == start.month for month in self._calendar.months]
            place += len(features) * (place >= 0)
            features += [0.0] * len(self._calendar.occasions)
        else:
            features, place = [value], -1
        if place >= 0:
            features[place] = 1.0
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
            if self.labels.place_of(value) >= 0:
                return None
            return (
                f"The covariate {name!r} is {value!r:.60}, a category that was unseen or rare in "
                "training. It counts as none of the known ones."
            )
        if self.needs_time and value.hour == value.minute == 0:
            return f"The covariate {name!r} {NO_TIME_OF_DAY}"
        low, high = self.usual
        number = (value - EPOCH) / YEAR if is_date else value
        if self.extent is None or low <= number <= high:
            unseen = self.calendar.unseen(value) if self.calendar else None
            return unseen and f"The covariate {name!r} {unseen}"
        shown, least, greatest = (
            _day(each) if is_date else f"{each:.10g}" for each in (number, *self.extent)
        )
        hint = " It counts as missing." if self._is_implausible(value) else ""
        if self.takes_percent and low <= number / 100 <= high:
            hint += f" If you mean {shown}%, give '{shown}%' or {number / 100:.10g}."
        return (
            f"The covariate {name!r} is {shown}, far outside the training range of {least} to "
            f"{greatest}.{hint}"
        )

    @cached_property
    def lacks_zone(self) -> bool:
        """Whether the hour matters, and training did not show on which clock it is told."""
        return self.hourly and self.calendar is not None and self.column.zone is None

    def zone_warning(self, cell: Any) -> str | None:
        """For a covariate that `lacks_zone`: says so if the cell is a time in UTC."""
        with suppress(ValueError, TypeError, KeyError, OverflowError):
            if self.column.moment(cell).utcoffset() == timedelta(0):
                return (
                    f"The covariate {self.column.name!r} is in UTC, but training showed no single "
                    "time zone to convert it to. It is taken as the local time, so give that."
                )
        return None

    def encode_all(self, values: "pd.Series[Any]") -> tuple[Floats, dict[int, str]]:
        """`encode` and `warning` for a column, once for each distinct value. By row, from 0."""
        features = np.zeros((len(values), len(self.features)))
        rows = np.arange(len(values))
        if self.column.type == "number":
            features[:, 0] = numbers = values.to_numpy(np.float64, na_value=math.nan)
            rows = rows[~((self.usual[0] <= numbers) & (numbers <= self.usual[1]))]
        codes, found = values.iloc[rows].factorize()
        plain = np.asarray(found) if self.column.type == "date" else found
        distinct = [*plain.tolist(), None]  # A missing value has the code -1.
        if len(rows):
            encoded = map(self.encode, distinct if (codes < 0).any() else distinct[:-1])
            features[rows] = np.array(list(encoded))[codes]
        texts = list(map(self.warning, distinct))
        unusual = np.array([text is not None for text in texts])[codes]
        pairs = zip(rows[unusual].tolist(), codes[unusual].tolist(), strict=True)
        return features, {row: text for row, code in pairs if (text := texts[code])}

    def _is_implausible(self, value: Any) -> bool:
        return self.largest is not None and abs(value) > self.largest

    @cached_property
    def _calendar(self) -> Calendar:
        return self.calendar or Calendar()

    @cached_property
    def _parts(self) -> list[int]:
        """The places in `DATE_PARTS` of those that a date has."""
        names = ("time", "month") if self._calendar.monthly else DATE_PARTS[: 5 + self.hourly]
        return [DATE_PARTS.index(name) for name in names]

    @cached_property
    def labels(self) -> Labels:
        return Labels(self.levels)


def _day(time: float) -> str:
    return str(np.datetime64(round(time * YEAR.total_seconds()), "s").astype("datetime64[D]"))
