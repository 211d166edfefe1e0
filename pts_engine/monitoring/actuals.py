"""What came: rows with outcomes, each under a name that a later correction of it has too."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pts_engine.deciding.decider import Decider
from pts_engine.errors import InputError
from pts_engine.features.inputs import Columns, as_columns
from pts_engine.features.parameters import checked_cells
from pts_engine.features.reader import Reader, require_within
from pts_engine.features.records import Layout, Records
from pts_engine.features.returns import without_returns
from pts_engine.features.screening import wild_cell_warnings
from pts_engine.features.series.reader import SeriesReader
from pts_engine.features.series.span import Span
from pts_engine.features.series.totals import added_up, per_period
from pts_engine.features.series.wild import VERDICT, without_implausible
from pts_engine.model import MetaPolicy, decider_of
from pts_engine.monitoring import cells
from pts_engine.monitoring.attendance import Latest, attendance, known_until
from pts_engine.monitoring.cases import Actual
from pts_engine.monitoring.fitting import Fitting, fitting
from pts_engine.monitoring.spec import DAY, ScoringSpec, form_of, stamps
from pts_engine.support.arrays import Bools, number_rows
from pts_engine.support.sheets import unescaped
from pts_engine.tables.columns import Column
from pts_engine.tables.matching import Stranger

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

DECISION_ID = "decision_id"
FURTHEST = 400
"""An outcome may lie this many periods after today or training, or twice as many as that had."""


class Reading(NamedTuple):
    actuals: list[Actual]
    by_id: list[tuple[int, int, dict[str, Any]]]
    """Rows that name their decision: each one's number, that id, and its cells."""
    warnings: list[str]
    form: str
    left_out: int = 0
    unknown: Sequence[Stranger] = ()
    missing: Sequence[dict[str, str]] = ()


def read_actuals(
    model: MetaPolicy, table: "Table", today: datetime, latest: Latest = ()
) -> Reading:
    """Raises InputError for the first row that cannot be used."""
    decider = decider_of(model)
    table, reader, state = decider.table(table), decider.reader, decider.fitted.series
    source = as_columns(table)
    if not len(table):
        raise InputError("The table has no rows.")
    counted = state and state.featurizer.layout.repeated == "count"
    if not (counted or any(map(table.has, reader.outcomes))):
        table.field(reader.outcomes[0])  # Its error proposes a spelling or a layout.
    checked_cells(reader.problem, source, reader.encoder.outcome)
    named = [*reader.labels, *reader.outcomes, *(each.name for each in model.covariates)]
    used = {source.find(name) for name in (*named, DECISION_ID)}
    others = {
        each.column.name: each.json_values()
        for each in table.fields
        if each.column.name not in used and not each.fault
    }
    known = others | cells.input_cells(reader, source)
    notes = [*table.notes]
    by_id = table.has(DECISION_ID) and not all(map(table.has, reader.labels))
    if state and (state.featurizer.layout.margins or not by_id):
        return _of_series(decider, table, known, today, latest)
    form = form_of(reader.period if state else DAY)
    outcomes = {name: _outcome(reader, source, name, notes) for name in reader.outcomes}
    if state and (flag := state.featurizer.layout.sold_out) and table.has(flag):
        outcomes[flag] = source.flags(flag).tolist()
    rows = list(_filled(known | outcomes, len(table)))
    if table.has(DECISION_ID):
        ids = _required(source, Column(DECISION_ID, "number"), _ids(source))
        numbered = list(zip(table.row_numbers.tolist(), ids, rows, strict=True))
        return Reading([], numbered, notes, form)
    return Reading(list(_by_time(reader, source, rows)), [], notes, form)


def with_actuals(model: MetaPolicy, actuals: Sequence[Actual]) -> MetaPolicy:
    """A model of series that also knows those that fit it. They must be whole periods'."""
    decider, found = decider_of(model), fitted(model, actuals).actuals
    if gone := [each for each in found if each.gone]:
        decider = _without(decider, history_of(decider, gone))
    if came := [each for each in found if not each.gone]:
        decider = decider.with_history(history_of(decider, came))
    return MetaPolicy(decider, model.method, model.report)


def fitted(model: MetaPolicy, actuals: Sequence[Actual]) -> Fitting:
    """Those that are gone come first, so that the others outrank them."""
    spec, time = ScoringSpec.of(model), "".join(model.label_columns[-1:])
    gone, came = (
        fitting([each for each in actuals if each.gone == state], spec, time)
        for state in (True, False)
    )
    return came._replace(actuals=gone.actuals + came.actuals)


def history_of(decider: Decider, actuals: Sequence[Actual]) -> Records:
    """They must fit the model."""
    layout = decider.series_reader.layout
    if layout.repeated != "error":  # Each has its total already.
        layout = replace(layout, repeated="sum")
    records = layout.read(as_columns([each.cells for each in actuals]), with_outcomes=True)
    return per_period(records, layout, Span.between(records.times, layout))


def cumulative_form(model: MetaPolicy) -> str | None:
    """The model's own, if such actuals mean the same whichever others come with them."""
    layout = decider_of(model).series_reader.layout
    return None if layout.absent == "zero" or layout.margins else form_of(layout.period)


def _without(decider: Decider, history: Records) -> Decider:
    state = decider.series_reader.state
    panel, (places,) = state.panel.copy(), state.panel.locate(history)[1]
    columns = np.broadcast_to(history.periods[:, None] - panel.first, places.shape)
    held = (places < len(panel.sales)) & (columns >= 0) & (columns < panel.sales.shape[1])
    panel.sales[places[held], columns[held]] = np.nan
    panel.sold_out[places[held], columns[held]] = False
    panel.retrack(places[held], state.featurizer)
    return decider.knowing(replace(state, panel=panel))


