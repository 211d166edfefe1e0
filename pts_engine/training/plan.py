"""All that can be settled and checked before any model is fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.encoding import Encoder
from pts_engine.features.observations import Observations, choose_covariates
from pts_engine.features.parameters import tied_columns
from pts_engine.features.screening import screen
from pts_engine.features.suspects import covariate_warnings, repeated_date_warnings
from pts_engine.method import Method
from pts_engine.policies.library import Library, choose_library
from pts_engine.policies.protocol import History, Policy
from pts_engine.problems import Problem
from pts_engine.solving.checks import require_solvable
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Ints
from pts_engine.support.parallel import seed_for
from pts_engine.tables.blanks import missing_outcome_warnings
from pts_engine.tables.table import Table
from pts_engine.training.budget import context_budget
from pts_engine.training.folds import Fold, blind_spot_folds, forward_folds, random_folds

MIN_ROWS_PER_FOLD = 2
YEARS_FOR_SEASONS = 0.9


@dataclass(frozen=True)
class Plan:
    method: Method
    solver: Solver
    encoder: Encoder
    rows: Observations
    time_column: str | None
    forward: bool
    """Whether the rows are in time order, and validated forward."""
    library: Library
    folds: list[Fold]
    warnings: list[str]

    def histories(self) -> list[History]:
        """Each fold's training rows, and last all rows."""
        subsets = [*(fold.training for fold in self.folds), np.arange(len(self.rows))]
        return [
            self._history(rows, seed_for(self.method.seed, "history", at), rows is subsets[-1])
            for at, rows in enumerate(subsets)
        ]

    def _history(self, rows: Ints, seed: int, serving: bool) -> History:
        features = self.rows.features[rows]
        time = self.encoder.first_feature(self.time_column) if self.forward else None
        seasonal = [
            at
            for at, feature in enumerate(self.encoder.features)
            if feature.covariate == self.time_column and feature.part in ("month", "day_of_year")
        ]
        short = self.forward and bool(seasonal) and np.ptp(features[:, time]) < YEARS_FOR_SEASONS
        if short:
            # These are then only other names for the time, and ones that jump back at New Year.
            features[:, seasonal] = 0
        return History(
            features,
            self.rows.outcomes[rows],
            seed=seed,
            separable=self.solver.problem.separable,
            max_scenarios=context_budget(self.solver, self.method, serving),
            in_time_order=self.forward,
            time=time,
            within_a_year=bool(short),
            occasions=self.encoder.occasions,
        )


def make_plan(
    table: Table,
    problem: Problem,
    method: Method,
    covariates: Sequence[str] | None = None,
    time_column: str | None = None,
    extra_policies: Mapping[str, Policy] | None = None,
) -> Plan:
    solver = Solver(problem, problem.compile())
    outcomes = solver.program.outcomes
    names = choose_covariates(table, outcomes.names, covariates, tied_columns(problem))
    _require_rows(len(table), 0, method)
    time_column = _time_column(table, time_column, names if method.forward else [])
    if time_column in {table.column(name).name for name in outcomes.names}:
        raise InputError(
            f"time_column {time_column!r} is an outcome. Name a column that tells time."
        )
    forward = time_column is not None and method.forward and method.preset == "auto"
    library = choose_library(method, forward, extra_policies or {})
    table, encoder = screen(table, names, outcomes, time_column, method)
    rows = Observations.of(table, encoder, outcomes, None)
    _require_rows(len(rows), rows.rows_left_out, method)
    rows = rows.with_parameters(problem, table, encoder)
    solver = checked_solver(solver, rows)

    if time_column is not None and forward:
        rows = _in_time_order(rows, table, time_column)
    folds = (forward_folds if forward else random_folds)(len(rows), method)
    if forward and len(library) > 1:
        folds += blind_spot_folds(folds)
    warnings = [*covariate_warnings(table, names, outcomes.names), *rows.warnings]
    warnings += repeated_date_warnings(table, names, time_column)
    warnings += missing_outcome_warnings(table, outcomes.names)
    if copies := rows.copies():
        warnings.append(
            f"{copies:,} rows repeat another in every covariate and outcome. If they are copies, "
            "remove them: a policy that memorises them looks far better than it is."
        )
    return Plan(
        method=method,
        solver=solver,
        encoder=encoder,
        rows=rows,
        time_column=time_column,
        forward=forward,
        library=library,
        folds=folds,
        warnings=warnings,
    )


def checked_solver(solver: Solver, rows: Observations) -> Solver:
    """Refuses a problem that no policy could solve. Where rows have parameters of their own, it
    is for training to name the infeasible ones, and the first row's become the solver's."""
    if rows.instances is None:
        require_solvable(solver, rows.outcomes)
        return solver
    own = dict(zip(solver.program.parameters, rows.instances.parameters[0].tolist(), strict=True))
    return Solver(solver.problem, replace(solver.program, parameters=own))


def _require_rows(rows: int, left_out: int, method: Method) -> None:
    if rows < (needed := MIN_ROWS_PER_FOLD * method.folds):
        others = f" ({left_out} more have a missing outcome)" if left_out else ""
        raise InputError(
            f"Too few rows: the table has {rows}{others}, and {method.folds} folds need at least "
            f"{needed}. Add rows, or lower method.folds."
        )


def _time_column(table: Table, name: str | None, covariates: Sequence[str]) -> str | None:
    """The column that was named, or else a lone date among the covariates."""
    if name is None:
        dates = [each for each in covariates if table.column(each).type == "date"]
        return dates[0] if len(dates) == 1 else None
    column = table.column(name)
    if column.type not in ("date", "number"):
        raise InputError(
            f"time_column {name!r} is a {column.type}. Name a date or a number column."
        )
    return column.name


def _in_time_order(rows: Observations, table: Table, time_column: str) -> Observations:
    """A row with no time stays behind the row above it."""
    times = (
        table.frame[time_column]
        .ffill()
        .bfill()
        .to_numpy()[np.isin(table.row_numbers, rows.row_numbers)]
    )
    return rows.take(np.argsort(times, kind="stable"))
