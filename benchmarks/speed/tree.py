"""One policy tree against pystreed's exact solver, on real cost tables and the same thresholds."""

import time

import numpy as np

from pts_engine import example_problem, generate, train
from pts_engine.generators.paper import OUTCOMES
from pts_engine.selection.tree import PolicyTree, TreeSettings
from pts_engine.support.arrays import Floats
from pts_engine.support.binning import Binned

ROWS, DEPTH = 5000, 3
SETTINGS = {
    "default": TreeSettings(DEPTH),
    "local search alone": TreeSettings(DEPTH, exact_if_cheaper=False),
}


def against_exact() -> None:
    from pystreed import STreeDInstanceCostSensitiveClassifier

    for name, seed in [(name, seed) for name in ("newsvendor", "shipment") for seed in (0, 1)]:
        features, costs = _cost_table(name, seed)
        thresholds, rows = Binned.of(features).thresholds, np.arange(ROWS)
        answers = (features[:, :, None] > thresholds)[:, np.isfinite(thresholds)].astype(int)
        started = time.perf_counter()
        exact = STreeDInstanceCostSensitiveClassifier(max_depth=DEPTH).fit(answers, costs)
        theirs = time.perf_counter() - started
        single = costs.mean(axis=0).min()
        most = single - costs[rows, exact.predict(answers)].mean()
        print(f"{name}, table {seed}, {answers.shape[1]} thresholds: pystreed {theirs:.2f} s")

        for label, settings in SETTINGS.items():
            PolicyTree.fit(Binned.of(features), costs, settings, seed)  # Loads the compiled code.
            started = time.perf_counter()
            tree = PolicyTree.fit(Binned.of(features), costs, settings, seed)
            ours = time.perf_counter() - started
            gain = single - costs[rows, tree.predict(features)].mean()
            print(
                f"  {label}: {ours:.3f} s, {theirs / ours:.0f}x faster (target 10x), "
                f"with {gain / most:.2%} of the gain (target 99%)",
                flush=True,
            )


def _cost_table(name: str, seed: int) -> tuple[Floats, Floats]:
    """The paper's six policies, fitted on a thousand other rows. Each row's least cost is zero."""
    model = train(
        generate(name, 1000, 100 + seed), example_problem(name), method={"preset": "paper"}
    )
    table, solver = generate(name, ROWS, seed), model.solver(None, None)
    columns = []
    for policy in model.policies:
        decisions = [list(a.decision.values()) for a in model.prescribe_many(table, policy=policy)]
        columns.append(solver.costs(np.array(decisions), table[OUTCOMES].to_numpy()))
    costs = np.column_stack(columns)
    return table.drop(columns=OUTCOMES).to_numpy(float), costs - costs.min(axis=1, keepdims=True)
