"""The periods that a history counts in: hours, days, weeks, months, or plain numbers."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Ints

PeriodName = Literal["hour", "day", "week", "month", "quarter"]
Unit = Literal["m", "h", "D", "M", "number"]
Times = NDArray[Any]
"""`datetime64` values, or whole numbers that count periods. None is missing."""

MONDAY = 4
"""The first one, in days since 1970-01-01."""
MOSTLY = 0.9
"""The share of the times that must fit a period, so that a stray one does not change it."""
MONTH_SLACK = 0.17
"""In months. From one first Saturday to the next is four weeks or five."""
LONGEST = {"m": 60, "h": 24, "D": 364, "M": 120}

_NAMED: dict[str, tuple[Unit, int, int]] = {
    "hour": ("h", 1, 0),
    "day": ("D", 1, 0),
    "week": ("D", 7, MONDAY),
    "month": ("M", 1, 0),
    "quarter": ("M", 3, 0),
    "year": ("M", 12, 0),
}
_PER_YEAR = {"m": 60 * 24 * 365.25, "h": 24 * 365.25, "D": 365.25, "M": 12.0}


@storable("period")
@dataclass(frozen=True)
class Period:
    """`length` units of time. Period 0 starts `origin` units after the start of 1970."""

    unit: Unit
    length: int = 1
    origin: int = 0

    @classmethod
    def named(cls, name: PeriodName) -> Self:
        return cls(*_NAMED[name])

    @classmethod
    def shown_by(cls, times: Times, minutes: bool = False) -> Self | None:
        """The longest period that the times keep to.

        None if they are finer than hours; or, with `minutes`, if they are finer than minutes.
        """
        times = np.unique(times)
        if times.dtype.kind != "M":
            return cls("number")
        days = np.unique(times.astype("M8[D]"))
        if len(days) >= MOSTLY * len(times):
            return cls._of_days(days)
        for unit in ("h", "m") if minutes else ("h",):
            if len(distinct := np.unique(times.astype(f"M8[{unit}]"))) >= MOSTLY * len(times):
                return cls._spacing(unit, distinct)
        return None

    @classmethod
    def _of_days(cls, days: Times) -> Self:
        """Days or weeks; or months, whether their first, last or last working day names them."""
        by_day, months = cls._spacing("D", days), np.unique(days.astype("M8[M]"))
        in_months = np.diff(days).astype(np.int64) / (_PER_YEAR["D"] / 12)
        whole = np.abs(in_months - np.maximum(in_months.round(), 1)) <= MONTH_SLACK
        strays = 2 * math.floor((1 - MOSTLY) * len(days) + 1e-9)  # Each spoils two steps.
        four_weekly = by_day.length % 7 == 0 and by_day.length > 7 and len(days) > 3
        if whole.any() and (~whole).sum() <= strays and not four_weekly:
            return cls._spacing("M", months)
        return by_day

    @classmethod
    def _spacing(cls, unit: Unit, distinct: Times) -> Self:
        """The longest part of the commonest step, of which nearly all steps are multiples."""
        counts = distinct.astype(np.int64)
        steps = np.diff(counts)
        sizes, often = np.unique(steps, return_counts=True)
        commonest = int(sizes[often.argmax()]) if len(sizes) else 1
        lengths = np.arange(min(commonest, LONGEST[unit]), 1, -1)
        for length in lengths[commonest % lengths == 0].tolist():
            phases, often = np.unique(counts % length, return_counts=True)
            origin = int(phases[often.argmax()])
            # A chain that moved its week's first day still counts in weeks, if no two then merge.
            moved = (steps % length == 0).mean() >= MOSTLY
            if often.max() >= MOSTLY * len(counts) or (
                moved and np.diff((counts - origin) // length).all()
            ):
                # Quarters and years are those of the calendar, whichever month names them.
                return cls(unit, length, 0 if unit == "M" else origin)
        return cls(unit)

    @property
    def name(self) -> str:
        names = (name for name, known in _NAMED.items() if known[:2] == (self.unit, self.length))
        return next(names, "period")

    @property
    def per_year(self) -> float | None:
        return _PER_YEAR[self.unit] / self.length if self.unit != "number" else None

    def index(self, times: Times) -> Ints:
        """The number of the period in which each time lies."""
        units = times if self.unit == "number" else times.astype(f"M8[{self.unit}]")
        return (units.astype(np.int64) - self.origin) // self.length

    def start(self, periods: Ints) -> Times:
        units = periods * self.length + self.origin
        return units if self.unit == "number" else units.astype(f"M8[{self.unit}]").astype("M8[us]")

    def text(self, period: int) -> str:
        """The start of a period, for a message."""
        start = self.start(np.array(period))
        if self.unit == "number":
            return str(start)
        return str(start.astype("M8[m]" if self.unit in "mh" else "M8[D]")).replace("T", " ")
