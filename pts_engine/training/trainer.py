"""Algorithm 1 of the paper: held-out cost tables, the trees, and a refit on all rows."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.deciding.fitted import Fitted
from pts_engine.errors import InputError
from pts_engine.evaluation.report import build_report
from pts_engine.evaluation.scoring import perfect_information, score
from pts_engine.method import Method, parse_method
from pts_engine.model import MetaPolicy
from pts_engine.policies.conformance import require_valid
from pts_engine.policies.library import safe_policies
from pts_engine.policies.protocol import FittedPolicy, History, Policy
from pts_engine.policies.saa import SampleAverage
from pts_engine.problems import Problem, parse_problem
from pts_engine.selection.bagged import select_bagged
from pts_engine.selection.cost_table import CostTable
from pts_engine.selection.fold_wise import select_fold_wise
from pts_engine.support.arrays import Floats
from pts_engine.support.binning import Binned
from pts_engine.support.parallel import Progress, Runner, one_blas_thread
from pts_engine.tables.building import as_table
from pts_engine.tables.table import Table
from pts_engine.training.budget import full_budget
from pts_engine.training.fitting import fit_library
from pts_engine.training.folds import held_out_rows
from pts_engine.training.plan import Plan, make_plan

EXAMPLE_ROWS = 32
LIBRARIES = ("prescribe-then-select", "numpy", "numba", "scikit-learn", "torch", "highspy", "pyomo")


def train(
    data: pd.DataFrame | Table | Sequence[Mapping[str, Any]],
    problem: Problem | Mapping[str, Any],
    *,
    covariates: Sequence[str] | None = None,
    time_column: str | None = None,
    method: Method | Mapping[str, Any] | None = None,
    extra_policies: Mapping[str, Policy] | None = None,
    workers: int = -1,
    progress: Progress | None = None,
) -> MetaPolicy:
    """Fit a library of policies, and the trees that select among them.

    `covariates` defaults to every column that is not an outcome. `workers` is joblib's `n_jobs`
    and never changes the model. `progress` is called with the share of the work that is done.
    """
    problem, method = parse_problem(problem), parse_method(method)
    plan = make_plan(as_table(data), problem, method, covariates, time_column, extra_policies)
    with one_blas_thread():
        plan = replace(plan, solver=plan.solver.prepared_for(plan.rows.outcomes))
        return _carry_out(plan, list(extra_policies or {}), Runner(workers, progress))


def _carry_out(plan: Plan, users_policies: Sequence[str], run: Runner) -> MetaPolicy:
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
        in_time_order=plan.forward,
    )
    if method.preset == "paper":
        selection = select_fold_wise(table, method, run.spanning(0.9, 1))
    else:
        selection = select_bagged(table, method, run.spanning(0.9, 1), safe_policies(plan.library))

    report = build_report(
        {name: costs[name][reported] for name in plan.library},
        selection.held_out_choices[reported],
        saa=costs["saa"][reported],
        perfect=perfect[held_out[reported]],
        validation="forward_in_time" if plan.forward else "random_folds",
        in_time_order=plan.forward,
        risk_averse=problem.aversion is not None,
        rows_left_out=plan.rows.rows_left_out,
        warnings=plan.warnings,
    )
    provenance = {
        "rows": len(plan.rows),
        "data_hash": plan.rows.digest(),
        "time_column": plan.time_column,
        "tree_settings": asdict(selection.settings),
        "libraries": {name: version(name) for name in LIBRARIES},
    }
    fitted = Fitted(
        program=plan.solver.program,
        bases=plan.solver.bases,
        encoder=plan.encoder,
        policies={name: final[name] for name in plan.library},
        vote=selection.vote,
        baseline=final["saa"],
        examples=plan.rows.features[:: len(plan.rows) // EXAMPLE_ROWS + 1].copy(),
    )
    return MetaPolicy(problem, method, report, provenance, fitted)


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
