"""A rolling backtest of a model of series: each period is decided from those before it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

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
from pts_engine.evaluation.comparison import Comparison, compare
from pts_engine.evaluation.results import OWN_DECISIONS
from pts_engine.evaluation.series import Judge, with_estimated_demand
from pts_engine.evaluation.series_report import GIVEN, META, series_report
from pts_engine.evaluation.tallies import totals
from pts_engine.features.inputs import as_rows
from pts_engine.features.series.history import HistoryReader
from pts_engine.features.series.reader import SeriesReader, SeriesRows
from pts_engine.policies.series.library import RULE
from pts_engine.support.arrays import Floats, number_rows, places_of
from pts_engine.support.parallel import Progress, Runner

if TYPE_CHECKING:
    from pts_engine.tables.table import Table


def backtest_series(
    model: Model,
    table: "Table",
    against: Model | None,
    columns: Sequence[str] | None,
    progress: Progress | None,
) -> Backtest:
    fitted = model.fitted
    if fitted.series is None:
        raise InputError(
            "Only the other model has series. Evaluate that one, with this one as `against`."
        )
    if against:
        require_same_problem(model, against)
    reader, rows, warnings = _observe(model, table, "The model")
    judge = Judge.of(model.solver(None, None), with_estimated_demand(rows, fitted.referee))
    cover = fitted.rule if isinstance(fitted.rule, float | int) else None
    policies = fitted.policies | {"saa": fitted.baseline}
    if not isinstance(fitted.rule, float | int | None):
        policies[RULE] = fitted.rule
    first = np.zeros(len(rows), np.int64)
    routed = {name: Routed([each], rows.features, first) for name, each in policies.items()}
    judge = judge.refereed_by(routed)
    routed[META] = _voted(model, rows)
    results = judge.results(routed, Runner(1, progress))

    comparison = None
    if against:
        comparison, said = _against(against, table, judge, results[META].costs)
        warnings += said
    if columns:
        results[GIVEN] = given = judge.given(_given(model, reader, table, columns, rows))
        periods = rows.periods[judge.counted]
        comparison = compare(results[META].costs, given.costs, periods, OWN_DECISIONS)
    warnings = [*warnings, *rows.warnings]
    scores, risk = judge.scores(results, routed[META].chosen, cover), model.problem.aversion
    names = list(fitted.policies)
    report = series_report(scores, reader.state, names, risk, cover, "backtest", warnings)
    return Backtest(report, comparison)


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


def _observe(
    model: Model, table: "Table", subject: str
) -> tuple[SeriesReader, SeriesRows, list[str]]:
    state = model.fitted.series
    assert state is not None
    reader = SeriesReader(model.problem, state)
    reader.encoder.encode_table(table)  # Refuses a table that lacks a covariate.
    records = reader.with_zeros(HistoryReader(reader.layout)(table))
    reader = SeriesReader(model.problem, reader.with_history(records))
    rows = reader.observe(as_rows(table), records, model.fitted.program.outcomes)
    if len(rows) < 2:
        raise InputError(
            f"A backtest needs at least 2 rows that have all outcomes; the table has {len(rows)}."
        )
    warnings = list(records.warnings)
    if seen := int((rows.periods <= state.trained_until).sum()):
        warnings.append(
            f"{subject} was trained on the period of {seen:,} of these rows, so the figures may "
            "flatter it. Use rows that it has not seen."
        )
    return reader, reader.describe(rows), warnings


def _voted(model: Model, rows: SeriesRows) -> Routed:
    policies = list(model.fitted.policies.values())
    return Routed(policies, rows.features, model.fitted.vote_on(rows.features)[0])


def _against(
    other: Model, table: "Table", judge: Judge, own: Floats
) -> tuple[Comparison, list[str]]:
    """The other model meets the same outcomes, estimated ones too."""
    rows, warnings = judge.rows, list[str]()
    if other.fitted.series:
        _, theirs, warnings = _observe(other, table, "The other model")
        numbers = theirs.row_numbers
    else:
        plain = observe(other, table)
        numbers = plain.row_numbers
    if not np.array_equal(np.sort(numbers), np.sort(rows.row_numbers)):
        raise InputError(
            "The two models make different rows of this table, so their costs cannot be compared. "
            "Train both with the same series settings, or evaluate each alone."
        )
    if other.fitted.series:
        ranked = np.lexsort((rows.periods, rows.row_numbers)).argsort()
        theirs = theirs.take(np.lexsort((theirs.periods, theirs.row_numbers))[ranked])
        costs = judge.results({META: _voted(other, theirs)}, Runner(1))[META].costs
    else:
        plain = plain.take(places_of(rows.row_numbers, numbers))
        costs = realised_costs(other, replace(plain, outcomes=rows.outcomes), judge.risk_referee)
    said = [text for text in warnings if text.startswith("The other model")]
    return compare(own, costs, rows.periods[judge.counted]), said
