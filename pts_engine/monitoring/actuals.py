"""What came: rows with outcomes, each under a name that a later correction of it has too."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.inputs import Rows, as_rows
from pts_engine.features.observations import require_within
from pts_engine.features.parameters import checked_cells
from pts_engine.features.returns import without_returns
from pts_engine.features.series.records import Layout, Records
from pts_engine.features.series.span import Span
from pts_engine.features.series.totals import added_up, per_period
from pts_engine.model import MetaPolicy
from pts_engine.monitoring import cells
from pts_engine.monitoring.terms import DAY, Terms, stamps
from pts_engine.support.arrays import number_rows
from pts_engine.tables.columns import Column

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

DECISION_ID = "decision_id"
FURTHEST = 400
"""An outcome may lie this many periods after today or training, or twice as many as that had."""


class Actual(NamedTuple):
    series: str
    period: int
    moment: str
    """With the two before, its name. For series: its time, if rows are finer than periods.
    Without: its time, or `#` and its decision's id."""
    cells: dict[str, Any]
    """Those that are not missing."""


class Reading(NamedTuple):
    actuals: list[Actual]
    by_id: list[tuple[int, int, dict[str, Any]]]
    """Rows that name their decision: each one's number, that id, and its cells."""
    warnings: list[str]


def read_actuals(model: MetaPolicy, table: "Table", today: datetime) -> Reading:
    """Raises InputError for the first row that cannot be used."""
    table = model.read(table)
    source, state = as_rows(table), model.fitted.series
    if not len(table):
        raise InputError("The table has no rows.")
    counted = state and state.featurizer.layout.repeated == "count"
    if not (counted or any(map(table.has, model.outcomes))):
        table.field(model.outcomes[0])  # Its error proposes a spelling or a layout.
    checked_cells(model.problem, source, lambda name: cells.number_column(model, name).column)
    named = [*model.label_columns, *model.outcomes, *(each.name for each in model.covariates)]
    own = {source.find(name) for name in (*named, DECISION_ID)}
    others = {
        each.column.name: each.json_values()
        for each in table.fields
        if each.column.name not in own and not each.fault
    }
    known = others | cells.input_cells(model, source)
    notes = [*table.notes]
    by_id = table.has(DECISION_ID) and not all(map(table.has, model.label_columns))
    if state and (state.featurizer.layout.margins or not by_id):
        actuals, warnings = _of_series(model, state.featurizer.layout, table, known, today)
        return Reading(actuals, [], list(warnings))
    outcomes = {name: _outcome(model, source, name, notes) for name in model.outcomes}
    if state and (flag := state.featurizer.layout.sold_out) and table.has(flag):
        outcomes[flag] = source.flags(flag).tolist()
    rows = list(_filled(known | outcomes, len(table)))
    if table.has(DECISION_ID):
        ids = _required(source, Column(DECISION_ID, "number"), _ids(source))
        return Reading([], list(zip(table.row_numbers.tolist(), ids, rows, strict=True)), notes)
    return Reading(list(_by_time(model, source, rows)), [], notes)


def as_history(model: MetaPolicy, actuals: Sequence[dict[str, Any]]) -> Records:
    """The cells of actuals, as a model of series takes them. They must be whole periods'."""
    layout = model.history_reader.layout
    if layout.repeated != "error":  # Each has its total already.
        layout = replace(layout, repeated="sum")
    records = layout.read(as_rows(actuals), with_outcomes=True)
    return per_period(records, layout, Span.between(records.times, layout))


def is_cumulative(model: MetaPolicy) -> bool:
    """Whether a period's actuals mean the same whichever others come with them."""
    layout = model.history_reader.layout
    return layout.absent != "zero" and not layout.margins


