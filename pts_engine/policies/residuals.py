"""A prediction plus past errors.

The errors come from rows that the predictor had not seen. A second model says how large errors run
in a context, and the context gets the errors of rows for which it said about the same, rescaled.
"""

from dataclasses import dataclass

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.policies.regression.boosting import error_sizes
from pts_engine.policies.regression.cross_fit import CrossFit, Predictor, Stage
from pts_engine.policies.thinning import principal_ranking
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, spread
from pts_engine.support.jit import jit

# Enough to place an order to a percentile. Each more adds to the time of every solve.
MAX_SCENARIOS = 100
# So many sizes of error get scenarios of their own. Each pool adds to the model's size.
POOLS = 16
# Rows are alike if the logs of their error sizes are about this close, or among the nearest few.
# A narrower choice follows the shape of the errors better, but draws it from fewer rows.
BANDWIDTH, NEAREST = 0.35, 30


@dataclass(frozen=True)
class Residuals:
    stages: tuple[Stage, ...]
    logarithmic: bool = False
    """Model the outcomes' logarithms, so that effects and trends multiply."""

    def fit(self, history: History) -> "PredictionWithErrors":
        targets, shift = history.outcomes, None
        if self.logarithmic:
            lowest = np.minimum(targets.min(axis=0), 0)
            shift = 0.1 * np.maximum(targets.mean(axis=0) - lowest, spread(targets)) - lowest
            targets = np.log(targets + shift)
        fit = CrossFit(history, targets, self.stages)
        sizer, sizes = error_sizes(fit, depth=3)
        errors, levels = fit.held_out_errors() / sizes, np.log(sizes)

        count, outcomes = min(MAX_SCENARIOS, history.max_scenarios), range(targets.shape[1])
        groups = [[outcome] for outcome in outcomes] if history.separable else [list(outcomes)]
        grids, pools = zip(
            *(
                _pools(errors[:, group], sizes[:, group], levels[:, group].mean(axis=1), count)
                for group in groups
            ),
            strict=True,
        )
        return PredictionWithErrors(fit.predictor, sizer, np.array(grids), np.dstack(pools), shift)


def _pools(errors: Floats, sizes: Floats, levels: Floats, count: int) -> tuple[Floats, Floats]:
    """A grid of log error sizes, and at each point `count` errors like those of rows near it."""
    order = principal_ranking(errors * np.median(sizes, axis=0))
    errors, levels = errors[order], levels[order]
    low, high = np.quantile(levels, [0.02, 0.98])
    grid = np.linspace(low, high, POOLS)
    pools, nearest = [], min(NEAREST, len(levels) - 1)
    for level in grid:
        distances = np.abs(levels - level)
        bandwidth = max(BANDWIDTH, np.partition(distances, nearest)[nearest])
        mass = np.cumsum(np.exp(-0.5 * (distances / bandwidth) ** 2))
        pools.append(errors[np.searchsorted(mass, (np.arange(count) + 0.5) / count * mass[-1])])
    return grid, np.array(pools)


@storable("prediction_with_errors")
@dataclass(frozen=True)
class PredictionWithErrors:
    centre: Predictor
    log_size: Predictor
    grids: Floats
    """(1 or outcomes, pools): the log size that each pool of errors belongs to."""
    pools: Floats
    """(pools, scenarios, outcomes)"""
    shift: Floats | None
    """If set, all of the above is about log(outcome + shift)."""
    largest_log: float = 30.0
    """Logarithms are cut to this, so that a far context cannot overflow."""

    def scenarios(self, features: Floats) -> Scenarios:
        centres, log_sizes = self.centre.predict(features), self.log_size.predict(features)
        values = _spread_out(centres, log_sizes, self.grids, self.pools)
        if self.shift is not None:
            values = np.exp(np.minimum(values, self.largest_log)) - self.shift
        return Scenarios.equally_likely(values)


@jit
def _spread_out(centres: Floats, log_sizes: Floats, grids: Floats, pools: Floats) -> Floats:
    contexts, outcomes = centres.shape
    values = np.empty((contexts, pools.shape[1], outcomes))
    for context in range(contexts):
        shared = log_sizes[context].mean()
        for outcome in range(outcomes):
            log_size = log_sizes[context, outcome]
            grid, level = (grids[outcome], log_size) if len(grids) > 1 else (grids[0], shared)
            pool, size = 0, np.exp(log_size)
            while pool + 1 < len(grid) and 2 * level > grid[pool] + grid[pool + 1]:
                pool += 1
            for scenario in range(pools.shape[1]):
                error = size * pools[pool, scenario, outcome]
                values[context, scenario, outcome] = centres[context, outcome] + error
    return values
