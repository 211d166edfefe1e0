"""All that can be settled and checked before any model is fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.encoding import Encoder
from pts_engine.features.parameters import tied_columns
from pts_engine.features.reader import Reader
from pts_engine.features.screening import screen
from pts_engine.features.series.state import SeriesState
from pts_engine.features.suspects import covariate_warnings, repeated_date_warnings
from pts_engine.method import Method
from pts_engine.policies.library import Library, choose_library, is_mixture, safe_policies
from pts_engine.policies.outside import Outside
from pts_engine.policies.protocol import FittedPolicy, Forecaster, History, Policy
from pts_engine.policies.saa import SampleAverage
from pts_engine.policies.series.paths import PointPolicy
from pts_engine.policies.thinning import Thinned
from pts_engine.problems import Problem
from pts_engine.rows import Rows
from pts_engine.solving.checks import require_solvable
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Ints, distinct_rows, places_of
from pts_engine.support.parallel import Runner, seed_for
from pts_engine.support.specification import require_distinct
from pts_engine.tables.blanks import missing_outcome_warnings
from pts_engine.tables.matching import Matcher
from pts_engine.tables.table import Table
from pts_engine.training.budget import context_budget, full_budget, thins_mixtures
from pts_engine.training.folds import Fold, blind_spot_folds, forward_folds, random_folds
from pts_engine.training.forecasts import (
    forecast_columns,
    forecast_warnings,
    with_forecasts,
    without_forecasts,
)

MIN_ROWS_PER_FOLD = 2
"""A fold's costs need a spread."""
YEARS_FOR_SEASONS = 0.9
"""In less, too many months have not been seen for the others to be a season."""
FEW_CASES = 30
"""With fewer distinct rows, it is no wonder that they repeat."""


