"""k nearest neighbours: the outcomes of the most similar past rows, equally likely."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, spread


@dataclass(frozen=True)
class Neighbours:
    count: int | None = None
    """By default it grows with the square root of the number of rows."""
    scaled: bool = False
    """Measure each feature in standard deviations, rather than in its own unit."""

    def fit(self, history: History) -> "NearestRows":
        features = history.features
        scale = spread(features) if self.scaled else np.ones(features.shape[1])
        count = self.count or round(math.sqrt(len(history)) / 2) + 3
        count = min(count, len(history), history.max_scenarios)
        return NearestRows(features, history.outcomes, scale, count)


@storable("nearest_rows")
@dataclass(frozen=True)
class NearestRows:
    features: Floats
    outcomes: Floats
    scale: Floats
    count: int

    @cached_property
    def _index(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.features / self.scale)

    def scenarios(self, features: Floats) -> Scenarios:
        _, rows = self._index.query(features / self.scale, self.count)
        return Scenarios.equally_likely(self.outcomes[rows.reshape(len(features), self.count)])
