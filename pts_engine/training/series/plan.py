"""All that can be settled and checked before any model of series is fitted."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pts_engine.datasets.dataset import Dataset
from pts_engine.datasets.partitions import Partitions, Splitter
from pts_engine.errors import InputError
from pts_engine.evaluation.scoring import perfect_information
from pts_engine.features.encoding import Encoder
from pts_engine.features.inputs import as_rows
from pts_engine.features.outliers import IMPOSSIBLE
from pts_engine.features.series import lags
from pts_engine.features.series.featurizer import Featurizer
from pts_engine.features.series.groups import parting_keys
from pts_engine.features.series.panel import Panel
from pts_engine.features.series.parts import Parts, Survey, write_parts
from pts_engine.features.series.reader import SeriesReader, SeriesRows, SeriesState
from pts_engine.features.series.records import Layout, Records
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
from pts_engine.support.parallel import Runner
from pts_engine.support.spool import Parcel
from pts_engine.tables.table import Table
from pts_engine.training.folds import FIRST_TRAINING_SHARE
from pts_engine.training.plan import checked_solver
from pts_engine.training.series.layout import featurizer_for, find_layout, season_of, with_times

FEWEST_ROWS = 10
TYPICAL_ROWS = 5000
"""Of each partition: so many rows stand for it in what is settled for the whole table."""
MOST_LABELS = 1000


class _Finding(NamedTuple):
    """What a written partition shows."""

    periods: Ints
    rows: Ints
    """In each of those."""
    typical: SeriesRows
    steps: int
    cells: int
    """The outcomes that are known."""
    whole: bool
    size: float
    fill: Floats
    largest: Floats
    always_sold_out: list[str]
    digest: str
    latest_keys: Ints


@dataclass(frozen=True)
class SeriesPlan:
    method: Method
    series: Series
    solver: Solver
    parts: Parts
    typical: SeriesRows
    """Some rows from all over the table, without features."""
    periods: Ints
    counts: Ints
    """The periods that have rows, and how many each has."""
    steps: int
    """The number of periods in a row's scenarios."""
    cells: int
    whole: bool
    """Whether every outcome is a whole number."""
    rows_left_out: int
    latest_series: int
    """One that has a row in the last period."""
    digest: str
    library: Library
    rule: Policy
    starts: Ints
    """The first period that each fold holds out. It learns from those before."""
    warnings: list[str]

    @property
    def state(self) -> SeriesState:
        return self.parts.state

    @property
    def time_column(self) -> str:
        return self.state.featurizer.layout.time.column.name

    @property
    def size(self) -> int:
        return int(self.counts.sum())


def make_series_plan(
    data: Table | Dataset,
    problem: Problem,
    method: Method,
    series: Series,
    covariates: Sequence[str] | None = None,
    time_column: str | None = None,
    extra_policies: Mapping[str, Policy] | None = None,
    run: Runner | None = None,
) -> SeriesPlan:
    run, solver = run or Runner(), Solver(problem, problem.compile())
    domains, ordering = solver.program.outcomes, isinstance(problem, Replenishment)
    outcomes, never_negative = domains.names[: 1 if ordering else None], domains.lower.min() == 0
    keys = [series.keys[at] for at in parting_keys(problem, series.keys)]
    partitions = Splitter(data).split(keys, run.within(0, 0.3))
    layout, names = find_layout(
        partitions.header, problem, outcomes, never_negative, series, covariates, time_column
    )
    found, sample = _surveyed(partitions, layout, names, run.within(0.3, 0.5))
    layout = replace(layout, encoder=Encoder.fit(sample, names), keep_outliers=method.keep_outliers)
    layout = with_times(layout, found.times, series)
    span, season = found.span(layout), 1
    if layout.period.per_year is None:
        (season,) = run([(season_of, next(filter(None, partitions.tables)), layout, span)])
    featurizer = featurizer_for(layout, found, season, method.holidays)
    empty = Panel.empty(len(layout.keys), len(layout.covariates))
    state = SeriesState(featurizer, empty, series.model_dump(), int(span.known[-1]))
    parts = write_parts(
        problem, state, partitions, found, run.within(0.5, 1), partial(_observe, solver)
    )

    findings: list[_Finding] = parts.findings
    periods, places = np.unique(
        np.concatenate([[], *(f.periods for f in findings)]), return_inverse=True
    )
    counts = np.bincount(places, np.concatenate([[], *(f.rows for f in findings)])).astype(np.int64)
    if counts.sum() < FEWEST_ROWS or len(periods) < 4:
        raise InputError(
            f"Too few rows: the table has {counts.sum()} with all outcomes, and series need at "
            f"least {FEWEST_ROWS}, in several periods."
        )
    typical = SeriesRows.joined([each.typical for each in findings])
    solver, periods = checked_solver(solver, typical), periods.astype(np.int64)
    own = series_library(_critical_ratio(solver, typical), lags.VOLATILITY)
    starts = _fold_starts(periods, counts, method.folds)
    names = [each.column.name for each in layout.covariates]
    warnings = [*parts.warnings, *_always_sold_out(findings)]
    warnings += covariate_warnings(sample, names, [] if series.repeated == "count" else outcomes)
    return SeriesPlan(
        method=method.model_copy(update={"folds": len(starts)}),
        series=series,
        solver=solver,
        parts=parts.under(_completed(featurizer, findings, span.known)),
        typical=typical,
        periods=periods,
        counts=counts,
        steps=max(each.steps for each in findings),
        cells=sum(each.cells for each in findings),
        whole=all(each.whole for each in findings),
        rows_left_out=sum(each.typical.rows_left_out for each in findings),
        latest_series=_latest_series(parts, findings),
        digest=hashlib.sha256("".join(each.digest for each in findings).encode()).hexdigest(),
        library=choose_library(method, True, extra_policies or {}, own),
        rule=own["seasonal_mean"],  # type: ignore[arg-type]
        starts=starts,
        warnings=list(dict.fromkeys(warnings)),
    )


