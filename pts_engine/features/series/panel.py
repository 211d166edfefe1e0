"""Series side by side, a column for each period: all that a model knows of the past."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.labels import Labels
from pts_engine.features.records import Layout, Records
from pts_engine.features.series.baseline import Rhythm, track
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows
from pts_engine.support.jit import jit
from pts_engine.tables.matching import fold

MAX_CELLS = 1_000_000_000
"""Gigabytes already. A mistyped date or key then gets an error, and does not exhaust the memory."""
UNHEARD_OF = 2**40
"""The number of a series that the model does not know: beyond that of any real one."""
# What is summed over the series that share a key, for each period.
SURPRISE, SURPRISES, DEMAND, OUTCOMES = range(4)
BY_PERIOD = ("sales", "sold_out", "demand", "surprise", "covariates")


class Tracking(Protocol):
    """What the past needs to know of the featurizer."""

    @property
    def layout(self) -> Layout: ...

    @property
    def rhythm(self) -> Rhythm: ...

    @property
    def pooled_keys(self) -> tuple[int, ...]: ...


@storable("panel")
@dataclass(frozen=True)
class Panel:
    """Each outcome column is a series of its own, with its place among the outcomes as a last key.

    A series keeps its row, and a label its place, when others are added.
    """

    labels: tuple[tuple[str, ...], ...]
    keys: Ints
    """(series, keys + 1)"""
    first: int
    """The period of the first column."""
    sales: Floats
    """(series, periods), NaN where the outcome is not known."""
    sold_out: Bools
    demand: Floats
    surprise: Floats
    """Both as `track` fills them in."""
    covariates: Floats
    """(series, periods, covariates)"""

    @classmethod
    def empty(cls, keys: int, covariates: int) -> Self:
        single: Any = np.empty((0, 0), np.float32)
        return cls(
            ((),) * keys, np.empty((0, keys + 1), np.int64), 0, np.empty((0, 0)),
            np.empty((0, 0), bool), single, single, np.empty((0, 0, covariates), np.float32),
        )  # fmt: skip

    @property
    def stop(self) -> int:
        return self.first + int(self.sales.shape[1])

    def span_with(self, periods: Ints) -> tuple[int, int]:
        """The first period and the one after the last, were these added."""
        ends = [self.first, self.stop - 1] if self.sales.size else []
        return min([int(periods.min()), *ends]), max([int(periods.max()), *ends]) + 1

    def locate(self, *parts: Records) -> tuple[Self, list[Ints]]:
        """The panel with the series that it lacked named, and each part's (rows, outcomes) in it.

        Those series have no arrays yet: `take` makes them.
        """
        added: list[dict[str, tuple[int, str]]] = [{} for _ in self.labels]
        new: dict[tuple[int, ...], int] = {}
        places: list[Ints] = []
        for records in parts:
            first, inverse = number_rows(records.keys)
            codes = records.keys[first]
            for key, labels in enumerate(records.labels):
                codes[:, key] = self._codes(key, labels, added[key])[codes[:, key]]
            outcomes = range(records.outcomes.shape[1])
            named = [(*each, outcome) for each in codes.tolist() for outcome in outcomes]
            rows = [
                self._rows[each]
                if each in self._rows
                else new.setdefault(each, len(self.keys) + len(new))
                for each in named
            ]
            places.append(np.array(rows, np.int64).reshape(len(first), len(outcomes))[inverse])
        if not new:
            return self, places
        longer = tuple(
            (*known, *(label for _, label in more.values()))
            for known, more in zip(self.labels, added, strict=True)
        )
        return replace(self, labels=longer, keys=np.vstack([self.keys, list(new)])), places

    def take(self, series: Ints, first: int, stop: int) -> Self:
        """A copy of some series and periods, blank where this has none."""
        if len(series) * (stop - first) * (1 + self.covariates.shape[2]) > MAX_CELLS:
            raise InputError(
                f"{len(series):,} series over {stop - first:,} periods are too many to hold. Check "
                "for a mistyped date, send fewer rows, or choose a longer series.period."
            )
        stored = series < len(self.sales)
        start, end = max(first, self.first), max(min(stop, self.stop), first, self.first)
        arrays: dict[str, Any] = {}
        for name in BY_PERIOD:
            old = getattr(self, name)
            blank = False if old.dtype == bool else np.nan
            new = np.full((len(series), stop - first, *old.shape[2:]), blank, old.dtype)
            kept = old[series[stored], start - self.first : end - self.first]
            new[stored, start - first : end - first] = kept
            arrays[name] = new
        return replace(self, keys=self.keys[series], first=first, **arrays)

    def copy(self) -> Self:
        return self.take(np.arange(len(self.keys)), self.first, self.stop)

    def put(self, series: Ints, part: Self) -> None:
        """The inverse of `take`, for a part that has the same periods."""
        for name in BY_PERIOD:
            getattr(self, name)[series] = getattr(part, name)

    def write(self, places: Ints, records: Records, featurizer: Tracking) -> None:
        """Put in the values that the records have. Only for a panel fresh from `take`."""
        columns = np.broadcast_to(records.periods[:, None] - self.first, places.shape)
        known = ~np.isnan(records.outcomes)
        cells = places[known], columns[known]
        self.sales[cells] = records.outcomes[known]
        self.sold_out[cells] = np.broadcast_to(records.sold_out[:, None], known.shape)[known]
        given = records.covariates[:, None]
        if given.size:
            before = self.covariates[places, columns]
            self.covariates[places, columns] = np.where(np.isnan(given), before, given)
        starts = np.full(len(self.sales), self.sales.shape[1])
        np.minimum.at(starts, *cells)
        self._track(starts, featurizer)

    def retrack(self, series: Ints, featurizer: Tracking) -> None:
        """After their sales were changed in place."""
        changed = np.isin(np.arange(len(self.sales)), series)
        self._track(np.where(changed, 0, self.sales.shape[1]), featurizer)

    def _track(self, starts: Ints, featurizer: Tracking) -> None:
        rhythm, tame = featurizer.rhythm, featurizer.layout.screened
        track(self.sales, self.sold_out, self.demand, self.surprise, starts, rhythm, tame)

    def add_sums(self, sums: Floats, pools: Ints, sign: float) -> None:
        """`sums` is (pools, periods, 4), and `pools` has each series' rows in it."""
        _add_sums(sums, pools, self.demand, self.surprise, sign)

    def _codes(self, key: int, labels: tuple[str, ...], added: dict[str, tuple[int, str]]) -> Ints:
        """`added` has the place and the first spelling of each label that the panel lacks."""
        known, count = self._labels[key], len(self.labels[key])
        places = [known.place_of(label) for label in labels]
        return np.array(
            [
                place
                if place >= 0
                else added.setdefault(fold(label), (count + len(added), label))[0]
                for label, place in zip(labels, places, strict=True)
            ],
            np.int64,
        )

    @cached_property
    def _labels(self) -> list[Labels]:
        return [Labels(labels) for labels in self.labels]

    @cached_property
    def _rows(self) -> dict[tuple[int, ...], int]:
        return {tuple(codes): row for row, codes in enumerate(self.keys.tolist())}