def _of_series(
    decider: Decider, table: "Table", known: cells.Cells, today: datetime, latest: Latest
) -> Reading:
    reader, layout = decider.series_reader, decider.series_reader.layout
    records = layout.read(as_columns(table), with_outcomes=True)
    until = known_until(reader, latest)
    near = records.take(_near(records, layout, today))
    span = Span.of_records(near, replace(layout, margins=None), until)
    whole = decider.history_reader(table, span)
    domains = reader.program.outcomes.take(slice(len(reader.outcomes)))
    require_within(domains, whole.outcomes, whole.row_numbers)
    records = records.take((span.first <= records.periods) & (records.periods <= span.last))
    left_out, form = len(table) - len(records), form_of(layout.period)
    if not len(records):
        return Reading([], [], list(whole.warnings), form, left_out)
    records = without_implausible(_unescaped(records, reader), layout)
    call = attendance(reader, records, latest)
    panel, (places,) = reader.state.panel.locate(records)
    records = replace(records, keys=panel.keys[places[:, 0], :-1], labels=panel.labels)
    if not layout.margins:
        records = replace(records, times=layout.period.start(records.periods))
    times = np.unique(records.times, return_inverse=True)[1]
    names = number_rows(np.column_stack([records.keys, times]))[1]
    records = records.take(ranked := np.argsort(names, kind="stable"))
    records = added_up(records, layout, np.unique(names[ranked], return_index=True)[1])

    found, series = cells.label_cells(reader, records)
    moments = found[layout.time.column.name] if layout.margins else [""] * len(records)
    found = {
        name: [column[row] for row in records.rows.tolist()] for name, column in known.items()
    } | found
    for name, values in zip(reader.outcomes, records.outcomes.T.tolist(), strict=True):
        found[name] = [None if each != each else each for each in values]
    if layout.sold_out and table.has(layout.sold_out):
        found[layout.sold_out] = records.sold_out.tolist()
    periods = stamps(layout.period.start(records.periods)).tolist()
    actuals = list(map(Actual, series, periods, moments, _filled(found, len(records))))
    warnings = [*whole.warnings, *call.warnings]
    return Reading(actuals, [], warnings, form, left_out, call.unknown, call.missing)


def _unescaped(records: Records, reader: SeriesReader) -> Records:
    """The decisions' own CSV may come back as actuals."""
    labels = (
        tuple(each if each in known else unescaped(each) for each in sent)
        for sent, known in zip(records.labels, map(set, reader.state.panel.labels), strict=True)
    )
    return replace(records, labels=tuple(labels))


def _near(records: Records, layout: Layout, today: datetime) -> Bools:
    """A few far rows are slips, and are left out. Where half of them are, the table is misread."""
    first, last = layout.trained or (0, 0)
    reach = max(FURTHEST, 2 * (last - first))
    if layout.period.per_year:
        last = max(last, int(layout.period.index(np.array(today.date(), "M8[us]"))))
    far: Bools = (records.periods > last + reach) | (records.periods < first - reach)
    if 2 * far.sum() >= len(far):
        row = int(far.argmax())
        raise InputError(
            f"Row {records.row_numbers[row]}, column {layout.time.column.name!r} is "
            f"{layout.period.text(int(records.periods[row]))}, far from today and from all that "
            "the model was trained on. Correct it."
        )
    return ~far


def _outcome(reader: Reader, source: Columns, name: str, notes: list[str]) -> list[Any]:
    if not source.find(name):
        notes.append(f"The table has no column {name!r}, so none of it is known.")
        return [None] * len(source.row_numbers)
    values = source.numbers(reader.encoder.outcome(name))[:, None]
    place = reader.outcomes.index(name)
    domain = reader.program.outcomes.take(slice(place, place + 1))
    demand, said = without_returns(values, domain, source.row_numbers)
    require_within(domain, demand, source.row_numbers)
    notes += said
    if isinstance(reader, SeriesReader) and (largest := reader.layout.largest):
        wild = np.flatnonzero(np.abs(values[:, 0]) > largest[place])
        found = [(source.row_numbers[row], name, f"{values[row, 0]:.15g}") for row in wild]
        notes += wild_cell_warnings(found, VERDICT)
        values = np.where(np.abs(values) > largest[place], np.nan, values)
    return [None if each != each else each for each in values[:, 0].tolist()]


def _ids(source: Columns) -> list[Any]:
    ids = source.numbers(Column(DECISION_ID, "number"))
    for row in np.flatnonzero(np.nan_to_num(ids) % 1)[:1]:
        raise InputError(f"Row {source.row_numbers[row]}, column {DECISION_ID!r} is not an id.")
    return [None if each != each else int(each) for each in ids.tolist()]


def _by_time(reader: Reader, source: Columns, rows: list[dict[str, Any]]) -> Iterator[Actual]:
    time = reader.time_covariate
    if time is None or time.column.type != "date" or not source.find(time.column.name):
        dated = f", or {time.column.name!r}" if time and time.column.type == "date" else ""
        raise InputError(
            f"Nothing says which decision a row is about. Add a column {DECISION_ID!r}{dated}."
        )
    moments = [cells.moment_of(time, row.get(time.column.name)) for row in rows]
    named = _required(source, time.column, moments)
    days = stamps(DAY.start(DAY.index(np.array(named, "M8[us]"))))
    return map(Actual, [""] * len(rows), days.tolist(), named, rows)


def _required(source: Columns, column: Column, names: list[Any]) -> list[Any]:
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
