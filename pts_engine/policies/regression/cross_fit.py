"""A prediction under construction, with the errors that it makes on rows it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.binning import Binned

# More folds leave each model more rows, and each is one more model to fit and store.
FOLDS = 5
# With several blocks a fold samples the whole history. With many, a row's neighbours give it away.
BLOCKS_PER_FOLD = 5
# The fold at which each round of blocks starts. Were they all alike, a history of five years would
# have all its Decembers in one fold, and no season could be learned.
FIRST_FOLDS = np.array([0, 1, 3, 4, 2])


class Term(Protocol):
    def add_to(self, totals: Floats, features: Floats) -> None: ...


@storable("predictor")
@dataclass(frozen=True)
class Predictor:
    base: Floats
    terms: tuple[Term, ...]

    def predict(self, features: Floats) -> Floats:
        totals = np.empty((len(features), len(self.base)))
        totals[:] = self.base
        for term in self.terms:
            term.add_to(totals, features)
        return totals


class Stage(Protocol):
    def improve(self, fit: "CrossFit") -> Term:
        """Fit a model without each fold, take it from `fit.residuals`, and return their mean."""


class CrossFit:
    def __init__(self, history: History, targets: Floats, stages: Sequence[Stage]) -> None:
        self.history, self.targets = history, targets
        self.random = np.random.default_rng(history.seed)
        self.folds = self._folds()
        # With no stages, the targets are the errors of a prediction that was made elsewhere.
        base = targets.mean(axis=0) if stages else np.zeros(targets.shape[1])
        # (folds, rows, targets): what the models without each fold leave unexplained.
        self.residuals = np.tile(targets - base, (self.folds.max() + 1, 1, 1))
        self.predictor = Predictor(base, tuple(stage.improve(self) for stage in stages))

    @cached_property
    def binned(self) -> Binned:
        return Binned.of(self.history.features)

    def held_out_errors(self) -> Floats:
        errors: Floats = self.residuals[self.folds, np.arange(len(self.folds))]
        return errors

    def _folds(self) -> Ints:
        rows = len(self.history)
        if not self.history.in_time_order:
            return self.random.permutation(rows) % FOLDS
        # Whole stretches are left out, or copying the next day would pass for skill.
        blocks = np.arange(rows) * min(FOLDS * BLOCKS_PER_FOLD, rows) // rows
        folds: Ints = (blocks + FIRST_FOLDS[blocks // FOLDS]) % FOLDS
        return folds
