"""How well policies' scenarios foretell the outcomes, which takes no solve to find out."""

from collections.abc import Mapping, Sequence

import numpy as np

from pts_engine.policies.protocol import Forecaster, forecast
from pts_engine.rows import Rows
from pts_engine.support.arrays import spread

LEVELS = np.array([0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95])
"""Spread evenly, since a general problem does not say which quantile matters."""
ENOUGH_ROWS = 300
"""The ranking only sets an order of trying, so a sample will do."""


def rank_by_forecast(trials: Sequence[tuple[Mapping[str, Forecaster], Rows]]) -> list[str]:
    """The policies' names, best first by the pinball loss of each outcome's quantiles.

    Each trial has the policies by name, and rows that they have not seen.
    """
    everything = np.vstack([rows.outcomes for _, rows in trials])
    scale, step = spread(everything), len(everything) // ENOUGH_ROWS + 1
    samples = [(policies, rows.take(np.arange(0, len(rows), step))) for policies, rows in trials]

    def loss(name: str) -> float:
        total = 0.0
        for policies, rows in samples:
            quantiles = forecast(policies[name], rows).quantiles(LEVELS)
            errors = (rows.outcomes[:, None] - quantiles) / scale
            total += (errors * (LEVELS[:, None] - (errors < 0))).sum()
        return total

    return sorted(trials[0][0], key=loss)
