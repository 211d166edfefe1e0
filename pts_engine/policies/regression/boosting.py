"""Gradient boosting as a stage of a cross-fit, and the model of how large its errors are.

Series use LightGBM. This stage does not, since LightGBM needs a model for each outcome and fold,
and cannot let the outcomes share their splits. That makes it several times slower on short tables.
"""

from dataclasses import dataclass

import numpy as np

from pts_engine.policies.regression.cross_fit import CrossFit, Predictor
from pts_engine.policies.regression.tree_growing import CUT, FEATURE, NEVER, add_trees, boost
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints, spread

# It bounds the time and the model's size, where validation does not stop sooner.
MAX_ROUNDS = 200
# Beyond so many rows the learning rate grows, though not to where a few trees decide all.
SMALL_TABLE, MAX_RATE = 700, 0.35
# Each tree sees this share of the rows, so that the trees differ. On long tables it sees only
# enough rows, or the least share, to save time.
ROW_SHARE, ENOUGH_ROWS, LEAST_SHARE = 0.7, 2500, 0.1
# How far the outcomes learn from each other, along their correlations. That averages out noise; the
# rest lets each learn what it does not share.
SHARING = 0.8


@dataclass(frozen=True)
class Boosting:
    depth: int
    rate: float = 0.1
    ridge: float = 1.0
    """A leaf's value is shrunk as if it had this many more typical rows with no error."""
    patience: int = 12
    reweighted: bool = False
    """Weigh rows by how precise they are, so that noisy contexts do not drown the calm ones."""

    def improve(self, fit: CrossFit) -> "Trees":
        rows, targets = fit.targets.shape
        folds, scale = len(fit.residuals), spread(fit.targets)
        weights = np.ones((rows, targets))
        if self.reweighted:
            weights = (scale / error_sizes(fit, depth=1)[1]) ** 2
            weights /= np.median(weights)
        # More rows bear larger steps, which keeps the number of rounds about the same.
        rate = min(self.rate * max(rows / SMALL_TABLE, 1) ** 0.5, MAX_RATE)
        splits = np.empty((MAX_ROUNDS, folds, self.depth, 2), np.int32)
        leaves = np.empty((MAX_ROUNDS, folds, 2**self.depth, targets))
        fit.residuals /= scale
        rounds = boost(
            np.ascontiguousarray(fit.binned.bins.T), fit.residuals, weights, fit.folds,
            rate * _sharing(fit.targets), splits, leaves, self.patience,
            min(ROW_SHARE, max(ENOUGH_ROWS / rows, LEAST_SHARE)), self.ridge,
            int(fit.random.integers(2**31)),
        )  # fmt: skip
        fit.residuals *= scale

        columns, cuts = splits[:rounds, :, :, FEATURE], splits[:rounds, :, :, CUT]
        thresholds = np.where(cuts == NEVER, np.inf, fit.binned.thresholds[columns, cuts % NEVER])
        return Trees.of(columns, thresholds, leaves[:rounds] * scale / folds)


def error_sizes(fit: CrossFit, depth: int) -> tuple[Predictor, Floats]:
    """A model of the log of the errors' typical size, and that size for each row, held out."""
    errors = np.abs(fit.held_out_errors())
    floor = np.maximum(0.25 * np.median(errors, axis=0), 0.01 * errors.mean(axis=0))
    logs = np.log(errors + floor + 1e-9 * spread(fit.targets))
    sizes = CrossFit(fit.history, logs, [Boosting(depth, rate=0.2, ridge=10.0, patience=6)])
    return sizes.predictor, np.exp(logs - sizes.held_out_errors())


def _sharing(targets: Floats) -> Floats:
    standard = (targets - targets.mean(axis=0)) / spread(targets)
    correlations = standard.T @ standard
    largest = np.linalg.eigvalsh(correlations)[-1] or 1.0
    matrix: Floats = SHARING * correlations / largest + (1 - SHARING) * np.eye(len(correlations))
    return matrix


@storable("oblivious_trees")
@dataclass(frozen=True)
class Trees:
    columns: Ints
    thresholds: Floats
    """(trees, depth)"""
    leaves: Floats
    """(trees, leaves, targets), in single precision."""

    @classmethod
    def of(cls, columns: Ints, thresholds: Floats, leaves: Floats) -> "Trees":
        depth = columns.shape[-1]
        return cls(
            columns.reshape(-1, depth).astype(np.uint32),
            thresholds.reshape(-1, depth).copy(),
            leaves.reshape(-1, *leaves.shape[-2:]).astype(np.float32),
        )

    def add_to(self, totals: Floats, features: Floats) -> None:
        add_trees(totals, features, self.columns, self.thresholds, self.leaves)
