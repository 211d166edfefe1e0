"""Estimates the demand of sold-out periods, of which the sales are only a lower bound.

A forecast is fitted, the distribution of its errors is estimated by Kaplan and Meier's method, and
each sold-out outcome is drawn from the part of it that lies above the sales. That is repeated, as
each round's forecast learns from the last one's draws.
"""

from dataclasses import replace

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.policies.series.boosting import boost, mean_objective
from pts_engine.policies.series.forecasts import Forecast
from pts_engine.support.arrays import Floats

ROUNDS = 3
BOOSTING_ROUNDS = 60


def fit_demand(history: History, bounds: Floats, draws: Floats) -> Forecast:
    """A forecast of demand. `bounds` is NaN unless a row sold out; its outcome is then a guess."""
    censored, features = ~np.isnan(bounds), history.features
    for _ in range(ROUNDS):
        targets = history.outcomes[:, 0]
        rounds = int(np.clip(len(history) ** 0.5 / 2, 5, BOOSTING_ROUNDS))
        centre = boost(
            features, targets, history.row_weights, rounds, history.seed,
            learning_rate=0.15, **mean_objective(targets),
        )  # fmt: skip
        forecast = Forecast.of(
            history, centre, slice(None), centre.predict(features), lower_bounds=bounds
        )
        outcomes = history.outcomes.copy()
        quantiles = forecast.scenarios(features[censored]).values[:, :, 0]
        outcomes[censored, 0] = draw_above(quantiles, bounds[censored], draws[censored])
        history = replace(history, outcomes=outcomes)
    return forecast


def draw_above(quantiles: Floats, bounds: Floats, draws: Floats) -> Floats:
    """For each row, one of its quantiles that reach its bound, by a uniform draw.

    Where few or none do, the draw is from an exponential tail above the bound.
    """
    count, below = quantiles.shape[1], (quantiles < bounds[:, None]).sum(axis=1)
    places = np.minimum(below + (draws * (count - below)).astype(int), count - 1)
    tail = bounds - np.log1p(-draws) * (quantiles[:, -5] - quantiles[:, -13])
    return np.where(below < count - 3, quantiles[np.arange(len(bounds)), places], tail)