def _surveyed(
    partitions: Partitions, layout: Layout, covariates: Sequence[str], run: Runner
) -> tuple[Survey, Table]:
    """Also gives rows that show what the columns hold: all of them, if there is one partition."""
    tables = [each for each in partitions.tables if each]
    calls = ((_survey, each, layout, covariates if len(tables) > 1 else None) for each in tables)
    surveys, samples = zip(*run.stream(calls, len(tables)), strict=True)
    if not len((found := Survey.joined(surveys)).times):
        raise InputError("The table has no rows.")
    return found, Table.stacked(samples) if len(tables) > 1 else tables[0].open()


def _survey(
    parcel: Parcel[Table], layout: Layout, covariates: Sequence[str] | None
) -> tuple[Survey, Table | None]:
    records = layout.read(as_rows(table := parcel.open()), with_outcomes=True)
    if covariates is None:
        return Survey.of(records), None
    ranks = (
        np.argsort(own).argsort()[codes]
        for own, codes in zip(records.labels, records.keys.T, strict=True)
    )
    ranked = np.lexsort((records.times, *ranks))
    places = [np.linspace(0, len(table) - 1, TYPICAL_ROWS).astype(np.int64)]
    for field in map(table.field, covariates):
        values = field.sound_values().iloc[ranked].reset_index(drop=True)
        if field.column.type == "category":
            places.append(values.drop_duplicates().index[:MOST_LABELS].to_numpy())
        elif values.notna().any():
            places.append(np.array([values.argmin(), values.argmax(), values.isna().argmax()]))
    return Survey.of(records), table.take(ranked[np.unique(np.concatenate(places))])


def _observe(
    solver: Solver, reader: SeriesReader, table: Table, records: Records
) -> tuple[SeriesRows | None, _Finding | None]:
    problem, panel = solver.problem, reader.state.panel
    rows = reader.observe(as_rows(table), records, solver.program.outcomes)
    if not len(rows):
        return None, None
    forced = isinstance(problem, Newsvendor) and any(i.min or i.on_hand for i in problem.items)
    if forced and rows.instances is not None and problem.separable:
        perfect_information(solver, rows)  # Names a row or a group that no decision can serve.
    sizes, known = np.nan_to_num(np.abs(records.outcomes)), ~np.isnan(panel.sales)
    always = panel.sold_out.any(axis=1) & (panel.sold_out == known).all(axis=1)
    periods, counts = np.unique(rows.periods, return_counts=True)
    return rows, _Finding(
        periods,
        counts,
        typical=rows.take(np.unique(np.linspace(0, len(rows) - 1, TYPICAL_ROWS).astype(np.int64))),
        steps=problem.path_length(solver.values(rows.instances))
        if isinstance(problem, Replenishment)
        else 1,
        cells=int((~np.isnan(panel.demand)).sum()),
        whole=bool((sizes % 1 == 0).all()),
        size=_middle(sizes[sizes > 0]),
        fill=np.array([_middle(column) for column in records.covariates.T]),
        largest=sizes.max(axis=0),
        always_sold_out=[
            " / ".join(own[code] for own, code in zip(panel.labels, codes, strict=False))
            for codes in panel.keys[always].tolist()
        ],
        digest=rows.digest(),
        latest_keys=panel.keys[rows.series[-1, 0]],
    )


def _latest_series(parts: Parts, findings: Sequence[_Finding]) -> int:
    keys = max(findings, key=lambda each: each.periods[-1]).latest_keys
    return int((parts.state.panel.keys == keys).all(axis=1).argmax())


def _middle(values: Floats) -> float:
    """A median that is one of the values; NaN if there are none."""
    values = values[~np.isnan(values)]
    return (
        float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else np.nan
    )


def _completed(featurizer: Featurizer, findings: Sequence[_Finding], known: Ints) -> Featurizer:
    largest = IMPOSSIBLE * np.max([each.largest for each in findings], axis=0)
    bounded = largest.all() and not featurizer.layout.keep_outliers
    layout = replace(
        featurizer.layout,
        trained=(int(known[0]), int(known[-1])),
        largest=tuple(largest.tolist()) if bounded else None,
    )
    fill = np.nan_to_num([_middle(own) for own in np.array([each.fill for each in findings]).T])
    typical = np.nan_to_num(_middle(np.array([each.size for each in findings])), nan=1.0)
    return replace(featurizer, layout=layout, typical=float(typical), fill=tuple(fill.tolist()))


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


def _fold_starts(periods: Ints, counts: Ints, folds: int) -> Ints:
    """Folds are cut between periods, and have about equally many rows where the periods allow."""
    shares = FIRST_TRAINING_SHARE + (1 - FIRST_TRAINING_SHARE) * np.arange(folds) / folds
    places = np.searchsorted(counts.cumsum(), (shares * counts.sum()).astype(int), side="right")
    starts = np.unique(np.maximum(periods[places], periods[2]))
    return starts if len(starts) > 1 else periods[-2:]


def _always_sold_out(findings: Sequence[_Finding]) -> list[str]:
    if not (names := [name for each in findings for name in each.always_sold_out]):
        return []
    example = f", such as {names[0]!r}" if names[0] else ""
    return [
        f"{len(names):,} series sold out in every period{example}. The data cannot show how high "
        "their demand goes, so their orders are above their sales."
    ]
