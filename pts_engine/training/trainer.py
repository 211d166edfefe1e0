"""Algorithm 1 of the paper: held-out cost tables, the trees, and a refit on all rows."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.deciding.fitted import Fitted
from pts_engine.errors import InputError
from pts_engine.evaluation.report import Report, build_report
from pts_engine.evaluation.scoring import perfect_information, score
from pts_engine.features.series.settings import Series
from pts_engine.method import Method, parse_method
from pts_engine.model import MetaPolicy
from pts_engine.policies.conformance import require_valid
from pts_engine.policies.library import safe_policies
from pts_engine.policies.protocol import FittedPolicy, History, Policy
from pts_engine.policies.saa import SampleAverage
from pts_engine.problems import Problem, parse_problem
from pts_engine.selection.cost_table import CostTable, Selection
from pts_engine.support.arrays import Floats
from pts_engine.support.binning import Binned
from pts_engine.support.parallel import Progress, Runner, one_blas_thread
from pts_engine.tables.building import as_table
from pts_engine.tables.table import Table
from pts_engine.training.budget import full_budget
from pts_engine.training.checking import plan_for
from pts_engine.training.fitting import fit_library
from pts_engine.training.folds import held_out_rows
from pts_engine.training.plan import Plan
from pts_engine.training.selecting import EXAMPLE_ROWS, examples_of, select
from pts_engine.training.series.plan import SeriesPlan
from pts_engine.training.series.trainer import train_series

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
    data: pd.DataFrame | Table | Sequence[Mapping[str, Any]],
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
    problem, method, table = parse_problem(problem), parse_method(method), as_table(data)
    plan = plan_for(table, problem, method, covariates, time_column, series, extra_policies)
    run = Runner(workers, progress)
    with one_blas_thread():
        if isinstance(plan, SeriesPlan):
            fitted, report, selection = train_series(plan, run)
        else:
            plan = replace(plan, solver=plan.solver.prepared_for(plan.rows.outcomes))
            fitted, report, selection = _carry_out(plan, list(extra_policies or {}), run)
    provenance = {
        "rows": len(plan.rows),
        "data_hash": plan.rows.digest(),
        "time_column": plan.time_column,
        "tree_settings": asdict(selection.settings),
        "libraries": {name: version(name) for name in LIBRARIES},
    }
    reshaping = table.reshaping.model_dump(exclude_defaults=True) if table.reshaping else None
    return MetaPolicy(problem, method, report, provenance, replace(fitted, reshaping=reshaping))


def _carry_out(
    plan: Plan, users_policies: Sequence[str], run: Runner
) -> tuple[Fitted, Report, Selection]:
    problem, method = plan.solver.problem, plan.method
    # First, since it finds a row that no decision can serve before any time is spent on fitting.
    perfect = _perfect_information(plan, run.spanning(0, 0.05))

    library = plan.library | {"saa": SampleAverage(full_budget(plan.solver, method))}
    histories = plan.histories()
    *by_fold, final = fit_library(library, histories, run.spanning(0.05, 0.6))
    for name in users_policies:
        _require_conforming(name, final[name], histories[-1])
    costs = _held_out_costs(plan, by_fold, run.spanning(0.6, 0.9))
    held_out, fold_of, reported = held_out_rows(plan.folds)
    table = CostTable(
        plan.rows.features[held_out],
        Binned.of(plan.rows.features[held_out]),
        np.column_stack([costs[name] for name in plan.library]),
        folds=fold_of,
        timing=plan.forward,
    )
    selection = select(table, method, run.spanning(0.9, 1), safe_policies(plan.library))

    report = build_report(
        {name: costs[name][reported] for name in plan.library},
        selection.held_out_choices[reported],
        saa=costs["saa"][reported],
        perfect=perfect[held_out[reported]],
        validation="forward_in_time" if plan.forward else "random_folds",
        timing=plan.forward,
        risk_averse=problem.aversion is not None,
        rows_left_out=plan.rows.rows_left_out,
        warnings=plan.warnings,
    )
    fitted = Fitted(
        program=plan.solver.program,
        bases=plan.solver.bases,
        encoder=plan.encoder,
        policies={name: final[name] for name in plan.library},
        vote=selection.vote,
        baseline=final["saa"],
        examples=examples_of(plan.rows.features),
    )
    return fitted, report, selection


def _perfect_information(plan: Plan, run: Runner) -> Floats:
    pieces = np.array_split(np.arange(len(plan.rows)), len(plan.folds))
    return np.concatenate(
        run((perfect_information, plan.solver, plan.rows.take(rows)) for rows in pieces)
    )


def _require_conforming(name: str, policy: FittedPolicy, history: History) -> None:
    contexts = history.features[:EXAMPLE_ROWS]
    try:
        require_valid(policy.scenarios(contexts), len(contexts), history)
    except InputError as error:
        raise InputError(f"The policy {name!r} breaks the protocol: {error}") from None


def _held_out_costs(
    plan: Plan, by_fold: Sequence[Mapping[str, FittedPolicy]], run: Runner
) -> dict[str, Floats]:
    """Each policy's column of the cost table: the folds' held-out rows, one fold after another."""
    held_out = [plan.rows.take(fold.held_out) for fold in plan.folds]
    columns = iter(
        run(
            (score, name, policies[name], plan.solver, rows)
            for name in by_fold[0]
            for policies, rows in zip(by_fold, held_out, strict=True)
        )
    )
    return {name: np.concatenate([next(columns) for _ in held_out]) for name in by_fold[0]}