@dataclass(frozen=True)
class TrainingSet:
    """What the policies learn from, and what they are scored on."""

    rows: Rows
    folds: list[Fold]
    """Each holds out some of the rows."""
    histories: list[History]
    """Each fold's, and last that of the policies that will serve."""
    baselines: Library
    """What a report compares with. They are fitted and scored even if the library lacks them."""
    encoder: Encoder
    """Of the features that the vote sees."""
    assemble: Callable[[Sequence[Mapping[str, FittedPolicy]], Runner], list[dict[str, Forecaster]]]
    """Makes each history's fitted policies ready for rows."""
    series: SeriesState | None = None
    rule: str | None = None
    """The baseline that a planner would use."""
    demand: PointPolicy | None = None
    share: float = 1.0
    """Of each period's rows, those that are held out."""
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Plan:
    """For a plain table. `series/plan.py` adds to it."""

    method: Method
    solver: Solver
    reader: Reader
    rows: Rows
    forward: bool
    """Whether the rows are in time order, and validated forward."""
    library: Library
    warnings: list[str]

    @property
    def encoder(self) -> Encoder:
        return self.reader.encoder

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def digest(self) -> str:
        return self.rows.digest()

    @property
    def safe(self) -> Sequence[str]:
        """The policies that overfit least, and so have a head start in the selection."""
        return safe_policies(self.library)

    @property
    def bars_saa(self) -> bool:
        """It is blind to occasions, which are too rare for a tree to set apart."""
        return bool(self.encoder.occasions) and self.method.preset == "auto"

    def forecast_flags(self, names: Sequence[str], history: History) -> dict[str, int]:
        """For the outside forecasts among these policies, as `Outside.flag` gives them."""
        return {n: p.flag(history) for n in names if isinstance(p := self.library[n], Outside)}

    def draw(self, run: Runner) -> TrainingSet:
        folds = (forward_folds if self.forward else random_folds)(len(self.rows), self.method)
        if self.forward and len(self.library) > 1:
            folds += blind_spot_folds(folds)
        subsets = [*(fold.training for fold in folds), np.arange(len(self.rows))]
        histories = [
            self._history(rows, seed_for(self.method.seed, "history", at), rows is subsets[-1])
            for at, rows in enumerate(subsets)
        ]
        baselines: Library = {"saa": SampleAverage(full_budget(self.solver, self.method))}
        assemble = partial(self._thin_mixtures, histories)
        return TrainingSet(self.rows, folds, histories, baselines, self.encoder, assemble)

    def _thin_mixtures(
        self, histories: Sequence[History], fits: Sequence[Mapping[str, FittedPolicy]], run: Runner
    ) -> list[dict[str, Forecaster]]:
        thins = thins_mixtures(self.solver, self.method)
        mixtures = {name for name, each in self.library.items() if thins and is_mixture(each)}
        return [
            {n: Thinned(p, history.max_scenarios) if n in mixtures else p for n, p in fit.items()}
            for fit, history in zip(fits, histories, strict=True)
        ]

    def _history(self, rows: Ints, seed: int, serving: bool) -> History:
        width = len(self.encoder.names)
        features, outside = self.rows.features[rows, :width], self.rows.features[rows, width:]
        time = self.encoder.first_feature(self.reader.time_column) if self.forward else None
        seasonal = [
            at
            for at, feature in enumerate(self.encoder.features)
            if feature.covariate == self.reader.time_column
            and feature.part in ("month", "day_of_year")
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
            names=self.rows.names,
            outside=outside if outside.size else None,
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
    names = choose_covariates(
        table, [table.column(n).name for n in outcomes.names], covariates, problem
    )
    forecasts = forecast_columns(table, method, outcomes.names)
    names = without_forecasts(names, forecasts, listed=covariates is not None)
    _require_rows(len(table), 0, method)
    time_column = _time_column(table, time_column, names if method.forward else [])
    if time_column in {table.column(name).name for name in outcomes.names}:
        raise InputError(
            f"time_column {time_column!r} is an outcome. Name a column that tells time."
        )
    forward = time_column is not None and method.forward and method.preset == "auto"
    library = choose_library(method, forward, extra_policies or {})
    table, encoder = screen(table, names, outcomes, time_column, method)
    encoder = with_forecasts(encoder, table, method, forecasts)
    reader = Reader(problem, solver.program, encoder, time_column)
    rows = reader.observe(table)
    _require_rows(len(rows), rows.left_out, method)
    solver = checked_solver(solver, rows)
    if time_column is not None and forward:
        rows = _in_time_order(rows, table, time_column)
    warnings = [*covariate_warnings(table, names, outcomes.names), *rows.warnings]
    warnings += forecast_warnings(table, encoder, outcomes.names)
    warnings += repeated_date_warnings(table, names, time_column)
    warnings += missing_outcome_warnings(table, outcomes.names)
    if copies := _copies(rows):
        warnings.append(
            f"{copies:,} rows repeat another in every covariate and outcome. If they are copies, "
            "remove them: a policy that memorises them looks far better than it is."
        )
    return Plan(method, solver, reader, rows, forward, library, warnings)


def choose_covariates(
    table: Table, known_later: Sequence[str], covariates: Sequence[str] | None, problem: Problem
) -> list[str]:
    """The table's own names for them: by default, all columns that are known in time and are not
    tied to the problem."""
    if covariates is None:
        is_tied = Matcher(tied_columns(problem)).find
        return [c.name for c in table.columns if c.name not in known_later and not is_tied(c.name)]
    if isinstance(covariates, str):
        raise InputError(f"covariates must be a list, such as [{covariates!r}].")
    require_distinct("covariates", names := [table.column(name).name for name in covariates])
    for name in set(known_later).intersection(names):
        raise InputError(
            f"{name!r} is an outcome, so it is not known in time. Remove it from covariates."
        )
    return names


def checked_solver(solver: Solver, rows: Rows) -> Solver:
    """Refuses a problem that no policy could solve. Where rows have parameters of their own, it
    is for training to name the infeasible ones, and the first row's become the solver's."""
    if rows.instances is None:
        require_solvable(solver, rows.outcomes)
        return solver
    first = dict(zip(solver.program.parameters, rows.instances.parameters[0].tolist(), strict=True))
    return Solver(solver.problem, replace(solver.program, parameters=first))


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


def _in_time_order(rows: Rows, table: Table, time_column: str) -> Rows:
    """A row with no time stays behind the row above it."""
    times = table.frame[time_column].ffill().bfill().to_numpy()
    ranked = np.argsort(times[places_of(rows.numbers, table.row_numbers)], kind="stable")
    return replace(rows.take(ranked), in_time_order=True)


def _copies(rows: Rows) -> int:
    """How many rows repeat another, if they look like copies and not like coincidences: many do,
    and rows with equal covariates hardly ever differ in their outcomes."""
    distinct = len(distinct_rows(np.hstack([rows.features, rows.outcomes]))[0])
    copies, alike = len(rows) - distinct, len(rows) - len(distinct_rows(rows.features)[0])
    return copies if distinct >= FEW_CASES and copies >= max(0.1 * len(rows), 0.95 * alike) else 0
