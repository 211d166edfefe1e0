"""All that can be settled and checked before any model of series is fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pts_engine.errors import InputError
from pts_engine.evaluation.scoring import perfect_information
from pts_engine.features.inputs import as_rows
from pts_engine.features.series import lags
from pts_engine.features.series.reader import SeriesReader, SeriesRows
from pts_engine.features.series.settings import Series
from pts_engine.features.suspects import covariate_warnings
from pts_engine.method import Method
from pts_engine.policies.library import Library, choose_library
from pts_engine.policies.protocol import Policy
from pts_engine.policies.series.library import series_library
from pts_engine.problems import Problem
from pts_engine.problems.newsvendor import Newsvendor
from pts_engine.problems.replenishment import Replenishment
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints
from pts_engine.tables.table import Table
from pts_engine.training.folds import FIRST_TRAINING_SHARE
from pts_engine.training.plan import checked_solver
from pts_engine.training.series.layout import find_layout, read_panel

FEWEST_ROWS = 10


@dataclass(frozen=True)
class SeriesPlan:
    method: Method
    series: Series
    solver: Solver
    reader: SeriesReader
    rows: SeriesRows
    """All of them, without features."""
    library: Library
    rule: Policy
    starts: Ints
    """The first period that each fold holds out. It learns from those before."""
    warnings: list[str]

    @property
    def time_column(self) -> str:
        return self.reader.layout.time.column.name

    @property
    def values(self) -> dict[str, Floats]:
        return self.solver.values(self.rows.instances)

    @property
    def steps(self) -> int:
        """The number of periods in a row's scenarios."""
        problem = self.solver.problem
        return problem.path_length(self.values) if isinstance(problem, Replenishment) else 1


def make_series_plan(
    table: Table,
    problem: Problem,
    method: Method,
    series: Series,
    covariates: Sequence[str] | None = None,
    time_column: str | None = None,
    extra_policies: Mapping[str, Policy] | None = None,
) -> SeriesPlan:
    solver, ordering = Solver(problem, problem.compile()), isinstance(problem, Replenishment)
    domains = solver.program.outcomes
    outcomes, never_negative = domains.names[: 1 if ordering else None], domains.lower.min() == 0
    layout = find_layout(table, problem, outcomes, never_negative, series, covariates, time_column)
    reader, records = read_panel(table, problem, layout, series, method)
    layout = reader.layout
    rows = reader.observe(as_rows(table), records, domains)
    if len(rows) < FEWEST_ROWS or len(np.unique(rows.periods)) < 4:
        raise InputError(
            f"Too few rows: the table has {len(rows)} with all outcomes, and series need at least "
            f"{FEWEST_ROWS}, in several periods."
        )
    solver = checked_solver(solver, rows)
    if isinstance(problem, Newsvendor) and rows.instances is not None and problem.separable:
        perfect_information(solver, rows)  # Names a row or a group that no decision can serve.

    own = series_library(_critical_ratio(solver, rows), lags.VOLATILITY)
    starts = _fold_starts(rows.periods, method.folds)
    names = [each.column.name for each in layout.covariates]
    warnings = [*records.warnings, *rows.warnings, *_always_sold_out(reader)]
    warnings += covariate_warnings(table, names, [] if series.repeated == "count" else outcomes)
    return SeriesPlan(
        method=method.model_copy(update={"folds": len(starts)}),
        series=series,
        solver=solver,
        reader=reader,
        rows=replace(rows, warnings=()),
        library=choose_library(method, True, extra_policies or {}, own),
        rule=own["seasonal_mean"],  # type: ignore[arg-type]
        starts=starts,
        warnings=warnings,
    )


def _critical_ratio(solver: Solver, rows: SeriesRows) -> float:
    """The quantile of demand that a typical row would order, were there no limits."""
    problem, values = solver.problem, solver.values(rows.instances)
    if isinstance(problem, Replenishment):
        under, both = values["shortage_cost"], values["shortage_cost"] + values["holding_cost"]
    elif isinstance(problem, Newsvendor):
        count = 1 if rows.instances is None else len(rows)
        curves = problem.curves(Scenarios.certain(np.zeros((count, len(problem.items)))), values)
        under, both = -curves.slope, curves.rises[:, :, 0]
    else:
        return 0.5
    return float(np.clip(np.median(under / np.maximum(both, 1e-300)), 0.05, 0.98))


def _fold_starts(periods: Ints, folds: int) -> Ints:
    """Folds are cut between periods, and have about equally many rows where the periods allow."""
    distinct = np.unique(periods)
    shares = FIRST_TRAINING_SHARE + (1 - FIRST_TRAINING_SHARE) * np.arange(folds) / folds
    starts = np.unique(np.maximum(periods[(shares * len(periods)).astype(int)], distinct[2]))
    return starts if len(starts) > 1 else distinct[-2:]


def _always_sold_out(reader: SeriesReader) -> list[str]:
    panel = reader.state.panel
    known = ~np.isnan(panel.sales)
    always = np.flatnonzero(panel.sold_out.any(axis=1) & (panel.sold_out == known).all(axis=1))
    if not len(always):
        return []
    name = " / ".join(
        own[code] for own, code in zip(panel.labels, panel.keys[always[0]], strict=False)
    )
    return [
        f"{len(always):,} series sold out in every period{f', such as {name!r}' if name else ''}. "
        "The data cannot show how high their demand goes, so their orders are above their sales."
    ]
