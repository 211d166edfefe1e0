"""All that can be settled and checked before any model is fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pts_engine.arrays import Ints
from pts_engine.errors import InputError, suggestion
from pts_engine.method import Method
from pts_engine.observations import Observations, choose_covariates
from pts_engine.parallel import seed_for
from pts_engine.policies.library import Library, paper_library
from pts_engine.policies.protocol import History, Policy
from pts_engine.problems import Problem
from pts_engine.solving.checks import require_solvable
from pts_engine.solving.solver import Solver
from pts_engine.specification import require_distinct
from pts_engine.tables.encoding import Encoder
from pts_engine.tables.suspects import covariate_warnings
from pts_engine.tables.table import Table

MIN_ROWS_PER_FOLD = 2


@dataclass(frozen=True)
class Fold:
    training: Ints
    held_out: Ints


@dataclass(frozen=True)
class Plan:
    method: Method
    solver: Solver
    encoder: Encoder
    rows: Observations
    time: int | None
    library: Library
    folds: list[Fold]
    max_scenarios: int
    warnings: list[str]

    def histories(self) -> list[History]:
        """Each fold's training rows, and last all rows."""
        return [
            History(
                self.rows.features[rows],
                self.rows.outcomes[rows],
                seed=seed_for(self.method.seed, "history", at),
                separable=self.solver.problem.separable,
                max_scenarios=self.max_scenarios,
                time=self.time,
            )
            for at, rows in enumerate(
                [*(f.training for f in self.folds), np.arange(len(self.rows))]
            )
        ]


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
    _require_rows(len(table), 0, method)
    names = choose_covariates(table, outcomes.names, covariates)
    if time_column is not None:
        time_column = _checked_time_column(table, time_column, names)
    encoder = Encoder.fit(table, names)
    rows = Observations.of(table, encoder, outcomes, None)
    _require_rows(len(rows), rows.rows_left_out, method)
    require_solvable(solver, rows.outcomes)
    return Plan(
        method=method,
        solver=solver,
        encoder=encoder,
        rows=rows,
        time=None,
        library=_library(method, extra_policies or {}),
        folds=_random_folds(len(rows), method),
        max_scenarios=method.max_scenarios or 10_000,
        warnings=covariate_warnings(table, names, outcomes.names),
    )


def _require_rows(rows: int, left_out: int, method: Method) -> None:
    if rows < (needed := MIN_ROWS_PER_FOLD * method.folds):
        others = f" ({left_out} more have a missing outcome)" if left_out else ""
        raise InputError(
            f"Too few rows: the table has {rows}{others}, and {method.folds} folds need at least "
            f"{needed}. Add rows, or lower method.folds."
        )


def _checked_time_column(table: Table, name: str, covariates: Sequence[str]) -> str:
    column = table.column(name)
    if column.type not in ("date", "number"):
        raise InputError(
            f"time_column {name!r} is a {column.type}. Name a date or a number column."
        )
    return column.name


def _library(method: Method, extra: Mapping[str, Policy]) -> Library:
    known = paper_library(method.neighbours, method.forest_trees)
    require_distinct("the built-in and the extra policies", [*known, *extra])
    known |= extra
    names = method.policies or list(known)
    require_distinct("method.policies", names)
    for name in names:
        if name not in known:
            raise InputError(f"method.policies names no policy {name!r}. {suggestion(name, known)}")
    return {name: known[name] for name in dict.fromkeys([*names, *extra])}


def _random_folds(rows: int, method: Method) -> list[Fold]:
    fold_of = np.random.default_rng(seed_for(method.seed, "folds")).permutation(rows) % method.folds
    return [
        Fold(np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold))
        for fold in range(method.folds)
    ]
