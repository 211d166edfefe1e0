"""From a held-out cost table to the trees that vote."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from pts_engine.arrays import Floats, Ints
from pts_engine.binning import Binned
from pts_engine.method import Method
from pts_engine.parallel import Runner, seed_for
from pts_engine.selection.tree import PolicyTree, TreeSettings
from pts_engine.selection.vote import Vote

TUNING_STARTS = 2
FINAL_STARTS = 6


@dataclass(frozen=True)
class CostTable:
    features: Floats
    costs: Floats
    """(rows, policies): each row's cost under policies fitted without it."""
    folds: Ints

    @cached_property
    def binned(self) -> Binned:
        return Binned.of(self.features)


@dataclass(frozen=True)
class Selection:
    vote: Vote
    settings: TreeSettings
    held_out_choices: Ints
    """For each row of the cost table, the policy chosen by trees that never saw the row."""


def fold_wise(table: CostTable, method: Method, run: Runner) -> Selection:
    """Algorithm 1: `repeats` trees on each fold's own cost table."""
    folds = range(method.folds)
    candidates = _candidates(table, method)
    losses = run.spanning(run.start, run.start)(
        (_validation_losses, table, fold, candidates, method.seed) for fold in folds
    )
    settings = candidates[np.sum(losses, axis=0).argmin()]
    by_fold = run((_fold_trees, table, fold, settings, method) for fold in folds)

    def vote_of(groups: list[list[PolicyTree]]) -> Vote:
        trees = tuple(tree for group in groups for tree in group)
        return Vote(trees, table.costs.shape[1], method.seed)

    choices = np.empty(len(table.costs), dtype=np.int64)
    for fold in folds:
        own = table.folds == fold
        choices[own] = vote_of(by_fold[:fold] + by_fold[fold + 1 :]).hold(table.features[own])[0]
    return Selection(vote_of(by_fold), settings, choices)


def _candidates(table: CostTable, method: Method) -> list[TreeSettings]:
    """The settings to validate, simplest first so that it wins a tie."""
    rows = len(table.costs) // method.folds
    # About the standard error of a fold's mean difference between the two best policies.
    ranked = np.argsort(table.costs.mean(axis=0))[:2]
    error = np.std(table.costs[:, ranked[0]] - table.costs[:, ranked[-1]]) / np.sqrt(rows)
    depths = [1, 2, 3] if method.max_depth is None else [method.max_depth]
    leaves = [rows // 6 + 1, rows // 20 + 1] if method.min_leaf is None else [method.min_leaf]
    penalties = (
        [3 * error, error, error / 4] if method.split_penalty is None else [method.split_penalty]
    )
    return [
        TreeSettings(depth, leaf, float(penalty), FINAL_STARTS)
        for depth, leaf, penalty in product(depths, leaves, penalties)
    ]


def _validation_losses(
    table: CostTable, fold: int, candidates: list[TreeSettings], seed: int
) -> list[float]:
    """For each setting, what a tree grown on one fold costs on the others."""
    own, others = np.flatnonzero(table.folds == fold), np.flatnonzero(table.folds != fold)
    binned, costs, features = table.binned.take(own), table.costs[own], table.features[others]
    losses = []
    for settings in candidates:
        quick = replace(settings, starts=TUNING_STARTS)
        tree = PolicyTree.fit(binned, costs, quick, seed_for(seed, "tuning", fold))
        losses.append(float(table.costs[others, tree.predict(features)].sum()))
    return losses


def _fold_trees(
    table: CostTable, fold: int, settings: TreeSettings, method: Method
) -> list[PolicyTree]:
    rows = np.flatnonzero(table.folds == fold)
    binned, costs = table.binned.take(rows), table.costs[rows]
    return [
        PolicyTree.fit(binned, costs, settings, seed_for(method.seed, "tree", fold, repeat))
        for repeat in range(method.repeats)
    ]