@dataclass(frozen=True)
class Past:
    """Some series of a panel, with the sums over all of its series that share a key with them."""

    panel: Panel
    series: Ints
    """Their rows in the whole panel, ascending."""
    pools: Ints
    """(series, pools): rows of `sums`. The last is that of all series."""
    sums: Floats
    pool_names: Ints
    numbers: Ints | None = None
    """If the whole panel is itself only a part of the model's: its rows there."""

    @classmethod
    def of(cls, panel: Panel, pooled_keys: tuple[int, ...]) -> Self:
        names, pools = np.unique(pool_names(panel.keys, pooled_keys), return_inverse=True)
        sums = np.zeros((len(names), panel.sales.shape[1], 4))
        panel.add_sums(sums, pools, 1.0)
        return cls(panel, np.arange(len(panel.keys)), pools, sums, names)

    def numbered(self, series: Ints) -> Ints:
        """What the model calls these rows of the panel."""
        if self.numbers is None:
            return series
        return np.append(self.numbers, UNHEARD_OF)[np.minimum(series, len(self.numbers))]

    def updated(
        self,
        named: Panel,
        series: Ints,
        history: tuple[Ints, Records] | None,
        featurizer: Tracking,
    ) -> "Past":
        """Some series of `named`, as `Panel.locate` gave it, with a history written over them.

        It takes time in proportion to those series alone. `self` must be a whole panel's.
        """
        first, stop = self.panel.first, self.panel.stop
        if history:
            first, stop = self.panel.span_with(history[1].periods)
        panel = named.take(series, first, stop)
        pooled = pool_names(panel.keys, featurizer.pooled_keys)
        names, pools = np.unique(pooled, return_inverse=True)
        sums = np.zeros((len(names), stop - first, 4))
        known = self.pool_names
        places = np.minimum(np.searchsorted(known, names), len(known) - 1)
        found, start = known[places] == names, self.panel.first - first
        sums[found, start : start + self.sums.shape[1]] = self.sums[places[found]]
        if history:
            panel.add_sums(sums, pools, -1.0)
            panel.write(np.searchsorted(series, history[0]), history[1], featurizer)
            panel.add_sums(sums, pools, 1.0)
        return Past(panel, series, pools, sums, names, self.numbers)


def pool_names(keys: Ints, pooled_keys: tuple[int, ...]) -> Ints:
    """A number for each label of each pooled key, and 0 for all series."""
    named = [(keys[:, key] + 1) * keys.shape[1] + key for key in pooled_keys]
    return np.column_stack([*named, np.zeros(len(keys), np.int64)])


@jit
def _add_sums(sums: Floats, pools: Ints, demand: Floats, surprise: Floats, sign: float) -> None:
    for series in range(len(pools)):
        for pool in pools[series]:
            for period in range(demand.shape[1]):
                if not np.isnan(demand[series, period]):
                    sums[pool, period, DEMAND] += sign * abs(demand[series, period])
                    sums[pool, period, OUTCOMES] += sign
                if not np.isnan(surprise[series, period]):
                    sums[pool, period, SURPRISE] += sign * surprise[series, period]
                    sums[pool, period, SURPRISES] += sign
