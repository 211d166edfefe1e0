"""Which rows are held out, and which the policies learn from in their absence."""

from dataclasses import dataclass

import numpy as np

from pts_engine.method import Method
from pts_engine.support.arrays import Bools, Ints
from pts_engine.support.parallel import seed_for

# The share of a history that is never held out, since the first fold has to learn from something.
FIRST_TRAINING_SHARE = 0.4
# A blind spot's rows are cut into this many stretches, and every third one is held out.
STRETCHES = 24


@dataclass(frozen=True)
class Fold:
    training: Ints
    held_out: Ints
    reported: bool = True
    """Whether its costs are a fair forecast, or only evidence for the selection."""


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


def blind_spot_folds(forward: list[Fold]) -> list[Fold]:
    """Forward folds never score the first rows, and never learn from the last ones.

    A covariate that matters only there, such as last winter's snow or a new promotion, would look
    useless. So these hold out stretches of each end, and learn from the rows around and before.
    """
    folds = []
    for end in (forward[0].training, forward[-1].held_out):
        stretch = np.arange(len(end)) * min(STRETCHES, len(end)) // len(end)
        if len(held_out := end[stretch % 3 == 1]):
            folds.append(
                Fold(np.setdiff1d(np.arange(end[-1] + 1), held_out), held_out, reported=False)
            )
    return folds


def held_out_rows(folds: list[Fold]) -> tuple[Ints, Ints, Bools]:
    """The folds' held-out rows, one after another; the fold of each; and whether it is reported.

    A row that is held out twice counts to its first fold, so that no tree that judges it saw it.
    """
    rows, sizes = np.concatenate([f.held_out for f in folds]), [len(f.held_out) for f in folds]
    _, first, again = np.unique(rows, return_index=True, return_inverse=True)
    fold_of = np.repeat(np.arange(len(folds)), sizes)[first][again]
    return rows, fold_of, np.repeat([fold.reported for fold in folds], sizes)
