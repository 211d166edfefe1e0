"""The paper's ensemble (Algorithm 1): `repeats` trees on each fold's own cost table."""

from dataclasses import replace
from itertools import product

import numpy as np

from pts_engine.method import Method
from pts_engine.selection.cost_table import CostTable, Selection
from pts_engine.selection.tree import PolicyTree, TreeSettings
from pts_engine.selection.vote import Vote
from pts_engine.support.parallel import Runner, seed_for

# Validation picks one. A deeper tree would have too few of one fold's rows in each leaf.
DEPTHS = (1, 2, 3)
# Starts of the local search. The many trees that only compare settings get fewer than those that
# vote, to save time.
TUNING_STARTS = 2
FINAL_STARTS = 6


def select_fold_wise(table: CostTable, method: Method, run: Runner) -> Selection:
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

    choices = np.empty(len(table), dtype=np.int64)
    for fold in folds:
        in_fold, others = table.folds == fold, vote_of(by_fold[:fold] + by_fold[fold + 1 :])
        choices[in_fold] = others.predict(table.features[in_fold])[0]
    return Selection(vote_of(by_fold), settings, choices)


def _candidates(table: CostTable, method: Method) -> list[TreeSettings]:
    """The settings to validate, simplest first so that it wins a tie."""
    rows, error = len(table) // method.folds, table.penalty_scale() * method.folds**0.5
    depths = DEPTHS if method.max_depth is None else [method.max_depth]
    leaves = [rows // 6 + 1, rows // 20 + 1] if method.min_leaf is None else [method.min_leaf]
    penalties = (
        [3 * error, error, error / 4] if method.split_penalty is None else [method.split_penalty]
    )
    return [
        TreeSettings(*each, FINAL_STARTS, exact_if_cheaper=False)
        for each in product(depths, leaves, penalties)
    ]


def _validation_losses(
    table: CostTable, fold: int, candidates: list[TreeSettings], seed: int
) -> list[float]:
    """For each setting, what a tree grown on one fold costs on the others."""
    in_fold, others = table.split(fold)
    trees = (
        in_fold.grow(replace(each, starts=TUNING_STARTS), seed_for(seed, "tuning", fold))
        for each in candidates
    )
    return [float(others.costs_under(tree).sum()) for tree in trees]


def _fold_trees(
    table: CostTable, fold: int, settings: TreeSettings, method: Method
) -> list[PolicyTree]:
    in_fold, _ = table.split(fold)
    return [
        in_fold.grow(settings, seed_for(method.seed, "tree", fold, repeat))
        for repeat in range(method.repeats)
    ]
