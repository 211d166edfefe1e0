"""Lays out a point's features: those of `lags`, the calendar, the covariates and the keys."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pts_engine.features.calendar import parts_of_dates
from pts_engine.features.covariates import Covariate
from pts_engine.features.encoding import Encoder
from pts_engine.features.records import Layout
from pts_engine.features.series import lags, outside
from pts_engine.features.series.anniversaries import Anniversaries, peak_factors
from pts_engine.features.series.baseline import Rhythm
from pts_engine.features.series.panel import Panel, Past
from pts_engine.features.series.tuning import Tuning
from pts_engine.rows import BASELINE, PEAK, Points
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints
from pts_engine.tables.columns import Column
from pts_engine.tables.periods import Period

HOLIDAY = "public holiday (1 on it, 2 before, 3 after)"
_DATE_PARTS = {
    "hour": "hour",
    "weekday (Monday is 0)": "day_of_week",
    "day of the month": "day_of_month",
    "day of the year": "day_of_year",
}
"""By the words that the policy trees use for them."""
MOST_FLAGS = 12
"""A category with more levels is one feature, their number, and not a 0/1 feature for each."""


def rhythm_for(period: Period, season: int = 1) -> tuple[Rhythm, tuple[int, ...]]:
    """The rhythm and the lags that suit a period. `season` is for periods with no calendar."""
    match period.name:
        case "hour":
            return Rhythm(24, 21, 168, 168, 1400, 0), (1, 2, 3, 24, 48)
        case "day":
            return Rhythm(7, 13, 7, 28, 400, 364), (1, 2, 3, 4, 5, 6)
        case "month":
            return Rhythm(12, 5, 12, 12, 62, 12), (1, 2, 3, 4, 6)
        case "quarter":
            return Rhythm(4, 6, 4, 8, 28, 4), (1, 2, 3)
    if period.unit == "h" and 24 % period.length == 0:
        daily = 24 // period.length
        return Rhythm(daily, 21, 7 * daily, 7 * daily, 60 * daily, 0), (1, 2, 3, daily, 2 * daily)
    year = round(period.per_year or 52)
    recent = season * max(round(13 / season), 2) if season > 1 else 13
    window = max(2 * year + 16, 9 * season, 60)
    return Rhythm(season, 8, season, recent, window, year * (year > 1)), (1, 2, 3, 4, 5, 6)


@storable("featurizer")
@dataclass(frozen=True)
class Featurizer:
    layout: Layout
    rhythm_fields: tuple[int, ...]
    lags: tuple[int, ...]
    pooled_keys: tuple[int, ...]
    """The keys that several series have in common."""
    labels: tuple[int, ...]
    """For each of those, how many labels training saw."""
    calendar: tuple[str, ...]
    typical: float
    """The scale of a series of which nothing is known, not even from others."""
    fill: tuple[float, ...]
    """Each covariate's value where the series has none."""
    anniversaries: Anniversaries | None = None
    tuning: dict[str, Any] = field(default_factory=Tuning()._asdict)
    order: tuple[str, ...] = ()
    """The features that the policies were fitted on, in their order. By default, all there are."""

    @cached_property
    def rhythm(self) -> Rhythm:
        return Rhythm._make((*self.rhythm_fields, Tuning(**self.tuning)))

    @cached_property
    def vote_names(self) -> list[str]:
        """The first features. The policy trees may split on these, and on a few more."""
        names = [*lags.STATE, *self.calendar]
        for each in self.layout.encoder.covariates:
            name = each.column.name
            names += [f"{name}: {level}" for level in each.levels] if _flagged(each) else [name]
        return names

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.order or self._all_names

    @cached_property
    def _all_names(self) -> tuple[str, ...]:
        keys = [*(key.name for key in self.layout.keys), "outcome"]
        pooled = [keys[at] for at in self.pooled_keys]
        pools = [*(f"same {key}" for key in pooled), "all series"]
        covariates = [each.column.name for each in self.layout.encoder.covariates]
        recent = lags.names_after_state(self.rhythm, self.lags, pools, covariates)
        taken = {PEAK, BASELINE}
        names = [_distinct(name, taken) for name in (*self.vote_names, *recent, *pooled)]
        forecasts = outside.feature_names(self.layout.encoder.forecasts)
        return *names, PEAK, BASELINE, *(_distinct(name, taken) for name in forecasts)

    def vote_encoder(self, labels: Sequence[tuple[str, ...]]) -> Encoder:
        """What the trees see: those features, the keys with few `labels`, and the record of each
        outside forecast. It also puts the trees in words."""
        names, forecasts = self.names, len(self.layout.encoder.forecasts)
        numbers = [*range(len(self.vote_names)), *range(len(names) - forecasts, len(names))]
        found = {at: Covariate(Column(names[at], "number"), fill=(np.nan,)) for at in numbers}
        for at, key in enumerate(self.pooled_keys, names.index(PEAK) - len(self.pooled_keys)):
            if key < len(labels) and len(levels := labels[key]) <= MOST_FLAGS:
                column = Column(names[at], "category")
                found[at] = Covariate(column, levels, fill=(0.0,) * len(levels))
        return Encoder(tuple(found.values()), places=tuple(found))

    def points(
        self,
        past: Past,
        series: Ints,
        periods: Ints,
        bounds: Ints,
        given: Floats | None = None,
        usual: Ints | None = None,
    ) -> tuple[Points, Floats]:
        """Series (rows of the whole panel) in periods, from the outcomes up to the `bounds`.

        `given` has their covariates. Where it is NaN, those of the panel count. The covariates in
        the places `usual` are the series' recent medians instead. Also gives the facts of
        `lags.describe_points`.
        """
        panel, members = past.panel, np.searchsorted(past.series, series)
        columns = periods - panel.first
        values = np.full((len(series), len(self.fill)), np.nan)
        inside = (columns >= 0) & (columns < panel.sales.shape[1])
        values[inside] = panel.covariates[members[inside], columns[inside]]
        if given is not None:
            values = np.where(np.isnan(given), values, given.astype(np.float32))
        count = len(self.layout.encoder.covariates)
        values, forecasts = np.ascontiguousarray(values[:, :count]), values[:, count:]
        if usual is not None:
            values[:, usual] = np.nan
        recent, facts = lags.describe_points(
            panel.demand, panel.surprise, panel.sold_out, panel.covariates, past.pools, past.sums,
            members, columns, bounds - panel.first, values, self.rhythm, np.array(self.lags),
        )  # fmt: skip
        peaks = np.ones(len(series))
        if self.anniversaries:
            distinct, places = np.unique(periods, return_inverse=True)
            peaks = peak_factors(
                panel.sales, panel.demand, panel.surprise, panel.covariates, members,
                facts[:, lags.ORIGIN].copy(), recent[:, lags.VOLATILITY].copy(), values,
                self.anniversaries.like_periods(distinct) - panel.first, places, self.rhythm,
            )  # fmt: skip
        codes = panel.keys[members][:, list(self.pooled_keys)]
        features = np.column_stack(
            [
                recent[:, : len(lags.STATE)],
                *self._calendar(periods),
                *self._covariates(np.where(np.isnan(values), self.fill[:count], values)),
                recent[:, len(lags.STATE) :],
                np.where(codes < self.labels, codes, -1),
                peaks,
                facts[:, lags.EXPECTED],
            ]
        )
        # Sums over series round differently by the order of their terms. That must not show.
        features = np.where(np.abs(features) < 1e-12, 0, features.astype(np.float32))
        features = features.astype(np.float64)
        features[:, -1] = facts[:, lags.EXPECTED]  # It is multiplied by the scale, so not rounded.
        scales = np.where(facts[:, lags.SCALE] > 0, facts[:, lags.SCALE], self.typical)
        if forecasts.shape[1]:
            origins = facts[:, lags.ORIGIN].astype(np.int64)
            features = self._with_forecasts(features, forecasts, panel, members, origins, scales)
        if self.names != self._all_names:
            features = features[:, [self._all_names.index(name) for name in self.names]]
        return Points(features, self.names, past.numbered(series), scales), facts

    def _with_forecasts(
        self,
        features: Floats,
        values: Floats,
        panel: Panel,
        members: Ints,
        origins: Ints,
        scales: Floats,
    ) -> Floats:
        forecasts, reach = self.layout.encoder.forecasts, 2 * self.rhythm.recent
        usual = np.maximum(features[:, lags.VOLATILITY], 1e-3) * scales
        return np.column_stack(
            [
                features,
                *outside.in_scales(forecasts, values, panel.keys[members, -1], scales),
                *outside.records(forecasts, panel, members, origins, usual, reach),
            ]
        )

    def _calendar(self, periods: Ints) -> list[Floats | Ints]:
        if not self.calendar:
            return []
        names = [name for name in self.calendar if name != HOLIDAY]
        columns = parts_of_dates(self.layout.period.start(periods), [_DATE_PARTS[n] for n in names])
        parts = dict(zip(names, columns, strict=True))
        if self.anniversaries and self.anniversaries.kinds:
            parts[HOLIDAY] = self.anniversaries.kind(periods)
        return [parts[name] for name in self.calendar]

    def _covariates(self, values: Floats) -> list[Floats]:
        return [
            column[:, None] == np.arange(len(each.levels)) if _flagged(each) else column
            for each, column in zip(self.layout.encoder.covariates, values.T, strict=True)
        ]


def calendar_for(period: Period, periods: int) -> tuple[str, ...]:
    """The parts of the date that a history of this length has seen come round again."""
    if period.per_year is None:
        return ()
    years, daily = periods / period.per_year, period.per_year > 300
    parts = {
        "hour": period.unit == "h",
        "weekday (Monday is 0)": daily,
        "day of the month": period.per_year > 50 and years > 0.5,
        "day of the year": period.per_year > 1 and years > 1.3,
    }
    return tuple(name for name, useful in parts.items() if useful)


def _distinct(name: str, taken: set[str]) -> str:
    """A user's column may be named like another feature."""
    while name in taken:
        name += " (2)"
    taken.add(name)
    return name


def _flagged(covariate: Covariate) -> bool:
    return covariate.column.type == "category" and len(covariate.levels) <= MOST_FLAGS
