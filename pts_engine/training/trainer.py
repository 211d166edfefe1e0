"""Algorithm 1 of the paper: held-out cost tables, the trees, and a refit on all rows."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.datasets.dataset import Dataset, naming_files
from pts_engine.datasets.folder import Folder
from pts_engine.datasets.query import Query
from pts_engine.deciding.decider import Decider
from pts_engine.deciding.fitted import Fitted, vote_features
from pts_engine.deciding.routing import Routing, decide
from pts_engine.errors import InputError
from pts_engine.evaluation.report import Report
from pts_engine.evaluation.reporting import build_report
from pts_engine.evaluation.summary import with_unmeasured_gain
from pts_engine.features.series.settings import Series
from pts_engine.method import Method, parse_method
from pts_engine.model import MetaPolicy
from pts_engine.policies.conformance import require_valid
from pts_engine.policies.protocol import FittedPolicy, History, Policy
from pts_engine.problems import Problem, parse_problem
from pts_engine.rows import Rows
from pts_engine.selection.cost_table import Selection
from pts_engine.solving.solver import Solver
from pts_engine.support.parallel import Progress, Runner, one_blas_thread
from pts_engine.tables.building import as_table, reshaping_steps
from pts_engine.tables.table import Table
from pts_engine.training.budget import Allowance, phase_ends, reading_share
from pts_engine.training.checking import plan_for
from pts_engine.training.contest import Contest, RowByRow
from pts_engine.training.fitting import fit_library, fitting_work, left_out_warnings
from pts_engine.training.plan import Plan, TrainingSet
from pts_engine.training.series.playoff import Playoff

EXAMPLE_ROWS = 32
"""A model keeps the features of so many, as the usual values that explanations compare with."""
LATEST_ROWS = 7
"""A week of days, so that a closed one does not hide what the model has learned."""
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
    receipts: pd.DataFrame | Table | Sequence[Mapping[str, Any]] | None = None,
    items: pd.DataFrame | Table | Sequence[Mapping[str, Any]] | None = None,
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
        receipts: For replenishment, the delivered orders, from which lead times are learned.
        items: For series, what holds for each product: the problem's columns, and its supplier.
            The model keeps it.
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
    share = reading_share(len(source)) if isinstance(source, Table) else 0.5
    read = share * (series is not None)
    run, allowance = Runner(workers, progress), Allowance(method.time_budget, started)
    with one_blas_thread(), naming_files(data):
        settings = covariates, time_column, series, extra_policies
        plan = plan_for(source, problem, method, *settings, run.within(0, read), receipts, items)
        plan = replace(plan, solver=plan.solver.prepared_for(np.nan_to_num(plan.rows.outcomes)))
        drawn = read + 0.3 * read * (1 - read)
        training_set = plan.draw(run.within(read, drawn))
        fitted, report, selection = _carry_out(
            plan, training_set, list(extra_policies or {}), run.within(drawn, 1), allowance
        )
    provenance = {
        "rows": plan.size,
        "data_hash": plan.digest,
        "time_column": plan.reader.time_column,
        "tree_settings": asdict(selection.settings),
        "libraries": {name: version(name) for name in LIBRARIES},
    }
    reshaping = (
        reshaping_steps(source.reshaping if isinstance(source, Table) else source.options) or None
    )
    decider = Decider(problem, replace(fitted, reshaping=reshaping), provenance)
    return MetaPolicy(decider, method, report)


def _carry_out(
    plan: Plan, data: TrainingSet, users_policies: Sequence[str], run: Runner, allowance: Allowance
) -> tuple[Fitted, Report, Selection]:
    library, features = plan.library | data.baselines, vote_features(data.rows, data.encoder)
    contest: Contest = (
        Playoff(plan, data)
        if plan.solver.problem.carries_stock
        else RowByRow(plan, data, allowance, run.within(0, 0.02))
    )
    fitted_at, scored_at = phase_ends(
        fitting_work(library.values(), data.histories),
        contest.expected_work(data.histories[0].max_scenarios),
        features.size,
        allowance,
    )
    run = run.within(0.02, 1)
    fits = fit_library(
        library, data.histories, run.within(0, fitted_at), allowance.fitting_ends, [*data.baselines]
    )
    for name in filter(fits[-1].__contains__, users_policies):
        _require_conforming(name, fits[-1][name], data.histories[-1])
    *by_fold, final = data.assemble(fits, Runner(run.workers))
    names = [name for name in plan.library if name in final]
    scoring = (scored_at - fitted_at) / max(1 - fitted_at, 1e-9)
    found = contest.hold(by_fold, names, run.within(fitted_at, 1), scoring)
    fitted = Fitted(
        program=plan.solver.program,
        bases=plan.solver.bases,
        encoder=data.encoder,
        policies={name: final[name] for name in names},
        vote=found.selection.vote,
        baseline=final["saa"],
        examples=features[:: len(features) // EXAMPLE_ROWS + 1].copy(),
        series=data.series,
        rule=found.ordering.rule if found.ordering else final.get(data.rule or ""),
        demand=data.demand,
        ordering=found.ordering,
        forecasts=plan.forecast_flags(names, data.histories[-1]),
        ranking=found.ranking(names),
    )
    report = build_report(
        found.trial,
        found.finished,
        fitted.rule,
        plan.reader,
        "forward_in_time" if plan.forward else "random_folds",
        [*plan.warnings, *left_out_warnings(plan.library, names), *data.warnings, *found.warnings],
        data.share * found.share,
    ).model_copy(update=found.figures)
    tied = max(-report.saving.low, report.saving.high) <= 1e-9 * abs(report.saa_cost)
    alone = data.rows.groups is None and not found.ordering
    if tied and alone and _differs_from_saa(fitted, plan.solver, data.rows):
        report = with_unmeasured_gain(report)
    return fitted, report, found.selection


def _differs_from_saa(fitted: Fitted, solver: Solver, rows: Rows) -> bool:
    """Whether the model that will serve decides otherwise for one of the last rows."""
    rows = rows.take(np.arange(len(rows))[-LATEST_ROWS:])
    chosen = fitted.choose(rows)[0]
    voted, saa = (
        decide(Routing.of(policy, rows), solver).decisions
        for policy in (list(fitted.policies.values())[chosen[-1]], fitted.baseline)
    )
    return not np.allclose(voted, saa, equal_nan=True)


def _require_conforming(name: str, policy: FittedPolicy, history: History) -> None:
    contexts = history.features[:EXAMPLE_ROWS]
    try:
        require_valid(policy.scenarios(contexts), len(contexts), history)
    except InputError as error:
        raise InputError(f"The policy {name!r} breaks the protocol: {error}") from None
