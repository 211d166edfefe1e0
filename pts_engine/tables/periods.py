"""The periods that a history counts in: hours, days, weeks, months, or plain numbers."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Ints

PeriodName = Literal["hour", "day", "week", "month", "quarter"]
Unit = Literal["h", "D", "M", "number"]
Times = NDArray[Any]
"""`datetime64` values, or whole numbers that count periods. None is missing."""

MONDAY = 4
"""The first one, in days since 1970-01-01."""
MOSTLY = 0.9
"""The share of the times that must fit a period, so that a stray one does not change it."""

_NAMED: dict[str, tuple[Unit, int, int]] = {
    "hour": ("h", 1, 0),
    "day": ("D", 1, 0),
    "week": ("D", 7, MONDAY),
    "month": ("M", 1, 0),
    "quarter": ("M", 3, 0),
    "year": ("M", 12, 0),
}
_PER_YEAR = {"h": 24 * 365.25, "D": 365.25, "M": 12.0}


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
    def shown_by(cls, times: Times) -> Self | None:
        """The longest period that the times keep to; None if they are finer than hours."""
        times = np.unique(times)
        if times.dtype.kind != "M":
            return cls("number")
        days = times.astype("M8[D]")
        if len(np.unique(days)) < MOSTLY * len(times):
            hours = times.astype("M8[h]")
            on_the_hour = len(np.unique(hours)) >= MOSTLY * len(times)
            return cls._spacing("h", np.unique(hours)) if on_the_hour else None
        by_day = cls._spacing("D", np.unique(days))
        steps = np.diff(days).astype(np.int64)
        if len(steps) and (steps >= 25).mean() >= MOSTLY and (by_day.length < 7 or len(steps) < 3):
            return cls._spacing("M", np.unique(times.astype("M8[M]")))
        return by_day

    @classmethod
    def _spacing(cls, unit: Unit, distinct: Times) -> Self:
        """The commonest step, if nearly all times lie a multiple of it apart; else one unit."""
        counts = distinct.astype(np.int64)
        sizes, often = np.unique(np.diff(counts), return_counts=True)
        length = int(sizes[often.argmax()]) if len(sizes) else 1
        phases, often = np.unique(counts % length, return_counts=True)
        if often.max() < MOSTLY * len(counts):
            return cls(unit)
        # Quarters and years are those of the calendar, whichever of their months names them.
        return cls(unit, length, 0 if unit == "M" else int(phases[often.argmax()]))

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
        return str(start.astype("M8[m]" if self.unit == "h" else "M8[D]")).replace("T", " ")
