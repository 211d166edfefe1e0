"""Forecasts that were made elsewhere, and come as columns of the rows.

They become a row's last features, which only their own policies read.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pts_engine.features.covariates import Covariate
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats

PARTS = ("given", "centre", "below", "above")
"""The features of one outcome's forecast. The last two are how far its quantiles reach."""


@storable("forecast_columns")
@dataclass(frozen=True)
class ForecastColumns:
    name: str
    columns: tuple[Covariate, ...]
    """Outcome by outcome: the quantiles in the order of their levels, and then any mean."""
    levels: tuple[float, ...]
    has_mean: bool

    def summary(self, values: Floats) -> Floats:
        """(..., outcomes, `PARTS`) from (..., columns). All are 0 where any value is missing."""
        width = len(self.levels) + self.has_mean
        by_outcome = values.reshape(*values.shape[:-1], len(self.columns) // width, width)
        given = ~np.asarray(np.isnan(values).any(axis=-1, keepdims=True))
        if self.levels:
            quantiles = np.sort(by_outcome[..., : len(self.levels)], axis=-1)
            shares = [np.interp(0.5, self.levels, each) for each in np.eye(len(self.levels))]
            median = (quantiles * shares).sum(axis=-1)
            below, above = median - quantiles[..., 0], quantiles[..., -1] - median
        else:
            median = below = above = np.zeros(by_outcome.shape[:-1])
        centre = by_outcome[..., -1] if self.has_mean else median
        parts = np.stack([np.ones_like(centre), centre, below, above], axis=-1)
        return np.where(given[..., None], parts, 0)


def by_forecast(forecasts: Sequence[ForecastColumns], values: Floats) -> list[Floats]:
    """Each one's part of the last axis, which has the columns of one after another."""
    ends = np.cumsum([len(each.columns) for each in forecasts], dtype=int)
    return np.split(values, ends, axis=-1)[:-1]
