"""One policy tree against pystreed's exact solver, on real cost tables and the same thresholds."""

import time
from itertools import product

import numpy as np

from pts_engine import example_problem, generate, train
from pts_engine.generators.paper import OUTCOMES
from pts_engine.model import decider_of
from pts_engine.selection import bagged, fold_wise
from pts_engine.selection.tree import PolicyTree, TreeSettings
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.binning import Binned

ROWS = 5000
# Each preset's deepest tree, unless `max_depth` is set.
SETTINGS = {
    "auto": TreeSettings(bagged.DEPTH, starts=bagged.STARTS),
    "paper": TreeSettings(
        max(fold_wise.DEPTHS), starts=fold_wise.FINAL_STARTS, exact_if_cheaper=False
    ),
}
SEEDS = 10


def against_exact() -> None:
    for name, table in product(("newsvendor", "shipment"), (0, 1)):
        features, costs = _cost_table(name, table)
        for preset, settings in SETTINGS.items():
            theirs, most = _exact_gain(features, costs, settings.max_depth)
            runs = [_our_gain(features, costs, settings, seed) for seed in range(SEEDS)]
            seconds, gains = np.transpose(runs)
            ours, shares = np.median(seconds), gains / most
            print(
                f"{name}, table {table}, {preset}: {1e3 * ours:.0f} ms against {1e3 * theirs:.0f} "
                f"ms, {theirs / ours:.0f}x faster, with {shares.mean():.1%} of the optimal gain "
                f"({shares.min():.1%} to {shares.max():.1%})",
                flush=True,
            )


def _exact_gain(features: Floats, costs: Floats, depth: int) -> tuple[float, float]:
    from pystreed import STreeDInstanceCostSensitiveClassifier

    thresholds = Binned.of(features).thresholds
    answers = (features[:, :, None] > thresholds)[:, np.isfinite(thresholds)].astype(int)
    started = time.perf_counter()
    tree = STreeDInstanceCostSensitiveClassifier(max_depth=depth).fit(answers, costs)
    return time.perf_counter() - started, _gain(costs, tree.predict(answers))


def _our_gain(
    features: Floats, costs: Floats, settings: TreeSettings, seed: int
) -> tuple[float, float]:
    started = time.perf_counter()
    tree = PolicyTree.fit(Binned.of(features), costs, settings, seed)
    return time.perf_counter() - started, _gain(costs, tree.predict(features))


def _gain(costs: Floats, chosen: Ints) -> float:
    """Over the best single policy."""
    return float(costs.mean(axis=0).min() - costs[np.arange(len(costs)), chosen].mean())


def _cost_table(name: str, seed: int) -> tuple[Floats, Floats]:
    """The paper's six policies, fitted on a thousand other rows. Each row's least cost is zero."""
    model = train(
        generate(name, 1000, 100 + seed), example_problem(name), method={"preset": "paper"}
    )
    table, solver = generate(name, ROWS, seed), decider_of(model).solver
    columns = []
    for policy in model.policies:
        decisions = [list(a.decision.values()) for a in model.prescribe_many(table, policy=policy)]
        columns.append(solver.costs(np.array(decisions), table[OUTCOMES].to_numpy()))
    costs = np.column_stack(columns)
    return table.drop(columns=OUTCOMES).to_numpy(float), costs - costs.min(axis=1, keepdims=True)
