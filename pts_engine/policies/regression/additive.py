"""A ridge regression on a piecewise linear function of each feature, with a trend in time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.policies.regression.cross_fit import CrossFit
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints, spread
from pts_engine.support.jit import jit

# Validation picks one, from nearly none to so much that a small table's slopes vanish.
PENALTIES = np.geomspace(0.1, 1e4, 11)
# A feature with few values, up to the days of a month, gets a knot at each. Any other gets `PIECES`
# pieces; more would follow a curve better, and each rest on fewer rows.
FEW_VALUES, PIECES = 31, 6
# How much larger the prior expects a whole slope, or a trend, to be than one piece's rise. So the
# penalty straightens a curve before it flattens it.
SLOPE_SCALE, TREND_SCALE = 3.0, 10.0
# Validation chooses between free curves and nearly straight lines.
BEND_SCALES = (1.0, 0.1)
# The share of a feature's range by which its line carries on. Further out, requests get a warning.
OVERHANG = 0.5


class _Ramp(NamedTuple):
    column: int
    start: float
    stop: float
    scale: float
    """Its rise per unit, which the ridge penalty takes for the size of slope to expect."""
    bends: bool = False
    """Whether it only serves to bend the line of a feature with many values."""


@dataclass(frozen=True)
class Additive:
    compounding: bool = False
    """The targets are logarithms, so a line that is carried too far does more harm."""
    straight: bool = False
    """One line for each feature, and one penalty for all targets: plain ridge regression."""

    def improve(self, fit: CrossFit) -> "Ramps":
        ramps = [
            ramp
            for column, cells in enumerate(fit.history.features.T)
            for ramp in self._ramps(column, cells, fit.history)
        ]
        columns, starts, stops, scales, bends = map(np.array, zip(*ramps, strict=True))
        basis = (fit.history.features[:, columns].clip(starts, stops) - starts) * scales
        paths = [
            _ridge_path(basis[fit.folds != k], residuals[fit.folds != k], bends)
            for k, residuals in enumerate(fit.residuals)
        ]
        losses = sum(
            np.square(
                basis[fit.folds == k] @ slopes + levels - fit.residuals[k, fit.folds == k]
            ).sum(axis=1)
            for k, (slopes, levels) in enumerate(paths)
        )
        if self.straight:
            together = (losses / spread(fit.targets) ** 2).sum(axis=1, keepdims=True)
            losses = np.broadcast_to(together, np.shape(losses))
        best, targets = np.argmin(losses, axis=0), np.arange(fit.targets.shape[1])
        slopes = np.array([path[best, :, targets].T for path, _ in paths])
        levels = np.array([path[best, :, targets].T for _, path in paths])
        fit.residuals -= basis @ slopes + levels
        return Ramps(
            columns, starts, stops, slopes.mean(axis=0) * scales[:, None], levels.mean(axis=0)[0]
        )

    def _ramps(self, column: int, cells: Floats, history: History) -> Iterator[_Ramp]:
        knots = np.unique(cells)
        low, high = knots[0], knots[-1]
        span, many, beyond = float(high - low) or 1.0, len(knots) > FEW_VALUES, 0.0
        if column == history.time:
            # The trend carries on for as long again as it was seen, and then levels off.
            onward = 0 if self.compounding and history.within_a_year else span
            yield _Ramp(column, low, high + onward, TREND_SCALE / span)
            if not history.within_a_year:
                return  # The seasons then bend the line, and bends in time would compete with them.
        else:
            beyond = OVERHANG * span if many and not self.compounding else 0.0
            yield _Ramp(column, low - beyond, high + beyond, SLOPE_SCALE / span)
        if self.straight:
            return
        if many:
            knots = np.unique(np.quantile(cells, np.linspace(0, 1, PIECES + 1)))
        for start, stop in pairwise(knots if len(knots) > 2 else []):
            scale = np.sqrt(min(PIECES / (len(knots) - 1), 1)) / (stop - start)
            ends = start - beyond * (start == low), stop + beyond * (stop == high)
            yield _Ramp(column, *ends, scale, bends=many)


def _ridge_path(basis: Floats, targets: Floats, bends: Bools) -> tuple[Floats, Floats]:
    """Slopes (settings, ramps, targets) and levels (settings, 1, targets)."""
    centre = basis.mean(axis=0)
    paths = []
    for bend in BEND_SCALES if bends.any() else BEND_SCALES[:1]:
        sizes = np.where(bends, bend, 1.0)
        paths.append(sizes[:, None] * _ridge((basis - centre) * sizes, targets))
    slopes = np.concatenate(paths)
    return slopes, targets.mean(axis=0) - centre[None] @ slopes


def _ridge(basis: Floats, targets: Floats) -> Floats:
    """The slopes under each penalty, from the smaller of the centred basis's two Gram matrices."""
    if len(basis) >= basis.shape[1]:
        strengths, directions = np.linalg.eigh(basis.T @ basis)
        pulls = directions.T @ (basis.T @ targets)
    else:
        strengths, rows = np.linalg.eigh(basis @ basis.T)
        directions, pulls = basis.T @ rows, rows.T @ (targets - targets.mean(axis=0))
    slopes: Floats = directions @ (pulls / (strengths + PENALTIES[:, None])[:, :, None])
    return slopes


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
