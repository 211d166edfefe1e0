"""Sample average approximation: every past row, equally likely, whatever the context."""

from dataclasses import dataclass

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.policies.thinning import thin
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats


@dataclass(frozen=True)
class SampleAverage:
    most: int = 10_000
    """It is solved once for all contexts, so it can afford more scenarios than other policies."""

    def fit(self, history: History) -> "FixedScenarios":
        parts = []
        for part in history.by_outcome():
            values, weights = thin(part.outcomes, np.ones(len(part)), self.most)
            parts.append(Scenarios(values[None], weights[None, :, None]))
        fixed = Scenarios.side_by_side(parts) if history.separable else parts[0]
        return FixedScenarios(fixed.values, fixed.weights)


@storable("fixed_scenarios")
@dataclass(frozen=True)
class FixedScenarios:
    values: Floats
    weights: Floats

    def scenarios(self, features: Floats) -> Scenarios:
        return Scenarios(self.values, self.weights)
