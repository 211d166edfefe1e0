"""From a policy for lines, each in its own scale, to scenarios for whole rows.

A row has a line for each outcome, or for each period of a path. Every line gets its quantiles on
its own. A Gaussian copula then pairs them into joint scenarios, so that they move together as
their errors did.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pts_engine.policies.protocol import FittedPolicy
from pts_engine.policies.series.forecasts import LEVELS
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints

# The last features of a line. No learner sees the series or the scale.
PEAK, BASELINE, SERIES, SCALE = -4, -3, -2, -1
FEWEST_OWN = 5


class LinePolicy(Protocol):
    def quantiles(self, lines: Floats) -> Floats:
        """(lines, `LEVELS`), in the outcome's own unit."""


@storable("scaled")
@dataclass(frozen=True)
class Scaled:
    policy: FittedPolicy
    whole: bool
    """Whether every outcome in training was a whole number."""

    def quantiles(self, lines: Floats) -> Floats:
        scenarios = self.policy.scenarios(np.ascontiguousarray(lines[:, :SERIES]))
        values = scenarios.quantiles(LEVELS)[:, :, 0]
        if (peaks := lines[:, PEAK] != 1).any():
            # The peak sets the mean. Multiplying would count twice what a learner has found of it.
            values, own = values.copy(), np.maximum(values[peaks], 1e-9)
            means = lines[peaks, PEAK] * lines[peaks, BASELINE]
            values[peaks] = own * (means / own.mean(axis=1))[:, None]
        values = values * lines[:, [SCALE]]
        return np.round(values) if self.whole else values


@storable("own_past")
@dataclass(frozen=True)
class OwnPast:
    """SAA for series: each one's own outcomes, whatever the context."""

    table: Floats
    """(series, levels), NaN for a series with too few outcomes."""
    otherwise: LinePolicy

    def quantiles(self, lines: Floats) -> Floats:
        series = lines[:, SERIES].astype(int)
        values: Floats = self.table[np.minimum(series, len(self.table) - 1)].astype(np.float64)
        if (new := (series >= len(self.table)) | np.isnan(values[:, 0])).any():
            values[new] = self.otherwise.quantiles(lines[new])
        values[lines[:, SCALE] == 0] = 0
        return values


@storable("paths")
@dataclass(frozen=True)
class Paths:
    policy: LinePolicy
    width: int
    """The number of features of one line."""
    template: Ints | None
    """(scenarios, lines): which quantile each line has in each scenario. With none, all of them."""

    def scenarios(self, features: Floats) -> Scenarios:
        count = features.shape[1] // self.width
        values = self.policy.quantiles(features.reshape(-1, self.width))
        values = values.reshape(len(features), count, -1).swapaxes(1, 2)
        if self.template is not None:
            values = values[:, self.template[:, :count], np.arange(count)]
        return Scenarios.equally_likely(values)


def own_quantiles(outcomes: Floats) -> Floats:
    """The table of `OwnPast`, from (series, periods) with NaN for what is not known."""
    counts = (~np.isnan(outcomes)).sum(axis=1, keepdims=True)
    places = np.maximum(np.ceil(LEVELS * counts).astype(int) - 1, 0)
    table = np.take_along_axis(np.sort(outcomes, axis=1), places, axis=1)
    return np.where(counts >= FEWEST_OWN, table, np.nan).astype(np.float32)


def error_correlation(policy: LinePolicy, lines: Floats, outcomes: Floats) -> Floats:
    """Between the lines of a row, from (rows, lines, width) and their outcomes, some NaN."""
    values = policy.quantiles(lines.reshape(-1, lines.shape[2])).reshape(*outcomes.shape, -1)
    sizes = values.std(axis=2) + 0.02 * lines[:, :, SCALE] + 1e-300
    errors = np.nan_to_num((outcomes - values.mean(axis=2)) / sizes).clip(-4, 4)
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
        for lasting in shares
        for fading in shares[shares + lasting < 0.96]
        for rate in (-0.5, 0.3, 0.5, 0.7, 0.85)
    ]
    lasting, fading, rate = min(
        candidates,
        key=lambda c: np.square(c[0] + c[1] * c[2] ** seen - correlation)[seen > 0].sum(),
    )
    return np.where(distances == 0, 1, lasting + fading * rate**distances)


def template(correlation: Floats, count: int) -> Ints:
    """Evenly spread points of the copula. Each line gets `count` evenly spaced quantiles."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    sobol = qmc.Sobol(len(correlation), seed=0).random_base2(int(np.ceil(np.log2(count))))
    normals = ndtri(sobol[:count].clip(1e-9, 1 - 1e-9)) @ np.linalg.cholesky(correlation).T
    ranks: Ints = normals.argsort(axis=0).argsort(axis=0)
    return ((ranks + 0.5) / count * len(LEVELS)).astype(np.uint8)
