"""From a policy for points, each in its own scale, to scenarios for whole rows.

A row has a point for each outcome, or for each period of a path. Every point gets its quantiles on
its own. A Gaussian copula then pairs them into joint scenarios, so that they move together as
their errors did.
"""

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from pts_engine.policies.outside import OutsideForecast
from pts_engine.policies.protocol import FittedPolicy, RowPolicy
from pts_engine.policies.series.forecasts import LEVELS
from pts_engine.policies.series.ranges import at_scores
from pts_engine.rows import BASELINE, PEAK, Points, Rows
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints

USUAL_PATH = 203
"""A model is ready for paths this long, whatever it was trained on. The templates of stored models
depend on it."""
FEWEST_OWN = 5
"""Fewer outcomes make no distribution, so such a series borrows from the others."""


class PointPolicy(Protocol):
    def quantiles(self, points: Points) -> Floats:
        """(points, `LEVELS`), in the outcome's unit."""


@storable("scaled")
@dataclass(frozen=True)
class Scaled:
    policy: FittedPolicy
    whole: bool
    """Whether every outcome in training was a whole number."""
    scores: Floats | None = None
    """(`KINDS`, `LEVELS`): the normal scores at which the policy's quantiles were seen to hold."""

    def quantiles(self, points: Points) -> Floats:
        scenarios = self.policy.scenarios(np.ascontiguousarray(points.features))
        values = scenarios.quantiles(LEVELS)[:, :, 0]
        if self.scores is not None:
            values = at_scores(np.ascontiguousarray(values), points.kinds, self.scores)
        peaks = points.feature(PEAK) != 1
        if isinstance(self.policy, OutsideForecast):  # Whoever made it knew the calendar.
            peaks &= ~self.policy.given(points.features)
        if peaks.any():
            # The peak sets the mean. Multiplying would count twice what a learner has found of it.
            values = np.broadcast_to(values, (len(peaks), len(LEVELS))).copy()
            shapes = np.maximum(values[peaks], 1e-9)
            means = (points.feature(PEAK) * points.feature(BASELINE))[peaks]
            values[peaks] = shapes * (means / shapes.mean(axis=1))[:, None]
        values = values * points.scales[:, None]
        return np.round(values) if self.whole else values


@storable("own_past")
@dataclass(frozen=True)
class OwnPast:
    """SAA for series: each one's own outcomes, whatever the context."""

    table: Floats
    """(series, levels), NaN for a series with too few outcomes."""
    otherwise: PointPolicy

    def quantiles(self, points: Points) -> Floats:
        series = points.series
        values: Floats = self.table[np.minimum(series, len(self.table) - 1)].astype(np.float64)
        if (new := (series >= len(self.table)) | np.isnan(values[:, 0])).any():
            values[new] = self.otherwise.quantiles(points.take(new))
        values[points.scales == 0] = 0
        return values


@storable("paths")
@dataclass(frozen=True)
class Paths(RowPolicy):
    policy: PointPolicy
    template: Ints | None
    """(scenarios, points): which quantile each point has in each scenario. With none, every
    quantile is a scenario."""

    def forecast(self, rows: Rows) -> Scenarios:
        count, ranks = rows.features.shape[1], self.template
        values = self.policy.quantiles(rows.points).reshape(len(rows), count, -1).swapaxes(1, 2)
        if rows.steps > (1 if ranks is None else ranks.shape[1]):
            # It has learned nothing of paths, and periods that moved as one would add up wrongly.
            ranks = _independent(len(LEVELS if ranks is None else ranks), -(-count // USUAL_PATH))
        if ranks is not None:
            values = values[:, ranks[:, :count], np.arange(count)]
        return Scenarios.equally_likely(values)


@dataclass(frozen=True)
class Tabulated(RowPolicy):
    """Scenarios that are known already. A row's number is its place among them."""

    values: Floats

    def forecast(self, rows: Rows) -> Scenarios:
        return Scenarios.equally_likely(self.values[rows.numbers])


def own_quantiles(outcomes: Floats) -> Floats:
    """The table of `OwnPast`, from (series, periods) with NaN for what is not known."""
    counts = (~np.isnan(outcomes)).sum(axis=1, keepdims=True)
    places = np.maximum(np.ceil(LEVELS * counts).astype(int) - 1, 0)
    table = np.take_along_axis(np.sort(outcomes, axis=1), places, axis=1)
    return np.where(counts >= FEWEST_OWN, table, np.nan).astype(np.float32)


def error_correlation(policy: PointPolicy, rows: Rows) -> Floats:
    """Between the points of a row. The rows have an outcome for each point, some of them NaN."""
    points, shape = rows.points, rows.outcomes.shape
    values = policy.quantiles(points).reshape(*shape, -1)
    sizes = values.std(axis=2) + 0.02 * points.scales.reshape(shape) + 1e-300
    errors = np.nan_to_num((rows.outcomes - values.mean(axis=2)) / sizes).clip(-4, 4)
    errors -= errors.mean(axis=0)
    products = errors.T @ errors + 1e-9 * np.eye(errors.shape[1])
    correlation = products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    trust = len(errors) / (len(errors) + errors.shape[1] + 5)
    return np.asarray(trust * correlation + (1 - trust) * np.eye(len(correlation)))


def along_a_path(correlation: Floats, length: int) -> Floats:
    """A correlation for paths of any length: a lasting part, and one that fades with distance."""
    distances = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    seen = distances[: len(correlation), : len(correlation)]
    shares = np.linspace(0, 0.9, 19)
    candidates = [
        (lasting, fading, rate)
        for lasting in (*shares, 0.005, 0.01, 0.02, 0.03)  # Over a long path, a little adds up.
        for fading in shares[shares + lasting < 0.96]
        for rate in (-0.5, 0.3, 0.5, 0.7, 0.85)
    ]
    lasting, fading, rate = min(
        candidates,
        key=lambda c: np.square(c[0] + c[1] * c[2] ** seen - correlation)[seen > 0].sum(),
    )
    return np.where(distances == 0, 1, lasting + fading * rate**distances)


def template(correlation: Floats, count: int) -> Ints:
    """Evenly spread points of the copula. Each point gets `count` evenly spaced quantiles."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    sobol = qmc.Sobol(len(correlation), seed=0).random_base2(int(np.ceil(np.log2(count))))
    normals = ndtri(sobol[:count].clip(1e-9, 1 - 1e-9)) @ np.linalg.cholesky(correlation).T
    ranks: Ints = normals.argsort(axis=0).argsort(axis=0)
    return ((ranks + 0.5) / count * len(LEVELS)).astype(np.uint8)


@cache
def _independent(count: int, lengths: int) -> Ints:
    return template(np.eye(USUAL_PATH * lengths), count)
