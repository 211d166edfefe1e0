"""A rolling backtest of a model of series: each period is decided from those before it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pts_engine.datasets.dataset import Dataset
from pts_engine.deciding.contexts import Routed
from pts_engine.errors import InputError
from pts_engine.evaluation.backtest import (
    Backtest,
    Model,
    given_decisions,
    observe,
    realised_costs,
    require_same_problem,
)
from pts_engine.evaluation.comparison import compare
from pts_engine.evaluation.results import OWN_DECISIONS
from pts_engine.evaluation.scoring import Realised
from pts_engine.evaluation.series import Judge, with_estimated_demand
from pts_engine.evaluation.series_report import GIVEN, META, OTHER, Result, Scores, series_report
from pts_engine.evaluation.tallies import totals
from pts_engine.features.inputs import as_rows
from pts_engine.features.observations import Observations
from pts_engine.features.series.groups import parting_keys
from pts_engine.features.series.parts import Part, Parts, PartState, surveyed, write_parts
from pts_engine.features.series.reader import SeriesReader, SeriesRows
from pts_engine.features.series.records import Records
from pts_engine.policies.series.library import RULE
from pts_engine.problems.program import Domains
from pts_engine.problems.replenishment import Replenishment
from pts_engine.support.arrays import Floats, Ints, number_rows, places_of
from pts_engine.support.hashing import uniform
from pts_engine.support.parallel import Progress, Runner
from pts_engine.support.spool import Parcel

if TYPE_CHECKING:
    from pts_engine.datasets.partitions import Partitions
    from pts_engine.tables.table import Table

MOST_ROWS = 2_000_000
"""Of more, a sample of whole series is scored."""
LINES_AT_ONCE = 250_000


class _Count(NamedTuple):
    rows: int
    seen: int
    """Those of periods that training had."""
    left_out: int


@dataclass(frozen=True)
class _Entrant:
    """A model for one partition. `part` is None for one without series."""

    model: Model
    part: Part | None


def backtest_series(
    model: Model,
    data: "Table | Dataset",
    against: Model | None,
    columns: Sequence[str] | None,
    progress: Progress | None,
) -> Backtest:
    from pts_engine.datasets.partitions import Splitter

    if (state := model.fitted.series) is None:
        raise InputError(
            "Only the other model has series. Evaluate that one, with this one as `against`."
        )
    if against:
        require_same_problem(model, against)
    run, keys = Runner(-1, progress), [key.name for key in state.featurizer.layout.keys]
    theirs = against.fitted.series if against else None
    if theirs and {key.name for key in theirs.featurizer.layout.keys} != {*keys}:
        raise _different_rows()
    parting = [keys[at] for at in parting_keys(model.problem, keys)]
    partitions = Splitter(data).split(parting, run.within(0, 0.1))
    parts, count, warnings = _written(model, partitions, "The model", run.within(0.1, 0.3))
    others = None
    if against and theirs:
        others, _, said = _written(against, partitions, "The other model", Runner())
        warnings += [text for text in said if text.startswith("The other model")]

    def call(at: int) -> tuple[object, ...]:
        own = _Entrant(model.without_past(), parts[at])
        other = against and _Entrant(against.without_past(), others[at] if others else None)
        table = partitions.tables[at] if columns or (against and not others) else None
        return _score, own, other, table, columns, MOST_ROWS / count

    places = [at for at, table in enumerate(partitions.tables) if table]
    found = [
        each for own in run.within(0.3, 1).stream(map(call, places), len(places)) for each in own
    ]
    scores, comparison = Scores.joined([scores for scores, _ in found]), None
    scores = replace(scores, left_out=sum(each.left_out for each in parts.findings))
    if (scored := sum(rows for _, rows in found)) < count:
        scores = replace(scores, share=scored / count)
        warnings.append(f"The figures are from a sample: {scored:,} of {count:,} rows.")
    for name, words in {GIVEN: OWN_DECISIONS, OTHER: "the other model"}.items():
        if other := scores.results.get(name):
            comparison = compare(scores.results[META].costs, other.costs, scores.periods, words)
    names, risk = list(model.fitted.policies), model.problem.aversion
    report = series_report(scores, parts.state, names, risk, _cover(model), "backtest", warnings)
    return Backtest(report, comparison)


def _written(
    model: Model, partitions: "Partitions", subject: str, run: Runner
) -> tuple[Parts, int, list[str]]:
    state = model.fitted.series
    assert state is not None
    layout = state.featurizer.layout
    layout.encoder.encode_table(
        partitions.header.take(np.arange(0))
    )  # It must have the covariates.
    observer = partial(_observe, model.fitted.program.outcomes)
    found = surveyed(partitions, layout, run.within(0, 0.3))
    parts = write_parts(model.problem, state, partitions, found, run.within(0.3, 1), observer)
    count, seen = (
        sum(each.rows for each in parts.findings),
        sum(each.seen for each in parts.findings),
    )
    if count < 2:
        raise InputError(
            f"A backtest needs at least 2 rows that have all outcomes; the table has {count}."
        )
    flattered = (
        f"{subject} was trained on the period of {seen:,} of these rows, so the figures may "
        "flatter it. Use rows that it has not seen."
    )
    return parts, count, parts.warnings + [flattered] * bool(seen)


def _observe(
    domains: Domains, reader: SeriesReader, table: "Table", records: Records
) -> tuple[SeriesRows, _Count]:
    rows = reader.observe(as_rows(table), records, domains)
    seen = int((rows.periods <= reader.state.trained_until).sum())
    return rows, _Count(len(rows), seen, rows.rows_left_out)


def _cover(model: Model) -> float | None:
    return model.fitted.rule if isinstance(model.fitted.rule, float | int) else None


def _score(
    own: _Entrant,
    other: _Entrant | None,
    parcel: "Parcel[Table] | None",
    columns: Sequence[str] | None,
    share: float,
) -> list[tuple[Scores, int]]:
    """Those of some series after another, each with its number of rows."""
    assert own.part is not None
    model, (state, rows) = own.model, own.part.open()
    if not rows:
        return []
    reader, table, found = SeriesReader(model.problem, state), parcel.open() if parcel else None, []
    given = _given(model, reader, table, columns, rows) if table and columns else None
    rival = _Rival(other, table, rows) if other else None
    for places in _batches(model, state, rows, share):
        judge = Judge.of(
            model.solver(None, None),
            with_estimated_demand(some := reader.describe(rows.take(places)), model.fitted.referee),
        )
        routed = _policies(model, some)
        judge = judge.refereed_by(routed)
        routed[META] = _voted(model, some)
        results = judge.results(routed, Runner(1))
        results |= {} if given is None else {GIVEN: judge.given(given[places])}
        results |= {OTHER: rival.result(places, judge)} if rival else {}
        scores = judge.scores(results, routed[META].chosen, _cover(model))
        found.append((replace(scores, series=state.numbers[scores.series]), len(places)))
    return found


def _batches(model: Model, state: PartState, rows: SeriesRows, share: float) -> Iterator[Ints]:
    """Whole series, with those that share their limits. Their features must fit in memory."""
    names = [key.name for key in state.featurizer.layout.keys]
    keys = state.panel.keys[rows.series[:, 0]][:, parting_keys(model.problem, names)]
    first, units = number_rows(keys)
    draws, lines = uniform(0, *keys[first].T), rows.series.shape[1]
    kept = np.broadcast_to(draws <= max(share, draws.min()), len(first))
    if isinstance(model.problem, Replenishment):
        lines = model.problem.path_length(model.solver(None, None).values(rows.instances))
    batches = ((np.bincount(units) * kept).cumsum() - 1) * lines // LINES_AT_ONCE
    return (np.flatnonzero((kept & (batches == at))[units]) for at in np.unique(batches[kept]))


def _policies(model: Model, rows: SeriesRows) -> dict[str, Routed]:
    fitted, first = model.fitted, np.zeros(len(rows), np.int64)
    policies = fitted.policies | {"saa": fitted.baseline}
    if not isinstance(fitted.rule, float | int | None):
        policies[RULE] = fitted.rule
    return {name: Routed([each], rows.features, first) for name, each in policies.items()}


def _voted(model: Model, rows: SeriesRows) -> Routed:
    policies = list(model.fitted.policies.values())
    return Routed(policies, rows.features, model.fitted.vote_on(rows.features)[0])


def _given(
    model: Model, reader: SeriesReader, table: "Table", columns: Sequence[str], rows: SeriesRows
) -> Floats:
    """Finer rows' decisions add up as their outcomes do, and a period with no row has none."""
    amounts = given_decisions(model, table, columns, rows.row_numbers)
    raw = reader.layout.read(as_rows(table), with_outcomes=False)
    series = np.append(rows.series[:, 0], reader.state.panel.locate(raw)[1][0][:, 0])
    periods = np.append(rows.periods, raw.periods)
    first, cells = number_rows(np.column_stack([series, periods - periods.min()]))
    return totals(amounts, cells[len(rows) :], len(first))[cells[: len(rows)]]


