"""Forecasts of a point's whole distribution, as equally likely quantiles in ascending order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Protocol

import numpy as np

from pts_engine.policies.protocol import FittedPolicy, History
from pts_engine.policies.series.boosting import BoostedQuantile, boost
from pts_engine.policies.series.regressors import OneFeature, Regressor
from pts_engine.policies.series.validation import Validated
from pts_engine.rows import BASELINE, kinds_of
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.jit import jit

LEVELS = (np.arange(100) + 0.5) / 100
"""Stored models hold their errors at these levels, so they are part of the artifact's format."""
MOST_POOLS, POOL_ROWS = 16, 400
"""A pool needs a few errors for each level, and the shapes of more pools would hardly differ."""
SIZE_ROUNDS = 40
"""Sizes of errors are noisy and change smoothly, so few trees learn all that there is."""


def place_of(level: float) -> int:
    """Of the quantile that an order for this critical ratio takes."""
    return int(np.ceil(level * len(LEVELS) - 1e-9)) - 1


def normal_scores(levels: Iterable[float]) -> Floats:
    return np.array([*map(NormalDist().inv_cdf, levels)])


SCORES = normal_scores(LEVELS)


@jit
def joined_at(quantiles: Floats, places: Floats, kinds: Ints) -> Floats:
    """Each row's values at places between its columns, which are `places[kind]`."""
    found = np.empty((len(quantiles), places.shape[1]))
    for row, values in enumerate(quantiles):
        for at, place in enumerate(places[kinds[row]]):
            left = min(max(int(place), 0), len(values) - 2)
            found[row, at] = values[left] + (place - left) * (values[left + 1] - values[left])
    return found


class Learner(Protocol):
    def fit(self, history: History) -> Validated: ...


@dataclass(frozen=True)
class Baseline:
    """The recent seasonal mean. It learns nothing."""

    def fit(self, history: History) -> Validated:
        centre = OneFeature(history.names.index(BASELINE))
        return Validated(centre, np.arange(len(history)), centre.predict(history.features))


@dataclass(frozen=True)
class WithErrors:
    """A learner's mean, plus the errors that it made on later rows with a like forecast."""

    learner: Learner
    size: str | None = None
    """The feature that says how large a point's errors run. By default, that is learned too."""

    def fit(self, history: History) -> "Forecast":
        centre, rows, predictions = self.learner.fit(history)
        size = OneFeature(history.names.index(self.size)) if self.size else None
        return Forecast.of(history, centre, rows, predictions, size)


