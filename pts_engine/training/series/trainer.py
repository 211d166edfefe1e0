"""Algorithm 1 of the paper for series: folds are stretches of periods, and rows span all series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pts_engine.deciding.contexts import Routed
from pts_engine.deciding.fitted import Fitted
from pts_engine.evaluation.report import Report
from pts_engine.evaluation.scoring import of_choices
from pts_engine.evaluation.series import Judge, with_estimated_demand
from pts_engine.evaluation.series_report import META, Result, series_report
from pts_engine.features.series.reader import SeriesRows, SeriesState
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.policies.series.library import RULE, SAFE, is_built_in
from pts_engine.problems.parameters import Instances
from pts_engine.selection.cost_table import CostTable, Selection
from pts_engine.support.arrays import Floats, Ints, number_rows
from pts_engine.support.binning import Binned
from pts_engine.support.parallel import Runner, seed_for
from pts_engine.training.budget import Allowance, haste
from pts_engine.training.fitting import left_out_warnings
from pts_engine.training.selecting import examples_of, select
from pts_engine.training.series.lines import TrainingLines, fit_policies
from pts_engine.training.series.plan import SeriesPlan

# The most lines that are held out: with the built-in policies on orders; with others; and where
# every row takes a general solver.
MOST_HELD_OUT, MOST_FOR_OTHERS, MOST_FOR_HIGHS = 120_000, 6_000, 600
MOST_HELD_OUT_ROWS = 60_000
KEPT_CELLS = 150_000
"""A model keeps the periods that its features read, or all of a panel as small as this."""


def train_series(
    plan: SeriesPlan, run: Runner, allowance: Allowance
) -> tuple[Fitted, Report, Selection]:
    plan = replace(plan, solver=plan.solver.prepared_for(np.nan_to_num(plan.rows.outcomes)))
    lines = TrainingLines.of(plan)
    *by_fold, final = fit_policies(plan, lines, run.spanning(0.05, 0.7), allowance.fitting_ends)
    rows, sampled = _held_out(plan)
    judge = Judge.of(plan.solver, with_estimated_demand(rows, lines.referee))
    folds = np.searchsorted(plan.starts, rows.periods, side="right") - 1
    routed = {name: Routed([f[name] for f in by_fold], rows.features, folds) for name in final}
    judge = judge.refereed_by(routed)

    names = [name for name in plan.library if name in final]
    width = len(plan.reader.state.featurizer.vote_names)
    cover, alone = _on_their_own(judge)
    results = alone.results(routed, run.spanning(0.7, 0.8))
    costs = np.column_stack([results[name].costs for name in names])
    if plan.method.preset == "auto" and plan.method.policies is None:
        # SAA follows neither a shift nor a yearly peak, and held-out rows may hold none to show it.
        costs[:, names.index("saa")] = costs.max(axis=1)
    features = np.ascontiguousarray(rows.features[:, :width])
    used, folds_used = np.unique(folds, return_inverse=True)
    selection = select(
        CostTable(features, Binned.of(features), costs, folds_used, rows.periods),
        plan.method.model_copy(update={"folds": len(used)}),
        run.spanning(0.8, 0.88),
        [at for at, name in enumerate(names) if name in SAFE],
    )

    chosen = selection.held_out_choices
    if alone is judge:
        results[META] = Result(of_choices([results[name].realised for name in names], chosen))
    else:
        routed[META] = _voted(by_fold, names, rows.features, folds, chosen)
        results = judge.results(routed, run.spanning(0.88, 1))
    warnings = [*plan.warnings, *left_out_warnings(plan.library, names), *sampled]
    scores, risk = judge.scores(results, chosen, cover), plan.solver.problem.aversion
    report = series_report(
        scores, plan.reader.state, names, risk, cover, "forward_in_time", warnings
    )
    fitted = Fitted(
        program=plan.solver.program,
        bases=plan.solver.bases,
        encoder=plan.reader.state.featurizer.vote_encoder(),
        policies={name: final[name] for name in names},
        vote=selection.vote,
        baseline=final["saa"],
        examples=examples_of(features),
        series=_tail(plan.reader.state),
        rule=cover or final[RULE],
        referee=lines.referee,
    )
    return fitted, report, selection


def _held_out(plan: SeriesPlan) -> tuple[SeriesRows, list[str]]:
    """The folds' rows with their features, and a warning if they are a sample."""
    rows = plan.rows.take(np.flatnonzero(plan.rows.periods >= plan.starts[0]))
    most = MOST_HELD_OUT if all(map(is_built_in, plan.library.values())) else MOST_FOR_OTHERS
    most = min(most // (plan.steps * rows.series.shape[1]), MOST_HELD_OUT_ROWS) * (
        1 + (plan.steps > 1)
    )
    most = max(most if plan.solver.has_shortcut else min(most, MOST_FOR_HIGHS), 100)
    most = max(int(most * haste(plan.method)), 100)
    random, said = np.random.default_rng(seed_for(plan.method.seed, "held out")), []
    if (total := len(rows)) > most:
        rows = rows.take(_sample(plan, rows, most, random))
        said.append(f"The figures are from a sample: {len(rows):,} of {total:,} held-out rows.")
    # A period's rows are all asked for at one time, as they may share limits.
    distinct, periods = np.unique(rows.periods, return_inverse=True)
    ahead = random.integers(1, plan.series.horizon + 1, len(distinct))[periods]
    return plan.reader.describe(rows, 1 if plan.steps > 1 else ahead), said