class _Rival:
    """The other model, with its own view of the same rows. It meets the same outcomes."""

    def __init__(self, other: _Entrant, table: "Table | None", rows: SeriesRows) -> None:
        self._model, self._reader = other.model, None
        theirs: Observations | None = (
            observe(other.model, table) if table and not other.part else None
        )
        if other.part:
            state, theirs = other.part.open()
            self._reader = SeriesReader(other.model.problem, state)
        if theirs is None or not np.array_equal(
            np.sort(theirs.row_numbers), np.sort(rows.row_numbers)
        ):
            raise _different_rows()
        places = places_of(rows.row_numbers, theirs.row_numbers)
        if theirs.periods is not None:
            ranked = np.lexsort((rows.periods, rows.row_numbers)).argsort()
            places = np.lexsort((theirs.periods, theirs.row_numbers))[ranked]
        self._rows = theirs.take(places)

    def result(self, places: Ints, judge: Judge) -> Result:
        rows = self._rows.take(places)
        if self._reader and isinstance(rows, SeriesRows):
            voted = _voted(self._model, self._reader.describe(rows))
            return judge.results({META: voted}, Runner(1))[META]
        rows = replace(rows, outcomes=judge.rows.outcomes)
        costs = realised_costs(self._model, rows, judge.risk_referee)
        return Result(Realised(costs, costs))


def _different_rows() -> InputError:
    return InputError(
        "The two models make different rows of this table, so their costs cannot be compared. "
        "Train both with the same series settings, or evaluate each alone."
    )
