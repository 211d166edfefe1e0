"""Features reduced to the numbers of their bins, for tree searches that sweep thresholds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pts_engine.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Binned:
    bins: Ints
    """(rows, features). A value is in bin b or a lower one if it is at most threshold b."""
    thresholds: Floats
    """(features, bins - 1), padded with infinity."""

    @classmethod
    def of(cls, features: Floats, most_bins: int = 64) -> Self:
        """Thresholds are set column by column, so that a rare 0/1 column keeps its one split."""
        thresholds = np.full((features.shape[1], most_bins - 1), np.inf)
        bins = np.empty(features.shape, dtype=np.uint8)
        for index, column in enumerate(features.T):
            values, counts = np.unique(column, return_counts=True)
            gaps = np.arange(len(values) - 1)
            if len(values) > most_bins:
                quantiles = np.arange(1, most_bins) / most_bins * len(column)
                gaps = np.unique(np.minimum(np.searchsorted(counts.cumsum(), quantiles), gaps[-1]))
            thresholds[index, : len(gaps)] = (values[gaps] + values[gaps + 1]) / 2
            bins[:, index] = np.searchsorted(thresholds[index], column)
        return cls(bins, thresholds)

    def take(self, rows: Ints) -> Self:
        return type(self)(self.bins[rows], self.thresholds)
