"""Reads a table of series by partitions, and settles what holds for the whole of it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pts_engine.datasets.dataset import Dataset
from pts_engine.datasets.partitions import Partitions, Splitter
from pts_engine.errors import InputError
from pts_engine.evaluation.scoring import perfect_information
from pts_engine.features.encoding import Encoder
from pts_engine.features.inputs import as_columns
from pts_engine.features.outliers import IMPOSSIBLE
from pts_engine.features.records import Layout, Records
from pts_engine.features.series.featurizer import Featurizer
from pts_engine.features.series.groups import parting_keys
from pts_engine.features.series.items import Catalogue, read_items, unmatched
from pts_engine.features.series.lead_times import learn_lead_times
from pts_engine.features.series.panel import Panel
from pts_engine.features.series.parts import Parts, Survey, write_parts
from pts_engine.features.series.reader import SeriesReader
from pts_engine.features.series.settings import Series
from pts_engine.features.series.state import SeriesState
from pts_engine.features.series.tuning import Tuning
from pts_engine.features.suspects import covariate_warnings
from pts_engine.method import Method
from pts_engine.policies.series.planners_rule import SMOOTHINGS
from pts_engine.rows import Rows
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.parallel import Runner
from pts_engine.support.spool import Parcel
from pts_engine.tables.table import Table
from pts_engine.training import forecasts
from pts_engine.training.folds import FIRST_TRAINING_SHARE
from pts_engine.training.series.layout import featurizer_for, find_layout, season_of, with_times

FEWEST_ROWS = 10
"""Fewer leave the folds nothing to learn from or to hold out."""
TYPICAL_ROWS = 5000
"""Of each partition: so many rows stand for it in what is settled for the whole table."""
MOST_LABELS = 1000
"""Of a covariate, from each partition. That is ten times what a model tells apart."""
SHORTEST_PATH = 4
"""A request may ask for a longer path than training had. It takes this many periods to tell
errors that last from errors that fade."""


class Beside(NamedTuple):
    """The tables that training has beside the sales, or what an earlier model has made of them."""

    receipts: Any = None
    items: Any = None


class _Finding(NamedTuple):
    """What a written partition shows."""

    periods: Ints
    rows: Ints
    """In each of those."""
    known_rows: int
    typical: Rows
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
class SeriesTable:
    series: Series
    reader: SeriesReader
    """Its panel names all series, but holds no outcomes."""
    parts: Parts
    typical: Rows
    """Some rows from all over the table, without features."""
    periods: Ints
    counts: Ints
    """The periods that have rows, and how many each has."""
    known_rows: int
    """Those with an outcome. Stock is also played through the others, such as closed days."""
    steps: int
    """The number of periods in a row's scenarios."""
    cells: int
    whole: bool
    """Whether every outcome is a whole number."""
    latest_series: int
    """One that has a row in the last period."""
    digest: str
    starts: Ints
    """The first period that each fold holds out. It learns from those before."""
    warnings: list[str]

    @property
    def state(self) -> SeriesState:
        return self.parts.state


