"""Demand as counts, for intermittent and new series: a gamma-Poisson model.

A series' rate has a gamma prior around that of the series that share its keys. Its own smoothed
outcomes then outweigh the prior as they add up, and the forecast is negative binomial.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.policies.series.forecasts import LEVELS, SCORES
from pts_engine.policies.series.validation import forward_splits
from pts_engine.rows import AGE, LEVEL, LOG_SCALE, SEASONAL, key_places
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints, thinned
from pts_engine.support.jit import jit

MOST_ROWS = 8000
"""They settle the model's ten or so numbers."""
LABEL_ROWS = 10
"""A label's effect is shrunk as if it had this many more rows of average demand."""
LARGE = 50
"""From this mean on, the quantiles are a gamma's, which take no summing."""


@dataclass(frozen=True)
class Counts:
    effort = 0.1

    def fit(self, history: History) -> "CountForecast":
        names, features = history.names, history.features
        means = [at for at, name in enumerate(names) if name.startswith("smoothed by ")]
        keys = key_places(names)
        model = CountForecast(
            np.array([*map(names.index, (LEVEL, AGE, SEASONAL, LOG_SCALE))]),
            np.array([*means, names.index("overall mean")]),
            np.array(keys, np.int64),
        )
        units = np.maximum(history.outcomes[:, 0] * history.row_weights, 0)
        # The prior is judged on later rows, or a new product's own future would be in it.
        earlier, later = forward_splits(history)[-1]
        later = later[thinned(len(later), MOST_ROWS, np.random.default_rng(history.seed))]
        codes = features[:, keys].astype(np.int64)
        pilot = replace(model, effects=_effects(codes[earlier], units[earlier]))
        tuned = _likeliest(pilot, features[later], units[later])
        return replace(tuned, effects=_effects(codes, units))


def _effects(codes: Ints, units: Floats) -> tuple[Floats, ...]:
    """The mean, and then each key's factors by label. The last is for a label that is not known."""
    mean = units.mean() + 1e-6
    effects, expected = [np.array([mean])], np.full(len(units), mean)
    for labels in codes.T:
        count = labels.max() + 2
        sold, due = (np.bincount(labels % count, each, count) for each in (units, expected))
        effects.append((sold + LABEL_ROWS * mean) / (due + LABEL_ROWS * mean))
        expected = expected * effects[-1][labels]
    return tuple(effects)


def _likeliest(model: "CountForecast", features: Floats, units: Floats) -> "CountForecast":
    from scipy.optimize import minimize
    from scipy.special import gammaln

    def with_numbers(logs: Floats) -> CountForecast:
        return replace(model, numbers=np.exp(logs))

    def loss(logs: Floats) -> float:
        mean, variance = with_numbers(logs).moments(features)
        size, chance = mean**2 / (variance - mean), mean / variance
        fit = gammaln(units + size) - gammaln(size) + size * np.log(chance)
        return float(np.square(logs - start).sum() / 8 - (fit + units * np.log1p(-chance)).sum())

    start = np.log([1.0, 20.0, 0.2, 0.05, 1.0, *np.full(len(model.means), 1 / len(model.means))])
    bounds = [(each - 7, each + 7) for each in start]
    found = minimize(loss, start, method="L-BFGS-B", bounds=bounds, options={"maxiter": 20})
    return with_numbers(found.x)


@storable("count_forecast")
@dataclass(frozen=True)
class CountForecast:
    state: Ints
    means: Ints
    keys: Ints
    """Places among the features: of the level, the age, the seasonal factor and the log of the
    scale; of the series' own means; and of its keys."""
    effects: tuple[Floats, ...] = ()
    numbers: Floats | None = None
    """The prior's shape; the most periods that count as evidence; the variance beyond Poisson's, by
    the mean and by its square; the rate at which the seasonal factor is half trusted; and the
    weight of each of the `means`."""

    def moments(self, features: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance, in units."""
        assert self.numbers is not None
        (shape, memory, lumps, shocks, doubt), weights = self.numbers[:5], self.numbers[5:]
        _, age, seasonal, log_scale = features[:, self.state].T
        prior = self.effects[0]
        for labels, factors in zip(features[:, self.keys].T, self.effects[1:], strict=True):
            prior = prior * factors[np.minimum(labels.astype(np.int64), len(factors) - 1)]
        own = np.maximum(
            sum(w * features[:, at] for w, at in zip(weights, self.means, strict=True)), 0
        )
        periods = age * memory / (age + memory)
        evidence = shape + periods * own * np.exp(log_scale)
        rate = evidence / (shape / prior + periods)
        mean = np.maximum(rate * (1 + (seasonal - 1) * rate / (rate + doubt)), 1e-6)
        return mean, mean * (1 + lumps) + mean**2 * (shocks + 1 / evidence)

    def scenarios(self, features: Floats) -> Scenarios:
        level, _, seasonal, log_scale = features[:, self.state].T
        scales = np.maximum(np.exp(log_scale) + np.abs(level) * (seasonal - 1), 1e-9)
        units = _quantiles(*self.moments(features), LEVELS, SCORES)
        return Scenarios.equally_likely((units / scales[:, None])[:, :, None])


@jit
def _quantiles(means: Floats, variances: Floats, levels: Floats, scores: Floats) -> Floats:
    """Of negative binomial distributions. `scores` are the normal quantiles at the levels."""
    found = np.empty((len(means), len(levels)))
    for row, mean in enumerate(means):
        variance = variances[row]
        if mean >= LARGE:
            ninth = variance / mean**2 / 9  # Wilson and Hilferty (1931)
            for at, score in enumerate(scores):
                found[row, at] = mean * max(1 - ninth + score * math.sqrt(ninth), 0.0) ** 3
            continue
        size, miss = mean**2 / (variance - mean), 1 - mean / variance
        count = 0
        chance = reached = (1 - miss) ** size
        for at, level in enumerate(levels):
            while reached < level and count < 100 * LARGE:
                chance *= (count + size) / (count + 1) * miss
                count, reached = count + 1, reached + chance
            found[row, at] = count
    return found