def _sample(plan: SeriesPlan, rows: SeriesRows, most: int, random: np.random.Generator) -> Ints:
    """Whole series, or whole groups of them; and if those are still too long, whole periods."""
    keys = plan.reader.state.panel.keys[rows.series[:, 0]]
    units = number_rows(plan.reader.sharing(keys))[1]
    rank = random.permutation(units.max() + 1)[units]
    kept = np.flatnonzero(rank <= max(np.searchsorted(np.bincount(rank).cumsum(), most) - 1, 0))
    if len(kept) <= most:
        return kept
    periods = np.unique(rows.periods[kept])
    count = max(len(periods) * most // len(kept), min(len(periods), 2 * len(plan.starts)))
    wanted = periods[-count:]  # Stock is carried over, so its periods must follow each other.
    if plan.steps == 1:
        wanted = random.choice(periods, count, replace=False)
    return kept[np.isin(rows.periods[kept], wanted)]


def _on_their_own(judge: Judge) -> tuple[float | None, Judge]:
    """The judge of the cost table, under whom no row's cost depends on another's choice.

    Rows share no limits there, and all policies start a row from the stock that the best
    order-up-to rule had. Also returns that rule's cover.
    """
    rows = judge.rows
    if judge.simulation:
        cover, ledger = judge.simulation.best_order_up_to()
        rows = replace(
            rows, outcomes=judge.simulation.paths(), instances=Instances(ledger.parameters)
        )
        return cover, Judge(judge.simulation.solver, rows, None)
    if rows.instances is None or rows.instances.groups is None:
        return None, judge
    return None, replace(judge, rows=replace(rows, instances=Instances(rows.instances.parameters)))


def _voted(
    by_fold: Sequence[Mapping[str, FittedPolicy]],
    names: Sequence[str],
    features: Floats,
    folds: Ints,
    chosen: Ints,
) -> Routed:
    policies = [fitted[name] for fitted in by_fold for name in names]
    return Routed(policies, features, folds * len(names) + chosen)


def _tail(state: SeriesState) -> SeriesState:
    panel, rhythm = state.panel, state.featurizer.rhythm
    kept = max(rhythm.window + state.horizon, KEPT_CELLS // len(panel.keys))
    first = max(state.trained_until + 1 - kept, panel.first)
    return replace(state, panel=panel.take(np.arange(len(panel.keys)), first, panel.stop))
