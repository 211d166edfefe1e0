"""Which rows are held out, and which the policies learn from in their absence."""

from dataclasses import dataclass

import numpy as np

from pts_engine.arrays import Ints
from pts_engine.method import Method
from pts_engine.parallel import seed_for

# The share of a history that is never held out, since the first fold has to learn from something.
FIRST_TRAINING_SHARE = 0.4


@dataclass(frozen=True)
class Fold:
    training: Ints
    held_out: Ints


def random_folds(rows: int, method: Method) -> list[Fold]:
    fold_of = np.random.default_rng(seed_for(method.seed, "folds")).permutation(rows) % method.folds
    return [
        Fold(np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold))
        for fold in range(method.folds)
    ]


def forward_folds(rows: int, method: Method) -> list[Fold]:
    """Successive stretches of rows in time order, each predicted from all that came before it."""
    later = np.arange(round(FIRST_TRAINING_SHARE * rows), rows)
    return [Fold(np.arange(stretch[0]), stretch) for stretch in np.array_split(later, method.folds)]
