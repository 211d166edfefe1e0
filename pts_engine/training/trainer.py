"""Algorithm 1 of the paper: held-out cost tables, the trees, and a refit on all rows."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.datasets.dataset import Dataset, naming_files
from pts_engine.datasets.folder import Folder
from pts_engine.datasets.query import Query
from pts_engine.deciding.contexts import decide
from pts_engine.deciding.fitted import Fitted
from pts_engine.errors import InputError
from pts_engine.evaluation.report import Report, build_report, with_unmeasured_gain
from pts_engine.evaluation.risk import with_realised
from pts_engine.evaluation.scoring import of_choices
from pts_engine.evaluation.tabular import days_of, with_results
from pts_engine.features.series.settings import Series
from pts_engine.method import Method, parse_method
from pts_engine.model import MetaPolicy
from pts_engine.policies.conformance import require_valid
from pts_engine.policies.library import is_mixture, safe_policies
from pts_engine.policies.protocol import FittedPolicy, History, Policy
from pts_engine.policies.saa import SampleAverage
from pts_engine.policies.thinning import Thinned
from pts_engine.problems import Problem, parse_problem
from pts_engine.selection.cost_table import CostTable, Selection
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.binning import Binned
from pts_engine.support.parallel import Progress, Runner, one_blas_thread
from pts_engine.tables.building import as_table, reshaping_steps
from pts_engine.tables.table import Table
from pts_engine.training.budget import (
    Allowance,
    full_budget,
    phase_ends,
    reading_share,
    thins_mixtures,
)
from pts_engine.training.checking import plan_for
from pts_engine.training.cost_table import HeldOutCosts, Race
from pts_engine.training.fitting import fit_library, fitting_work, left_out_warnings
from pts_engine.training.plan import Plan
from pts_engine.training.selecting import EXAMPLE_ROWS, examples_of, select
from pts_engine.training.series.plan import SeriesPlan
from pts_engine.training.series.trainer import train_series

LATEST_ROWS = 7
LIBRARIES = (
    "prescribe-then-select",
    "numpy",
    "numba",
    "scikit-learn",
    "lightgbm",
    "torch",
    "highspy",
    "pyomo",
)


def train(
    data: pd.DataFrame | Table | Folder | Query | Sequence[Mapping[str, Any]],
    problem: Problem | Mapping[str, Any],
    *,
    covariates: Sequence[str] | None = None,
    time_column: str | None = None,
    series: Series | Mapping[str, Any] | None = None,
    method: Method | Mapping[str, Any] | None = None,
    extra_policies: Mapping[str, Policy] | None = None,
    workers: int = -1,
    progress: Progress | None = None,
) -> MetaPolicy:
    """Fit a library of policies, and the trees that select among them.

    Args:
        data: The history: what was known before each decision, and the outcomes that came.
            With `series`, a folder or a query is read by partitions, and may exceed the memory.
        problem: The decision problem, as its JSON.
        covariates: The columns to learn from. By default, all that are not outcomes and are not
            tied to a number of the problem.
        time_column: The column that puts the rows in time. By default, a lone column of dates.
        series: Says that the table has a row for each series and period, and what names a series.
        method: The preset, and overrides of its choices.
        extra_policies: Policies of your own, by name, to add to the library.
        workers: joblib's `n_jobs`. It never changes the model.
        progress: Is called with the share of the work that is done.

    Returns:
        The fitted model, with its held-out figures in `report`.

    Raises:
        InputError: The table, the problem or a setting cannot be used. The message says why.
        InfeasibleError: A row, which the message names, has no feasible decision.
        SolverError: A solve found no decision within the problem's time limit.
    """
    started = time.time()
    problem, method = parse_problem(problem), parse_method(method)
    source = data if isinstance(data, Dataset) else as_table(data)
    # A dataset's size is not known yet, but it is large enough not to be a table.
    read = reading_share(len(source)) if isinstance(source, Table) else 0.5 * (series is not None)
    run, allowance = Runner(workers, progress), Allowance(method.time_budget, started)
    with one_blas_thread(), naming_files(data):
        settings = covariates, time_column, series, extra_policies
        plan = plan_for(source, problem, method, *settings, run.within(0, read))
        if isinstance(plan, SeriesPlan):
            fitted, report, selection = train_series(plan, run.within(read, 1), allowance)
            rows, digest = plan.size, plan.digest
        else:
            plan = replace(plan, solver=plan.solver.prepared_for(plan.rows.outcomes))
            fitted, report, selection = _carry_out(plan, list(extra_policies or {}), run, allowance)
            rows, digest = len(plan.rows), plan.rows.digest()
    provenance = {
        "rows": rows,
        "data_hash": digest,
        "time_column": plan.time_column,
        "tree_settings": asdict(selection.settings),
        "libraries": {name: version(name) for name in LIBRARIES},
    }
    reshaping = (
        reshaping_steps(source.reshaping if isinstance(source, Table) else source.options) or None
    )
    return MetaPolicy(problem, method, report, provenance, replace(fitted, reshaping=reshaping))


def _carry_out(
    plan: Plan, users_policies: Sequence[str], run: Runner, allowance: Allowance
) -> tuple[Fitted, Report, Selection]:
    method, histories = plan.method, plan.histories()
    library = plan.library | {"saa": SampleAverage(full_budget(plan.solver, method))}
    race = Race(plan, allowance, run.spanning(0, 0.02))
    fitted_at, scored_at = phase_ends(
        fitting_work(library.values(), histories),
        race.expected_work(histories[0].max_scenarios),
        plan.rows.features.size,
        allowance,
    )
    run = run.spanning(0.02, 1)
    fits = fit_library(library, histories, run.within(0, fitted_at), allowance.fitting_ends)
    *by_fold, final = map(partial(_with_thinned_mixtures, plan), fits, histories)
    library = {name: policy for name, policy in plan.library.items() if name in final}
    for name in users_policies:
        if name in final:
            _require_conforming(name, final[name], histories[-1])

    found = race.run(by_fold, run.within(fitted_at, scored_at))
    features = plan.rows.features[found.rows]
    costs = _costs_to_select_by(plan, list(library), found)
    table = CostTable(features, Binned.of(features), costs, found.folds, plan.forward)
    safe = [at for at in safe_policies(library) if list(library)[at] in found.scores]
    selection = select(table, method, run.within(scored_at, 1), safe)
    report = _report(plan, list(library), found, selection.held_out_choices)
    fitted = Fitted(
        program=plan.solver.program,
        bases=plan.solver.bases,
        encoder=plan.encoder,
        policies={name: final[name] for name in library},
        vote=selection.vote,
        baseline=final["saa"],
        examples=examples_of(plan.rows.features),
    )
    tied = max(-report.saving.low, report.saving.high) <= 1e-9 * abs(report.saa_cost)
    if tied and _differs_from_saa(plan, fitted):
        report = with_unmeasured_gain(report)
    return fitted, report, selection


def _differs_from_saa(plan: Plan, fitted: Fitted) -> bool:
    """Whether the model that will serve decides otherwise for one of the last rows."""
    rows = plan.rows.take(np.arange(len(plan.rows))[-LATEST_ROWS:])
    voted = list(fitted.policies.values())[fitted.vote_on(rows.features)[0][-1]]
    own, saa = (
        decide(policy, plan.solver, rows.features, rows.instances).decisions
        for policy in (voted, fitted.baseline)
    )
    return not np.allclose(own, saa, equal_nan=True)


def _costs_to_select_by(plan: Plan, names: list[str], found: HeldOutCosts) -> Floats:
    costs = found.table(names)
    if plan.encoder.occasions and plan.method.preset == "auto" and "saa" in names:
        # SAA is blind to occasions, which are too rare for a tree to set apart. So it must not win.
        raced = [at for at, name in enumerate(names) if name in found.scores]
        costs[:, names.index("saa")] = costs[:, raced].max(axis=1)
    return costs


def _with_thinned_mixtures(
    plan: Plan, fitted: dict[str, FittedPolicy], history: History
) -> dict[str, FittedPolicy]:
    if not thins_mixtures(plan.solver, plan.method):
        return fitted
    mixtures = [name for name, each in plan.library.items() if is_mixture(each) and name in fitted]
    return fitted | {name: Thinned(fitted[name], history.max_scenarios) for name in mixtures}


def _report(plan: Plan, names: Sequence[str], found: HeldOutCosts, choices: Ints) -> Report:
    """`choices` index `names`. The report has only those policies that finished the race."""
    reported = found.reported
    finished = [at for at, name in enumerate(names) if name in found.scores]
    chosen, risk = np.searchsorted(finished, choices[reported]), plan.solver.problem.aversion
    report = build_report(
        {names[at]: found.scores[names[at]][reported] for at in finished},
        chosen,
        saa=found.scores["saa"][reported],
        perfect=found.perfect[reported],
        validation="forward_in_time" if plan.forward else "random_folds",
        timing=plan.forward,
        risk_averse=risk is not None,
        rows_left_out=plan.rows.rows_left_out,
        warnings=[*plan.warnings, *left_out_warnings(plan.library, names), *found.warnings],
    )
    costs = {name: each[reported] for name, each in found.costs.items()}
    meta = of_choices([found.realised(names[at]) for at in finished], chosen)
    report = with_realised(report, risk, costs, meta.costs, costs["saa"])
    days = days_of(plan.rows.features[found.rows[reported]], plan.encoder, plan.time_column)
    report = with_results(report, meta, costs["saa"], plan.forward, days)
    return report.model_copy(update={"sampling": found.sampling})


def _require_conforming(name: str, policy: FittedPolicy, history: History) -> None:
    contexts = history.features[:EXAMPLE_ROWS]
    try:
        require_valid(policy.scenarios(contexts), len(contexts), history)
    except InputError as error:
        raise InputError(f"The policy {name!r} breaks the protocol: {error}") from None
