"""The ensemble of `auto`: trees bagged over all held-out rows, that split only on strong evidence.

A tree that sees one fold overfits it, and even the best policy overall is partly luck. So policies
that are hard to get wrong have a head start, and splits must pay on folds that they never saw.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pts_engine.method import Method
from pts_engine.selection.cost_table import CostTable, Selection
from pts_engine.selection.tree import TreeSettings
from pts_engine.selection.vote import Vote
from pts_engine.support.parallel import Runner, seed_for
from pts_engine.support.uncertainty import standard_error

# Two levels can pair two conditions, and are often cheap to search exactly. Few starts are enough
# for the local search, since the vote averages many trees.
DEPTH, STARTS = 2, 3
# Any other policy must beat the best safe one by this many standard errors of their difference,
# since the best of many policies is partly lucky.
HEAD_START = 1.0
# The penalties per split that are tried, in standard errors of the two best policies' difference.
# The largest comes first, so that it wins a tie.
PENALTIES = (4.0, 1.5, 0.5)
# Trees split only if that gains this many standard errors on folds that they were not grown on.
# Less would let noise split them, and more would miss real gains on short tables.
EVIDENCE = 1.5
# A tree needs no more rows than this, and the time would grow with them.
MOST_ROWS_PER_TREE = 20_000


def select_bagged(table: CostTable, method: Method, run: Runner, safe: Sequence[int]) -> Selection:
    """`safe` lists the policies with a head start.

    Each fold's rows are then judged by a smaller ensemble, tuned and grown without them.
    """
    halves = [table.split(fold) for fold in range(method.folds)]
    (vote, settings), *others = run(
        [
            (_ensemble, table, method, safe, method.folds * method.repeats),
            *((_ensemble, rest, method, safe, method.repeats) for _, rest in halves),
        ]
    )
    choices = np.full(len(table), -1)
    for fold, ((held_out, _), (without, _)) in enumerate(zip(halves, others, strict=True)):
        choices[table.folds == fold] = without.predict(held_out.features)[0]
    return Selection(vote, settings, choices)


def _ensemble(
    table: CostTable, method: Method, safe: Sequence[int], size: int
) -> tuple[Vote, TreeSettings]:
    table = _with_head_start(table, safe)
    settings = _validated_settings(table, method)
    random = np.random.default_rng(seed_for(method.seed, "bags"))
    bags = (
        random.integers(len(table), size=min(len(table), MOST_ROWS_PER_TREE)) for _ in range(size)
    )
    trees = tuple(
        table.take(bag).grow(settings, seed_for(method.seed, "tree", at))
        for at, bag in enumerate(bags)
    )
    return Vote(trees, table.costs.shape[1], method.seed), settings


def _with_head_start(table: CostTable, safe: Sequence[int]) -> CostTable:
    if not safe:
        return table
    best = min(safe, key=lambda policy: table.costs[:, policy].mean())
    handicaps = HEAD_START * standard_error(table.costs - table.costs[:, [best]], table.timing)
    handicaps[list(safe)] = 0
    return replace(table, costs=table.costs + handicaps)


def _validated_settings(table: CostTable, method: Method) -> TreeSettings:
    """The penalty that does best on unseen folds, or no splits unless that clearly beats them."""
    depth = DEPTH if method.max_depth is None else method.max_depth
    settings = TreeSettings(depth, method.min_leaf or max(len(table) // 50, 10), starts=STARTS)
    if method.split_penalty is not None:
        return replace(settings, split_penalty=method.split_penalty)
    halves = [table.split(fold) for fold in np.unique(table.folds)]
    best = unsplit = replace(settings, max_depth=0)
    if len(halves) < 2:
        return best

    def held_out_costs(candidate: TreeSettings) -> np.ndarray:
        seed = seed_for(method.seed, "tuning")
        return np.concatenate(
            [held_out.costs_under(rest.grow(candidate, seed)) for held_out, rest in halves]
        )

    plain, most = held_out_costs(unsplit), 0.0
    for penalty in PENALTIES:
        candidate = replace(settings, split_penalty=penalty * table.penalty_scale())
        gains = plain - held_out_costs(candidate)
        if gains.mean() > max(most, EVIDENCE * float(standard_error(gains, table.timing))):
            best, most = candidate, gains.mean()
    return best
