"""The one type of rows, which training, deciding and backtests all work on."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pts_engine.inventory.system import System
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances, Values
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.uncertainty import Timing

# The features that every point has and that policies look up by name.
BASELINE, PEAK = "baseline forecast", "factor of a yearly peak"
LEVEL, VOLATILITY = "recent mean", "recent volatility"
AGE, ZEROS = "periods of history", "recent share of zeros"
SEASONAL, LOG_SCALE = "seasonal factor", "log of the scale"

KINDS = ("fast", "slow", "new")
NEW_PERIODS, SLOW_ZEROS = 12, 0.25
"""A series is new with fewer outcomes. It is slow from this share of zeros on, which is about where
Syntetos, Boylan and Croston (2005) call demand intermittent."""

_BY_ROW = ("features", "outcomes", "numbers", "periods", "series", "scales", "sold_out")


def key_places(names: Sequence[str]) -> list[int]:
    """Of the features that number a key's labels. Each such key also has pooled features."""
    return [at for at, name in enumerate(names) if f"same {name}: last surprise" in names]


def kinds_of(ages: Floats, zeros: Floats) -> Ints:
    """Places in `KINDS`."""
    return np.where(ages < NEW_PERIODS, KINDS.index("new"), zeros >= SLOW_ZEROS)


class Points(NamedTuple):
    """What is forecast of series. A point is one series in one period, seen from an earlier one."""

    features: Floats
    """(points, features). Outcomes count in the point's scale there."""
    names: tuple[str, ...]
    series: Ints
    scales: Floats
    """0 for a period in which the series is closed."""

    def feature(self, name: str) -> Floats:
        return self.features[:, self.names.index(name)]

    @property
    def kinds(self) -> Ints:
        return kinds_of(self.feature(AGE), self.feature(ZEROS))

    def take(self, points: Ints | Bools) -> "Points":
        return Points(self.features[points], self.names, self.series[points], self.scales[points])


@dataclass(frozen=True, slots=True)
class Rows:
    """Each row is one decision. A plain table leaves the fields of series empty."""

    problem: BaseProblem
    features: Floats
    """(rows, features). For series (rows, points, features), with a point for each outcome or for
    each period of a path."""
    names: tuple[str, ...]
    """Of the features, but for those of a plain table's outside forecasts, which come last."""
    numbers: Ints
    """What the user calls each row: its row in a spreadsheet, or its place in a list from 1."""
    outcomes: Floats
    """(rows, outcomes). It has no columns for rows that are yet to be decided."""
    instances: Instances | None = None
    """Only if the rows have parameters of their own."""
    periods: Ints | None = None
    """For a plain table, the days, if it has dates."""
    series: Ints | None = None
    """(rows, outcomes): rows of the model's panel. Rows of series that have outcomes come in the
    order of their periods."""
    scales: Floats | None = None
    """(rows, points)"""
    sold_out: Bools | None = None
    in_time_order: bool = False
    states_stock: bool = False
    """Whether their table has a column of stock."""
    left_out: int = 0
    """How many rows of their table lacked an outcome."""
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def groups(self) -> Ints | None:
        """Rows with the same number share limits."""
        return None if self.instances is None else self.instances.groups

    @property
    def timing(self) -> Timing:
        by_period = self.series is not None and self.periods is not None
        return np.asarray(self.periods) if by_period else self.in_time_order

    @property
    def values(self) -> Values:
        return self.instances.values(self.problem.parameter_list()) if self.instances else {}

    @property
    def system(self) -> System | None:
        """The terms of their stock, if it is carried from one period to the next."""
        return self.problem.system(self.values) if self.problem.carries_stock else None

    @property
    def rates(self) -> Floats:
        """For series: each row's recent mean outcome."""
        return np.asarray(np.maximum(self.feature(LEVEL)[:, 0], 0))

    @property
    def kinds(self) -> Ints:
        """For series: each row's place in `KINDS`."""
        return kinds_of(self.feature(AGE)[:, 0], self.feature(ZEROS)[:, 0])

    @property
    def steps(self) -> int:
        """The periods of a row's path."""
        return 1 if self.series is None else int(self.features.shape[1] // self.series.shape[1])

    @property
    def points(self) -> Points:
        """Those of one row after another."""
        assert self.series is not None and self.scales is not None  # noqa: PT018
        features = self.features.reshape(-1, len(self.names))
        return Points(features, self.names, self.series.repeat(self.steps), self.scales.ravel())

    def feature(self, name: str) -> Floats:
        return self.features[..., self.names.index(name)]

    def has(self, feature: int) -> Bools:
        """Where that flag is set; for series, on a row's first point."""
        return (self.features if self.series is None else self.features[:, 0])[:, feature] > 0

    def take(self, rows: Ints | Bools) -> Self:
        arrays = {n: each[rows] for n in _BY_ROW if (each := getattr(self, n)) is not None}
        instances = None if self.instances is None else self.instances.take(rows)
        return replace(self, **arrays, instances=instances)

    def first_periods(self) -> Self:
        """Without the later points of their paths."""
        if (steps := self.steps) == 1 or self.scales is None:
            return self
        return replace(self, features=self.features[:, ::steps], scales=self.scales[:, ::steps])

    def with_extras(self, **extras: Any) -> Self:
        assert self.instances is not None
        return replace(self, instances=self.instances.with_extras(extras))

    def bare(self) -> Self:
        """With no more than a report needs, which takes little memory."""
        if self.series is None:
            return replace(self, instances=None)
        features = np.dstack([self.feature(name)[:, :1] for name in (AGE, ZEROS)])
        return replace(self, features=features, names=(AGE, ZEROS), instances=None, scales=None)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One part after another. No group reaches from one into the next."""
        if len(parts) == 1:
            return parts[0]
        present = (name for name in _BY_ROW if getattr(parts[0], name) is not None)
        arrays: dict[str, Any] = {
            n: np.concatenate([getattr(p, n) for p in parts]) for n in present
        }
        instances = [part.instances for part in parts if part.instances is not None]
        joined = Instances.joined(instances) if instances else None
        return replace(parts[0], **arrays, instances=joined)

    def by_period(self) -> Self:
        assert self.periods is not None
        return self.take(np.argsort(self.periods, kind="stable"))

    def digest(self) -> str:
        cells = np.hstack([self.features.reshape(len(self), -1), self.outcomes])
        return hashlib.sha256(cells.tobytes()).hexdigest()