def _of_series(
    model: MetaPolicy, layout: Layout, table: "Table", known: cells.Cells, today: datetime
) -> tuple[list[Actual], Sequence[str]]:
    assert model.fitted.series is not None
    records, terms = layout.read(as_rows(table), with_outcomes=True), Terms.of(model)
    _require_near(records, layout, today)
    whole = model.history_reader(table, Span.between(records.times, replace(layout, margins=None)))
    if model.problem.kind != "replenishment":
        require_within(model.fitted.program.outcomes, whole.outcomes, whole.row_numbers)
    panel, (places,) = model.fitted.series.panel.locate(records)
    records = replace(records, keys=panel.keys[places[:, 0], :-1], labels=panel.labels)
    if not layout.margins:
        records = replace(records, times=layout.period.start(records.periods))
    times = np.unique(records.times, return_inverse=True)[1]
    names = number_rows(np.column_stack([records.keys, times]))[1]
    records = records.take(ranked := np.argsort(names, kind="stable"))
    records = added_up(records, layout, np.unique(names[ranked], return_index=True)[1])

    found, series = cells.label_cells(model, records)
    moments = found[layout.time.column.name] if layout.margins else [""] * len(records)
    found = {
        name: [own[row] for row in records.rows.tolist()] for name, own in known.items()
    } | found
    for name, values in zip(model.outcomes, records.outcomes.T.tolist(), strict=True):
        found[name] = [None if each != each else each for each in values]
    if layout.sold_out and table.has(layout.sold_out):
        found[layout.sold_out] = records.sold_out.tolist()
    periods, rows = terms.starts(records.periods).tolist(), _filled(found, len(records))
    return list(map(Actual, series, periods, moments, rows)), whole.warnings


def _require_near(records: Records, layout: Layout, today: datetime) -> None:
    """One mistyped year would stretch every series to it."""
    first, last = layout.trained or (0, 0)
    reach = max(FURTHEST, 2 * (last - first))
    if layout.period.per_year:
        last = max(last, int(layout.period.index(np.array(today.date(), "M8[us]"))))
    for row in np.flatnonzero((records.periods > last + reach) | (records.periods < first - reach)):
        raise InputError(
            f"Row {records.row_numbers[row]}, column {layout.time.column.name!r} is "
            f"{layout.period.text(int(records.periods[row]))}, far from today and from all that "
            "the model was trained on. Correct it."
        )


def _outcome(model: MetaPolicy, source: Rows, name: str, notes: list[str]) -> list[Any]:
    if not source.find(name):
        notes.append(f"The table has no column {name!r}, so none of it is known.")
        return [None] * len(source.row_numbers)
    values = source.numbers(cells.number_column(model, name).column)[:, None]
    domain = model.fitted.program.outcomes.of(model.outcomes.index(name))
    demand, said = without_returns(values, domain, source.row_numbers)
    require_within(domain, demand, source.row_numbers)
    notes += said
    return [None if each != each else each for each in values[:, 0].tolist()]


def _ids(source: Rows) -> list[Any]:
    ids = source.numbers(Column(DECISION_ID, "number"))
    for row in np.flatnonzero(np.nan_to_num(ids) % 1)[:1]:
        raise InputError(f"Row {source.row_numbers[row]}, column {DECISION_ID!r} is not an id.")
    return [None if each != each else int(each) for each in ids.tolist()]


def _by_time(model: MetaPolicy, source: Rows, rows: list[dict[str, Any]]) -> Iterator[Actual]:
    time = cells.time_covariate(model)
    if time is None or time.column.type != "date" or not source.find(time.column.name):
        dated = f", or {time.column.name!r}" if time and time.column.type == "date" else ""
        raise InputError(
            f"Nothing says which decision a row is about. Add a column {DECISION_ID!r}{dated}."
        )
    moments = [cells.moment_of(time, row.get(time.column.name)) for row in rows]
    named = _required(source, time.column, moments)
    days = stamps(DAY.start(DAY.index(np.array(named, "M8[us]"))))
    return map(Actual, [""] * len(rows), days.tolist(), named, rows)


def _required(source: Rows, column: Column, names: list[Any]) -> list[Any]:
    """What names each row. It must be there, and only once."""
    rows: dict[Any, int] = {}
    for number, name in zip(source.row_numbers.tolist(), names, strict=True):
        if name is None:
            raise InputError(f"Row {number}, column {column.name!r} is missing.")
        if rows.setdefault(name, number) != number:
            advice = f", or tell them apart by a column {DECISION_ID!r}" * (column.type == "date")
            raise InputError(
                f"Rows {rows[name]} and {number} have the same {column.name!r}. Send one{advice}."
            )
    return names


def _filled(found: cells.Cells, count: int) -> Iterator[dict[str, Any]]:
    rows = cells.by_row(found, count)
    return ({name: cell for name, cell in row.items() if cell is not None} for row in rows)
