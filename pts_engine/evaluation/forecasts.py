"""How well policies' scenarios foretell the outcomes, which takes no solve to find out."""

from collections.abc import Mapping, Sequence

import numpy as np

from pts_engine.policies.protocol import FittedPolicy
from pts_engine.support.arrays import Floats, spread

LEVELS = np.array([0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95])
ENOUGH_ROWS = 300

Trial = tuple[Mapping[str, FittedPolicy], Floats, Floats]
"""Policies by name, and the features and outcomes of rows that they have not seen."""


def rank_by_forecast(trials: Sequence[Trial]) -> list[str]:
    """The policies' names, best first by the pinball loss of each outcome's quantiles."""
    everything = np.vstack([outcomes for _, _, outcomes in trials])
    scale, step = spread(everything), len(everything) // ENOUGH_ROWS + 1

    def loss(name: str) -> float:
        total = 0.0
        for policies, features, outcomes in trials:
            quantiles = policies[name].scenarios(features[::step].copy()).quantiles(LEVELS)
            errors = (outcomes[::step, None] - quantiles) / scale
            total += (errors * (LEVELS[:, None] - (errors < 0))).sum()
        return total

    return sorted(trials[0][0], key=loss)
