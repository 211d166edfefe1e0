"""A ridge regression on a piecewise linear function of each feature, with a trend in time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pts_engine.arrays import Floats, Ints
from pts_engine.jit import jit
from pts_engine.packing import storable
from pts_engine.policies.protocol import History
from pts_engine.policies.regression.cross_fit import CrossFit

PENALTIES = np.geomspace(0.1, 1e4, 11)
# A feature with at most this many values gets a knot at each; any other gets `PIECES` pieces.
FEW_VALUES = 31
PIECES = 6
# How much larger the prior expects a whole slope, or a trend, to be than one piece's rise.
SLOPE_SCALE, TREND_SCALE = 3.0, 10.0


@dataclass(frozen=True)
class Additive:
    def improve(self, fit: CrossFit) -> "Ramps":
        columns, starts, stops, scales = map(np.array, zip(*_ramps(fit.history), strict=True))
        basis = (fit.history.features[:, columns].clip(starts, stops) - starts) * scales
        folds = range(len(fit.residuals))
        paths = [
            _ridge_path(basis[fit.folds != k], fit.residuals[k, fit.folds != k]) for k in folds
        ]
        losses = sum(
            np.square(
                basis[fit.folds == k] @ slopes + levels - fit.residuals[k, fit.folds == k]
            ).sum(axis=1)
            for k, (slopes, levels) in enumerate(paths)
        )
        best, targets = np.argmin(losses, axis=0), np.arange(fit.targets.shape[1])
        slopes = np.array([path[best, :, targets].T for path, _ in paths])
        levels = np.array([path[best, :, targets].T for _, path in paths])
        fit.residuals -= basis @ slopes + levels
        return Ramps(
            columns, starts, stops, slopes.mean(axis=0) * scales[:, None], levels.mean(axis=0)[0]
        )


def _ramps(history: History) -> Iterator[tuple[int, float, float, float]]:
    """Each ramp's feature, its two ends, and its rise per unit."""
    for column, cells in enumerate(history.features.T):
        knots = np.unique(cells)
        span = float(knots[-1] - knots[0]) or 1.0
        if column == history.time:
            # The trend carries on for as long again as it was seen, and then levels off.
            yield column, knots[0], knots[-1] + span, TREND_SCALE / span
            continue
        yield column, knots[0], knots[-1], SLOPE_SCALE / span
        if len(knots) > FEW_VALUES:
            knots = np.unique(np.quantile(cells, np.linspace(0, 1, PIECES + 1)))
        for start, stop in pairwise(knots if len(knots) > 2 else []):
            yield column, start, stop, np.sqrt(min(PIECES / (len(knots) - 1), 1)) / (stop - start)


def _ridge_path(basis: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Slopes (penalties, ramps, targets) and levels (penalties, 1, targets)."""
    centre = basis.mean(axis=0)
    centred = basis - centre
    strengths, directions = np.linalg.eigh(centred.T @ centred)
    pulls = directions.T @ (centred.T @ targets)
    slopes = directions @ (pulls / (strengths + PENALTIES[:, None])[:, :, None])
    return slopes, targets.mean(axis=0) - centre[None] @ slopes


@storable("ramps")
@dataclass(frozen=True)
class Ramps:
    """`level` plus a sum of ramps, each rising with one feature from its start to its stop."""

    columns: Ints
    starts: Floats
    stops: Floats
    slopes: Floats
    level: Floats

    def add_to(self, totals: Floats, features: Floats) -> None:
        _add_ramps(totals, features, self.columns, self.starts, self.stops, self.slopes, self.level)


@jit
def _add_ramps(
    totals: Floats,
    features: Floats,
    columns: Ints,
    starts: Floats,
    stops: Floats,
    slopes: Floats,
    level: Floats,
) -> None:
    for row in range(len(features)):
        for target in range(len(level)):
            totals[row, target] += level[target]
        for ramp, column in enumerate(columns):
            rise = min(features[row, column], stops[ramp]) - starts[ramp]
            for target in range(len(level) if rise > 0 else 0):
                totals[row, target] += rise * slopes[ramp, target]
