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
from pts_engine.policies.series.paths import PointPolicy
from pts_engine.rows import Rows
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.hashing import uniform

ROUNDS = 3
"""Each round costs a fit, and moves the estimates less than the one before."""
BOOSTING_ROUNDS = 60
"""The estimates only need a rough forecast. A close fit would learn its own draws by heart."""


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


def with_estimated_demand(rows: Rows, demand: PointPolicy | None) -> Rows:
    """Sold-out rows get a draw of what the demand may have been, the same for every policy."""
    if demand is None or rows.sold_out is None or not rows.sold_out.any():
        return rows
    sold_out, outcomes = rows.take(rows.sold_out), rows.outcomes.copy()
    points = sold_out.points.take(np.arange(sold_out.outcomes.size) * rows.steps)
    draws = demand_draws(points.series, np.repeat(np.asarray(sold_out.periods), outcomes.shape[1]))
    estimates = estimated_demand(demand.quantiles(points), sold_out.outcomes.ravel(), draws)
    outcomes[rows.sold_out] = estimates.reshape(sold_out.outcomes.shape)
    return replace(rows, outcomes=outcomes)


def demand_draws(series: Ints, periods: Ints) -> Floats:
    """They follow from the series and the period, so recorded decisions meet the same demand."""
    return uniform(series, periods)


def estimated_demand(quantiles: Floats, sales: Floats, draws: Floats) -> Floats:
    """As `draw_above`, but whole where the forecast and the sales are."""
    demand = draw_above(quantiles, sales, draws)
    return np.where((quantiles % 1 == 0).all(axis=1) & (sales % 1 == 0), np.round(demand), demand)


def draw_above(quantiles: Floats, bounds: Floats, draws: Floats) -> Floats:
    """For each row, one of its quantiles that reach its bound, by a uniform draw.

    Where few or none do, the draw is from an exponential tail above the bound.
    """
    count, below = quantiles.shape[1], (quantiles < bounds[:, None]).sum(axis=1)
    places = np.minimum(below + (draws * (count - below)).astype(int), count - 1)
    tail = bounds - np.log1p(-draws) * (quantiles[:, -5] - quantiles[:, -13])
    return np.where(below < count - 3, quantiles[np.arange(len(bounds)), places], tail)
