"""What goes into selection, and what comes out."""

from dataclasses import dataclass

import numpy as np

from pts_engine.selection.tree import PolicyTree, TreeSettings
from pts_engine.selection.vote import Vote
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.binning import Binned
from pts_engine.support.uncertainty import Timing, standard_error


@dataclass(frozen=True)
class CostTable:
    features: Floats
    binned: Binned
    costs: Floats
    """(rows, policies): each row's cost under policies fitted without it."""
    folds: Ints
    timing: Timing

    def __len__(self) -> int:
        return len(self.costs)

    def take(self, rows: Ints) -> "CostTable":
        return CostTable(
            self.features[rows],
            self.binned.take(rows),
            self.costs[rows],
            self.folds[rows],
            self.timing if isinstance(self.timing, bool) else self.timing[rows],
        )

    def split(self, fold: int) -> tuple["CostTable", "CostTable"]:
        """A fold's rows, and the others."""
        in_fold = self.folds == fold
        return self.take(in_fold.nonzero()[0]), self.take((~in_fold).nonzero()[0])

    def grow(self, settings: TreeSettings, seed: int) -> PolicyTree:
        return PolicyTree.fit(self.binned, self.costs, settings, seed)

    def costs_under(self, tree: PolicyTree) -> Floats:
        return np.take_along_axis(self.costs, tree.predict(self.features)[:, None], axis=1)[:, 0]

    def penalty_scale(self) -> float:
        """The standard error of the mean difference between the two best policies."""
        ranked = self.costs.mean(axis=0).argsort()[:2]
        return float(
            standard_error(self.costs[:, ranked[0]] - self.costs[:, ranked[-1]], self.timing)
        )


@dataclass(frozen=True)
class Selection:
    vote: Vote
    settings: TreeSettings
    held_out_choices: Ints
    """For each reported row of the cost table, the policy chosen by trees that never saw it."""