def read_series(
    data: Table | Dataset,
    solver: Solver,
    method: Method,
    series: Series,
    covariates: Sequence[str] | None,
    time_column: str | None,
    beside: Beside,
    run: Runner,
) -> SeriesTable:
    problem, domains = solver.problem, solver.program.outcomes
    outcomes, never_negative = domains.names, domains.lower.min() == 0
    keys = parting_keys(problem, series.keys, [beside.items])
    partitions = Splitter(data).split(keys, run.within(0, 0.3))
    layout, names = find_layout(
        partitions.header, problem, outcomes, never_negative, series, covariates, time_column
    )
    outside = forecasts.forecast_columns(
        partitions.header, method, [c.name for c in layout.outcomes]
    )
    names = forecasts.without_forecasts(names, outside, listed=covariates is not None)
    found, sample = _surveyed(
        partitions, layout, sum(outside.values(), names), run.within(0.3, 0.5)
    )
    encoder = forecasts.with_forecasts(Encoder.fit(sample, names), sample, method, outside)
    layout = replace(layout, encoder=encoder, keep_outliers=method.keep_outliers)
    layout = with_times(layout, found.times, series)
    span, season = found.span(layout), 1
    if layout.period.per_year is None:
        (season,) = run([(season_of, next(filter(None, partitions.tables)), layout, span)])
    featurizer = featurizer_for(layout, found, season, method.holidays)
    empty = Panel.empty(len(layout.keys), len(layout.covariates))
    period, items = layout.period, read_items(beside.items, layout, problem)
    catalogue = Catalogue([items] if items else [], found.series)
    lead_times, notes = learn_lead_times(beside.receipts, layout, catalogue, problem)
    if beside.items is not None:
        notes += unmatched(items, found.series) if items else ["The table items has no rows."]
    problem.require_setting(period.name, period.per_year is not None, lead_times is not None)
    if problem.carries_stock:
        featurizer = replace(featurizer, tuning=Tuning(smoothing=SMOOTHINGS)._asdict())
    state = SeriesState(
        featurizer,
        empty,
        series.model_dump(),
        int(span.known[-1]),
        lead_times=lead_times,
        items=items,
    )
    reader = SeriesReader(problem, solver.program, state)
    reader.terms.grouper.require_columns(catalogue)
    parts = write_parts(reader, partitions, found, run.within(0.5, 1), partial(_observe, solver))

    findings: list[_Finding] = parts.findings
    periods, places = np.unique(
        np.concatenate([[], *(f.periods for f in findings)]), return_inverse=True
    )
    counts = np.bincount(places, np.concatenate([[], *(f.rows for f in findings)])).astype(np.int64)
    if (known_rows := sum(each.known_rows for each in findings)) < FEWEST_ROWS or len(periods) < 4:
        raise InputError(
            f"Too few rows: the table has {known_rows} with all outcomes, and series need at "
            f"least {FEWEST_ROWS}, in several periods."
        )
    typical = Rows.joined([each.typical for each in findings]).by_period()
    periods, steps = periods.astype(np.int64), max(each.steps for each in findings)
    parts = parts.under(_completed(featurizer, findings, span.known))
    names = [each.column.name for each in encoder.covariates]
    warnings = [*parts.warnings, *notes, *_always_sold_out(findings)]
    warnings += covariate_warnings(sample, names, [] if series.repeated == "count" else outcomes)
    warnings += (
        [] if series.repeated == "count" else forecasts.forecast_warnings(sample, encoder, outcomes)
    )
    return SeriesTable(
        series=series,
        reader=reader.knowing(parts.state),
        parts=parts,
        typical=replace(typical, left_out=sum(each.typical.left_out for each in findings)),
        periods=periods,
        counts=counts,
        known_rows=known_rows,
        steps=max(steps, SHORTEST_PATH) if problem.carries_stock else steps,
        cells=sum(each.cells for each in findings),
        whole=all(each.whole for each in findings),
        latest_series=_latest_series(parts, findings),
        digest=hashlib.sha256("".join(each.digest for each in findings).encode()).hexdigest(),
        starts=_fold_starts(periods, counts, method.folds),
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
    return found, Table.stacked([*filter(None, samples)]) if len(tables) > 1 else tables[0].open()


def _survey(
    parcel: Parcel[Table], layout: Layout, covariates: Sequence[str] | None
) -> tuple[Survey, Table | None]:
    records = layout.read(as_columns(table := parcel.open()), with_outcomes=True)
    if covariates is None or not len(records):
        return Survey.of(records), None
    ranks = (
        np.argsort(each).argsort()[codes]
        for each, codes in zip(records.labels, records.keys.T, strict=True)
    )
    ranked = records.rows[np.lexsort((records.times, *ranks))]
    places = [np.linspace(0, len(ranked) - 1, TYPICAL_ROWS).astype(np.int64)]
    for field in map(table.field, covariates):
        values = field.sound_values().iloc[ranked].reset_index(drop=True)
        if field.column.type == "category":
            places.append(values.drop_duplicates().index[:MOST_LABELS].to_numpy())
        elif values.notna().any():
            places.append(np.array([values.argmin(), values.argmax(), values.isna().argmax()]))
    return Survey.of(records), table.take(ranked[np.unique(np.concatenate(places))])


def _observe(solver: Solver, reader: SeriesReader, rows: Rows, records: Records) -> _Finding | None:
    problem, panel = solver.problem, reader.state.panel
    if not len(rows):
        return None
    assert rows.periods is not None and rows.series is not None  # noqa: PT018
    if problem.forces_orders and rows.instances is not None:
        perfect_information(solver, rows)  # Names a row or a group that no decision can serve.
    sizes, known = np.nan_to_num(np.abs(records.outcomes)), ~np.isnan(panel.sales)
    always = panel.sold_out.any(axis=1) & (panel.sold_out == known).all(axis=1)
    periods, counts = np.unique(rows.periods, return_counts=True)
    return _Finding(
        periods,
        counts,
        known_rows=int((~np.isnan(rows.outcomes[:, 0])).sum()),
        typical=rows.take(np.unique(np.linspace(0, len(rows) - 1, TYPICAL_ROWS).astype(np.int64))),
        steps=int(problem.path_lengths(rows.values, solver.program).max()),
        cells=int((~np.isnan(panel.demand)).sum()),
        whole=bool((sizes % 1 == 0).all()),
        size=_middle(sizes[sizes > 0]),
        fill=np.array([_middle(column) for column in records.covariates.T]),
        largest=sizes.max(axis=0),
        always_sold_out=[
            " / ".join(each[code] for each, code in zip(panel.labels, codes, strict=False))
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
    fill = np.nan_to_num([_middle(each) for each in np.array([each.fill for each in findings]).T])
    typical = np.nan_to_num(_middle(np.array([each.size for each in findings])), nan=1.0)
    learned: dict[str, Any] = {
        "typical": float(typical),
        "fill": tuple(fill.tolist()),
        "order": featurizer.names,
    }
    return replace(featurizer, layout=layout, **learned)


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