@storable("forecast")
@dataclass(frozen=True)
class Forecast:
    centre: Regressor
    size: Regressor
    """Of the features, with the centre in place of the baseline's forecast."""
    edges: Floats
    """They sort points into pools by the ratio of size to centre, which sets a distribution's
    shape: a slow mover's is skewed, and a fast one's is not."""
    pools: Floats
    """(pools, levels): quantiles of the errors, in sizes."""
    baseline: int = -1
    """That forecast's place among the features."""

    @classmethod
    def of(
        cls,
        history: History,
        centre: Regressor,
        rows: Any,
        predictions: Floats,
        size: Regressor | None = None,
        lower_bounds: Floats | None = None,
    ) -> "Forecast":
        """`lower_bounds` is NaN for a row unless its outcome is only an estimate above that."""
        weights, errors = history.row_weights[rows], history.outcomes[rows, 0] - predictions
        baseline = history.names.index(BASELINE)
        features = _with_centre(history.features[rows], baseline, predictions)
        size = size or _learned_size(features, errors, weights, history.seed)
        sizes = np.maximum(size.predict(features), 1e-9)
        censored = np.zeros(len(errors), bool) if lower_bounds is None else ~np.isnan(lower_bounds)
        if lower_bounds is not None:
            errors = np.where(censored, lower_bounds - predictions, errors)
        ratios, count = (
            _ratios(sizes, predictions),
            np.clip(len(errors) // POOL_ROWS, 1, MOST_POOLS),
        )
        edges = np.unique(np.quantile(ratios, np.arange(1, count) / count, method="lower"))
        edges = edges[edges < ratios.max()]
        pool_of = np.searchsorted(edges, ratios)
        pools = [
            _kaplan_meier((errors / sizes)[pooled], (weights * sizes)[pooled], censored[pooled])
            for pooled in (pool_of == pool for pool in range(len(edges) + 1))
        ]
        return cls(centre, size, edges, np.array(pools), baseline)

    def scenarios(self, features: Floats) -> Scenarios:
        centres = self.centre.predict(features)
        sizes = np.maximum(self.size.predict(_with_centre(features, self.baseline, centres)), 1e-9)
        errors = self.pools[np.searchsorted(self.edges, _ratios(sizes, centres))]
        return Scenarios.equally_likely((centres[:, None] + sizes[:, None] * errors)[:, :, None])


def _with_centre(features: Floats, baseline: int, centres: Floats) -> Floats:
    features = features.copy()
    features[:, baseline] = centres
    return features


def _ratios(sizes: Floats, centres: Floats) -> Floats:
    return np.asarray(sizes / (np.abs(centres) + sizes))


def _learned_size(features: Floats, errors: Floats, weights: Floats, seed: int) -> Regressor:
    sizes = np.abs(errors)
    sizes = sizes + 0.02 * np.average(sizes, weights=weights) + 1e-9
    settings = {"objective": "tweedie", "tweedie_variance_power": 1.5, "learning_rate": 0.15}
    shape = {"num_leaves": 8, "min_data_in_leaf": max(len(sizes) // 200, 40)}
    rounds = int(np.clip(len(sizes) ** 0.5 / 3, 3, SIZE_ROUNDS))
    return boost(features, sizes, weights, rounds, seed, **settings, **shape)


def _kaplan_meier(values: Floats, weights: Floats, censored: Bools) -> Floats:
    """Quantiles at `LEVELS`. A censored value hands its weight on to those above it, and what is
    left at the top is spread over an exponential tail."""
    ranked = np.lexsort((censored, values))
    values, weights, censored = values[ranked], weights[ranked], censored[ranked]
    at_risk = weights[::-1].cumsum()[::-1]
    reached = 1 - np.cumprod(1 - np.where(censored, 0, np.minimum(weights / at_risk, 1)))
    if censored.any():  # The last few values would get all that weight, however wild they are.
        kept = max(len(values) - max(len(values) // 50, 3), 1)
        values, reached = values[:kept], reached[:kept]
    places = np.searchsorted(reached, LEVELS - 1e-12)
    beyond = np.log((1 - min(reached[-1], LEVELS[-1])) / (1 - LEVELS))
    return np.where(
        places < len(values), values[np.minimum(places, len(values) - 1)], values[-1] + beyond
    )


@dataclass(frozen=True)
class AtQuantile:
    """A forecast, moved toward a boosted estimate of the one quantile that decides the order."""

    forecast: WithErrors
    level: float
    share: float = 1.0

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.forecast, BoostedQuantile(self.level)

    def assemble(self, fitted_parts: Sequence[Any]) -> FittedPolicy:
        return Anchored(fitted_parts[0], fitted_parts[1], place_of(self.level), self.share)


@storable("anchored")
@dataclass(frozen=True)
class Anchored:
    forecast: FittedPolicy
    quantile: Regressor
    place: int
    share: float

    def scenarios(self, features: Floats) -> Scenarios:
        values = self.forecast.scenarios(features).values[:, :, 0]
        lowest, anchor = values[:, :1], values[:, [self.place]]
        shift = self.share * (self.quantile.predict(features)[:, None] - anchor)
        # The further below the anchor a quantile lies, the less it moves.
        moved = (
            np.minimum((values - lowest + 1e-12) / (anchor - lowest + 1e-12), 1) * shift + values
        )
        moved[:, : self.place] = np.minimum(moved[:, : self.place], anchor + shift)
        return Scenarios.equally_likely(moved[:, :, None])


@dataclass(frozen=True)
class Blend:
    """Averages forecasts quantile by quantile, which keeps them as sharp as they were."""

    parts: tuple[Any, ...]
    shares: tuple[float, ...]

    def assemble(self, fitted_parts: Sequence[FittedPolicy]) -> FittedPolicy:
        return Blended(tuple(fitted_parts), self.shares)


@storable("blended")
@dataclass(frozen=True)
class Blended:
    parts: tuple[FittedPolicy, ...]
    shares: tuple[float, ...]
    by_kind: Floats | None = None
    """(`KINDS`, parts): the shares that held-out periods have put in their place."""
    state: tuple[int, ...] = ()
    """With those, the places of the features that tell the kind."""

    def scenarios(self, features: Floats) -> Scenarios:
        shares = np.tile(self.shares, (len(features), 1))
        if self.by_kind is not None:
            shares = self.by_kind[kinds_of(*features[:, list(self.state)].T)]
        values = np.zeros((len(features), len(LEVELS), 1))
        for share, part in zip(shares.T, self.parts, strict=True):
            if share.any():
                rows = slice(None) if share.all() else share > 0
                values[rows] += share[rows, None, None] * part.scenarios(features[rows]).values
        return Scenarios.equally_likely(values)
