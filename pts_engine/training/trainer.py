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
from pts_engine.evaluation.ledger import Ledger
from pts_engine.evaluation.report import Report
from pts_engine.evaluation.reporting import META, RULE, Trial, build_report, with_unmeasured_gain
from pts_engine.evaluation.simulation import Simulation
from pts_engine.features.series.settings import Series
from pts_engine.method import Method, parse_method
from pts_engine.model import MetaPolicy
from pts_engine.policies.conformance import require_valid
from pts_engine.policies.protocol import FittedPolicy, Forecaster, History, Policy
from pts_engine.problems import Problem, parse_problem
from pts_engine.rows import Rows
from pts_engine.selection.bagged import select_bagged
from pts_engine.selection.cost_table import CostTable, Selection
from pts_engine.selection.fold_wise import select_fold_wise
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.binning import Binned
from pts_engine.support.parallel import Progress, Runner, one_blas_thread
from pts_engine.tables.building import as_table, reshaping_steps
from pts_engine.tables.table import Table
from pts_engine.training.budget import Allowance, phase_ends, reading_share
from pts_engine.training.checking import plan_for
from pts_engine.training.fitting import fit_library, fitting_work, left_out_warnings
from pts_engine.training.plan import Plan, TrainingSet
from pts_engine.training.race import HeldOutCosts, Race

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
    share = reading_share(len(source)) if isinstance(source, Table) else 0.5
    read = share * (series is not None)
    run, allowance = Runner(workers, progress), Allowance(method.time_budget, started)
    with one_blas_thread(), naming_files(data):
        settings = covariates, time_column, series, extra_policies
        plan = plan_for(source, problem, method, *settings, run.within(0, read))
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
    simulation, library = Simulation.of(plan.solver, data.rows), plan.library | data.baselines
    tuned, features = simulation.tuned_rule(), vote_features(data.rows, data.encoder)
    apart = replace(data, rows=simulation.apart(tuned))
    race = Race(plan, apart, simulation.independent, allowance, run.within(0, 0.02))
    fitted_at, scored_at = phase_ends(
        fitting_work(library.values(), data.histories),
        race.expected_work(data.histories[0].max_scenarios),
        features.size,
        allowance,
    )
    # Rows that bear on each other are played once more for the report.
    selected_at = 1.0 if simulation.independent else 0.9
    playing, run = run.within(selected_at, 1), run.within(0.02, selected_at)

    fits = fit_library(
        library, data.histories, run.within(0, fitted_at), allowance.fitting_ends, [*data.baselines]
    )
    for name in filter(fits[-1].__contains__, users_policies):
        _require_conforming(name, fits[-1][name], data.histories[-1])
    *by_fold, final = data.assemble(fits, Runner(run.workers))
    names = [name for name in plan.library if name in final]
    found = race.run(by_fold, run.within(fitted_at, scored_at))
    selection = _select(plan, data, names, found, features, run.within(scored_at, 1))
    fitted = Fitted(
        program=plan.solver.program,
        bases=plan.solver.bases,
        encoder=data.encoder,
        policies={name: final[name] for name in names},
        vote=selection.vote,
        baseline=final["saa"],
        examples=features[:: len(features) // EXAMPLE_ROWS + 1].copy(),
        series=data.series,
        rule=tuned or final.get(data.rule or ""),
        demand=data.demand,
    )

    finished = [name for name in names if name in found.ledgers]
    chosen = np.searchsorted([*map(names.index, finished)], selection.held_out_choices)
    if simulation.independent:
        trial = _from_cost_table(data, found, finished, chosen)
    else:
        players = _players(data, by_fold, found.folds, finished, chosen, tuned)
        ledgers = simulation.ledgers(players, None, playing)
        trial = Trial(data.rows, ledgers, simulation.perfect(), chosen, simulation.warming_up)
    report = build_report(
        trial,
        finished,
        fitted.rule,
        plan.reader,
        "forward_in_time" if plan.forward else "random_folds",
        [*plan.warnings, *left_out_warnings(plan.library, names), *data.warnings, *found.warnings],
        data.share * (found.sampling.rows / found.sampling.held_out_rows if found.sampling else 1),
    ).model_copy(update={"sampling": found.sampling})
    tied = max(-report.saving.low, report.saving.high) <= 1e-9 * abs(report.saa_cost)
    if tied and simulation.independent and _differs_from_saa(fitted, plan.solver, data.rows):
        report = with_unmeasured_gain(report)
    return fitted, report, selection


def _select(
    plan: Plan,
    data: TrainingSet,
    names: list[str],
    found: HeldOutCosts,
    features: Floats,
    run: Runner,
) -> Selection:
    costs, raced = found.table(names), [at for at, n in enumerate(names) if n in found.ledgers]
    if plan.bars_saa and "saa" in names:
        costs[:, names.index("saa")] = costs[:, raced].max(axis=1)
    features, timing = features[found.rows], data.rows.bare().take(found.rows).timing
    table = CostTable(features, Binned.of(features), costs, found.folds, timing)
    method = plan.method.model_copy(update={"folds": sum(fold.reported for fold in data.folds)})
    if method.preset == "paper":
        return select_fold_wise(table, method, run)
    return select_bagged(table, method, run, [at for at in raced if names[at] in plan.safe])


def _from_cost_table(
    data: TrainingSet, found: HeldOutCosts, names: Sequence[str], chosen: Ints
) -> Trial:
    """Where rows are independent, the cost table says what the vote's choices cost."""
    kept = found.reported
    ledgers = {name: each.take(kept) for name, each in found.ledgers.items()}
    ledgers[META] = Ledger.of_choices([ledgers[name] for name in names], chosen[kept])
    ledgers |= {RULE: ledgers[data.rule]} if data.rule else {}
    rows = data.rows.bare().take(found.rows[kept])
    return Trial(rows, ledgers, found.perfect[kept], chosen[kept], np.zeros(len(rows), bool))


def _players(
    data: TrainingSet,
    by_fold: Sequence[Mapping[str, Forecaster]],
    folds: Ints,
    names: Sequence[str],
    chosen: Ints,
    tuned: Forecaster | None,
) -> dict[str, Routing]:
    """Each row is decided by the policies of the fold that holds it out."""

    def alone(name: str) -> Routing:
        return Routing([fitted[name] for fitted in by_fold], folds, data.rows)

    every = [fitted[name] for fitted in by_fold for name in names]
    return {name: alone(name) for name in [*names, "saa"]} | {
        META: Routing(every, folds * len(names) + chosen, data.rows),
        RULE: Routing.of(tuned, data.rows) if tuned else alone(data.rule or "saa"),
    }


def _differs_from_saa(fitted: Fitted, solver: Solver, rows: Rows) -> bool:
    """Whether the model that will serve decides otherwise for one of the last rows."""
    rows = rows.take(np.arange(len(rows))[-LATEST_ROWS:])
    chosen, _ = fitted.vote.predict(vote_features(rows, fitted.encoder))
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
