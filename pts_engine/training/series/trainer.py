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
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.policies.series.library import RULE, SAFE
from pts_engine.problems.parameters import Instances
from pts_engine.selection.cost_table import CostTable, Selection
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.binning import Binned
from pts_engine.support.parallel import Runner
from pts_engine.training.budget import Allowance, reading_share
from pts_engine.training.fitting import left_out_warnings
from pts_engine.training.selecting import examples_of, select
from pts_engine.training.series.lines import TrainingLines, fit_policies
from pts_engine.training.series.plan import SeriesPlan
from pts_engine.training.series.sampling import draw_sample


def train_series(
    plan: SeriesPlan, run: Runner, allowance: Allowance
) -> tuple[Fitted, Report, Selection]:
    plan = replace(plan, solver=plan.solver.prepared_for(np.nan_to_num(plan.typical.outcomes)))
    sample = draw_sample(plan, run.within(0, 0.02 + 0.3 * reading_share(plan.size)))
    run = run.within(0.02 + 0.3 * reading_share(plan.size), 1)
    lines, rows = TrainingLines.of(plan, sample.lines), sample.held_out
    *by_fold, final = fit_policies(plan, lines, sample, run.within(0, 0.7), allowance.fitting_ends)
    judge = Judge.of(plan.solver, with_estimated_demand(rows, lines.referee))
    folds = np.searchsorted(plan.starts, rows.periods, side="right") - 1
    routed = {name: Routed([f[name] for f in by_fold], rows.features, folds) for name in final}
    judge = judge.refereed_by(routed)

    names = [name for name in plan.library if name in final]
    width = len(plan.state.featurizer.vote_names)
    cover, alone = _on_their_own(judge)
    results = alone.results(routed, run.within(0.7, 0.8))
    costs = np.column_stack([results[name].costs for name in names])
    if plan.method.preset == "auto" and plan.method.policies is None:
        # SAA follows neither a shift nor a yearly peak, and held-out rows may hold none to show it.
        costs[:, names.index("saa")] = costs.max(axis=1)
    features = np.ascontiguousarray(rows.features[:, :width])
    used, folds_used = np.unique(folds, return_inverse=True)
    selection = select(
        CostTable(features, Binned.of(features), costs, folds_used, rows.periods),
        plan.method.model_copy(update={"folds": len(used)}),
        run.within(0.8, 0.88),
        [at for at, name in enumerate(names) if name in SAFE],
    )

    chosen = selection.held_out_choices
    if alone is judge:
        results[META] = Result(of_choices([results[name].realised for name in names], chosen))
    else:
        routed[META] = _voted(by_fold, names, rows.features, folds, chosen)
        results = judge.results(routed, run.within(0.88, 1))
    warnings = [*plan.warnings, *left_out_warnings(plan.library, names), *sample.warnings]
    scores, risk = judge.scores(results, chosen, cover), plan.solver.problem.aversion
    scores = replace(scores, share=sample.share)
    report = series_report(scores, plan.state, names, risk, cover, "forward_in_time", warnings)
    fitted = Fitted(
        program=plan.solver.program,
        bases=plan.solver.bases,
        encoder=plan.state.featurizer.vote_encoder(),
        policies={name: final[name] for name in names},
        vote=selection.vote,
        baseline=final["saa"],
        examples=examples_of(features),
        series=sample.tail,
        rule=cover or final[RULE],
        referee=lines.referee,
    )
    return fitted, report, selection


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
