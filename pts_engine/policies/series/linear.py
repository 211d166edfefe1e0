"""A linear regression on the few features that clearly matter. It suits short histories."""

from dataclasses import dataclass

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.policies.series.regressors import LinearModel
from pts_engine.policies.series.validation import Validated, forward_splits
from pts_engine.rows import BASELINE
from pts_engine.support.arrays import Floats, spread

MOST_FEATURES = 40
"""It bounds the time of the search. The features are so alike that the criterion stops sooner."""
HUBER_BEND = 6.0
"""Errors beyond this many times the mean one count by their size, and not by their square."""


@dataclass(frozen=True)
class StepwiseRegression:
    """Forward selection under the risk inflation criterion of Foster and George (1994)."""

    def fit(self, history: History) -> Validated:
        features, targets, weights = history.features, history.outcomes[:, 0], history.row_weights
        splits, baseline = forward_splits(history), history.names.index(BASELINE)

        def regress(count: int) -> LinearModel:
            return _regress(features[:count], targets[:count], weights[:count], baseline)

        predictions = [regress(len(earlier)).predict(features[later]) for earlier, later in splits]
        rows = np.concatenate([later for _, later in splits])
        return Validated(regress(len(history)), rows, np.concatenate(predictions))


def _regress(features: Floats, targets: Floats, weights: Floats, baseline: int) -> LinearModel:
    """Without evidence, the answer is the feature `baseline`."""
    sample = features[:: len(features) // 5000 + 1]
    low, high = np.quantile(sample, [0.002, 0.998], axis=0)
    flag = high == low
    low, high = np.where(flag, features.min(0), low), np.where(flag, features.max(0), high)
    lower, upper = low - (high - low) / 2, high + (high - low) / 2
    lower[baseline], upper[baseline] = -np.inf, np.inf
    table = np.empty((len(features), features.shape[1] + 1))  # It is large, so it changes in place.
    features.clip(lower, upper, out=table[:, :-1])
    table[:, -1] = targets = targets - table[:, baseline]

    errors = np.abs(targets - np.median(targets))
    bend = HUBER_BEND * np.average(errors, weights=weights) + 1e-12
    weights = weights * np.minimum(1, bend / (errors + 1e-300))
    weights = weights / weights.sum()
    means = weights @ table
    sizes = np.concatenate([spread(table[:, at : at + 8]) for at in range(0, len(means), 8)])
    table -= means
    table /= sizes
    table *= np.sqrt(weights)[:, None]
    chosen = _select(table.T @ table, effective_rows=1 / (weights @ weights))

    slopes = np.zeros(features.shape[1])
    if chosen:
        fitted = np.linalg.lstsq(table[:, chosen], table[:, -1], rcond=1e-8)[0]
        slopes[chosen] = fitted * sizes[-1] / sizes[chosen]
    level = float(means[-1] - slopes @ means[:-1])
    slopes[baseline] += 1
    used = np.flatnonzero(slopes)
    return LinearModel(used, lower[used], upper[used], slopes[used], level)


def _select(gram: Floats, effective_rows: float) -> list[int]:
    """`gram` has the features' cross products, and the target's last."""
    chosen: list[int] = []
    while len(chosen) < min(MOST_FEATURES, effective_rows / 5):
        left = gram.diagonal()[:-1]
        gains = np.where(left > 1e-4, gram[-1, :-1] ** 2 / np.maximum(left, 1e-4), 0)
        best = int(gains.argmax())
        noise = (gram[-1, -1] - gains[best]) / max(effective_rows - len(chosen) - 2, 1)
        if gains[best] <= 2 * np.log(len(gram)) * noise + 1e-12:
            break
        chosen.append(best)
        gram = gram - np.outer(gram[best], gram[best]) / gram[best, best]
    return chosen
