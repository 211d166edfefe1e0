"""A model's table with its actuals added, and whether training on that pays."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pts_engine.features.inputs import as_columns
from pts_engine.features.parameters import tied_columns
from pts_engine.features.reader import Reader
from pts_engine.features.records import UNREPORTED
from pts_engine.features.series.reader import SeriesReader
from pts_engine.model import MetaPolicy, decider_of
from pts_engine.monitoring.actuals import fitted, history_of
from pts_engine.monitoring.cases import Actual
from pts_engine.monitoring.cells import by_row, label_cells
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows
from pts_engine.tables.building import as_table
from pts_engine.tables.cells import DTYPES
from pts_engine.tables.columns import Column
from pts_engine.tables.field import Field
from pts_engine.tables.table import Table

FEWEST_JUDGED = 3
"""Periods, or rows without series. Fewer give no interval."""


class Extended(NamedTuple):
    table: Table
    unseen: Floats
    """For rows that come after all that the model has learned, their place in time; else NaN."""


class Verdict(NamedTuple):
    better: bool
    reason: str


def extended(model: MetaPolicy, table: Table, actuals: Sequence[Actual]) -> Extended:
    """An actual replaces the rows that it is about. A cell that it lacks is that of the replaced
    row; and for a number of the problem, that of the series' row before. One that is gone takes its
    rows with it."""
    reader, state = decider_of(model).reader, decider_of(model).fitted.series
    table = decider_of(model).table(table)
    counted = state is not None and state.featurizer.layout.repeated == "count"
    actuals, unfit = fitted(model, actuals)
    blank = _unreported(model, actuals) if state else []
    if counted:
        actuals = [each for each in actuals for _ in range(_count(each, reader.outcomes[0]))]
    rows = [each.cells for each in actuals] + blank
    notes = (
        f"{unfit:,} actuals are left out: they have other keys or another period than this "
        "version, and do not add up to its own.",
    ) * bool(unfit)
    if state:  # Training left out the rows that lack a key or the time.
        table = table.take(state.featurizer.layout.read(as_columns(table), with_outcomes=True).rows)
    if not rows:
        return Extended(replace(table, notes=(*table.notes, *notes)), np.full(len(table), np.nan))
    joined, old = _joined(reader, table, rows), len(table)
    series, names, times = _names(reader, joined)
    gone = old + np.flatnonzero([each.gone for each in actuals])
    if state is None:  # One that came by its decision's id is a row of its own.
        by_id = old + np.flatnonzero([each.moment.startswith("#") for each in actuals])
        names[by_id] = names.max() + 1 + np.arange(len(by_id))
        _name_twins(joined, old, np.intersect1d(by_id, gone), names)
    tied = {joined.column(name).name for name in tied_columns(reader.problem) if joined.has(name)}
    parameters = reader.problem.tied_parameters().values()
    blanks = (str(each.column) for each in parameters if each.blank is not None)
    may_be_blank = {joined.column(name).name for name in blanks if joined.has(name)}
    outcomes = {joined.column(name).name for name in reader.outcomes if joined.has(name)}
    new, ranked, fields = np.arange(len(joined)) >= old, np.argsort(times, kind="stable"), []
    withdrawn = np.isin(names, names[gone]) & ~new
    withdrawn[gone] = True
    for field in joined.fields:
        values = field.values
        if values[new].isna().any():
            filled = values.mask(withdrawn).groupby(names).ffill()
            if field.column.name in tied - outcomes:
                filled = filled.iloc[ranked].groupby(series[ranked]).ffill().sort_index()
                if field.column.name not in may_be_blank:
                    filled = filled.fillna(values[~new].median())
            values = values.where(~new, filled)
        fields.append(replace(field, values=values))
    kept = np.flatnonzero((new | ~np.isin(names, names[old:])) & ~withdrawn)
    unseen = times > state.trained_until if state else ~np.isin(names, names[:old])
    places = np.where(new & unseen, times if state else ranked.argsort(), np.nan)
    return Extended(replace(joined, fields=tuple(fields), notes=notes).take(kept), places[kept])


def judged(model: MetaPolicy, data: Extended, train: Callable[[Table], MetaPolicy]) -> Verdict:
    """Trains without the later half of the new periods, and compares on those."""
    reader = decider_of(model).reader
    unit = reader.period.name if model.series else "row"
    times = np.unique(data.unseen[~np.isnan(data.unseen) & _has_outcomes(reader, data.table)])
    if len(times) < 2 * FEWEST_JUDGED:
        return Verdict(
            False,
            f"There are actuals for {len(times)} new {unit}{'s' * (len(times) != 1)}, and a fair "
            f"comparison needs {2 * FEWEST_JUDGED}.",
        )
    held_out = data.unseen >= times[len(times) // 2]
    earlier = data.table.take(np.flatnonzero(~held_out))
    rival, champion = train(earlier), model.with_history(earlier) if model.series else model
    comparison = rival.evaluate(
        data.table.take(np.flatnonzero(held_out)), against=champion
    ).comparison
    assert comparison is not None
    count = len(times) - len(times) // 2
    trial = f"A trial was trained without the last {count:,} {unit}s, and judged on those."
    summary = comparison.summary.replace("the other model", "the champion")
    return Verdict(comparison.verdict == "better", f"{trial} {summary}")


def _count(actual: Actual, outcome: str) -> int:
    return 1 if actual.gone else round(actual.cells.get(outcome, 0))


def _unreported(model: MetaPolicy, actuals: Sequence[Actual]) -> list[dict[str, Any]]:
    """Rows with no outcome, since training takes a period with no row for one with no sales."""
    decider, came = decider_of(model), [each for each in actuals if not each.gone]
    reader = decider.series_reader
    if reader.layout.absent != "zero" or not came:
        return []
    records = reader.pasts.absences.unreported(history_of(decider, came))
    if not len(records):
        return []
    labels = label_cells(reader, replace(records, times=reader.period.start(records.periods)))[0]
    return [row | {UNREPORTED: True} for row in by_row(labels, len(records))]


def _name_twins(table: Table, old: int, rows: Ints, names: Ints) -> None:
    """Gives each of these rows' names to the last of the `old` ones that has the same cells."""
    frame = table.frame
    free = np.ones(old, bool)
    for row in rows.tolist():
        cells = frame.iloc[row].dropna()
        same = (frame.iloc[:old][cells.index] == cells).all(axis=1).to_numpy(bool)
        for twin in np.flatnonzero(same & free)[-1:]:
            names[twin], free[twin] = names[row], False


def _has_outcomes(reader: Reader, table: Table) -> Bools:
    known = [
        table.field(name).values.notna().to_numpy() for name in reader.outcomes if table.has(name)
    ]
    return np.asarray(np.all([np.ones(len(table), bool), *known], axis=0))


def _joined(reader: Reader, table: Table, rows: Sequence[dict[str, Any]]) -> Table:
    """The columns that the model uses, each still in the spelling that the table showed."""
    layout = reader.layout if isinstance(reader, SeriesReader) else None
    columns = [*map(reader.encoder.outcome, reader.outcomes), *reader.tied_columns]
    columns += [each.column for each in reader.encoder.inputs]
    if layout:
        columns += [*layout.keys, layout.time.column]
    elif (time := reader.time_column) and table.has(time):
        columns.append(table.column(time))
    labels = sorted(
        {c.name for c in columns if c.type == "category"} & {n for r in rows for n in r}
    )
    fields, later = {}, as_table(rows, {"categories": labels})
    for column in (each for each in columns if table.has(each.name)):
        added = (
            later.read_as(_plain(column))
            if later.has(column.name)
            else pd.Series([None] * len(rows))
        )
        parts = table.read_as(column), added.astype(DTYPES[column.type])
        fields[column.name] = Field(column, pd.concat(parts, ignore_index=True))
    marks = [layout.sold_out, UNREPORTED * (layout.repeated == "count")] if layout else []
    for flag in filter(None, marks):
        earlier = as_columns(table).flags(flag) if table.has(flag) else np.zeros(len(table), bool)
        flags = np.append(earlier, [bool(row.get(flag)) for row in rows])
        fields[flag] = Field(Column(flag, "number"), pd.Series(flags, dtype="float64"))
    numbers = table.row_numbers.max() + 1 + np.arange(len(rows))
    return Table(tuple(fields.values()), np.append(table.row_numbers, numbers), (), table.reshaping)


def _plain(column: Column) -> Column:
    return Column(column.name, column.type, labels=column.labels)


def _names(reader: Reader, table: Table) -> tuple[Ints, Ints, Floats]:
    """Each row's series; a number that rows about the same thing share; and its time."""
    if isinstance(reader, SeriesReader):
        layout = reader.layout
        records = layout.read(as_columns(table), with_outcomes=False)
        moments = np.unique(
            records.times if layout.margins else records.periods, return_inverse=True
        )
        series = number_rows(records.keys)[1]
        return (
            series,
            number_rows(np.column_stack([series, moments[1]]))[1],
            records.periods.astype(float),
        )
    rows = np.arange(len(table))
    if (time := reader.time_covariate) is None:
        return 0 * rows, rows, rows.astype(float)
    times = time.encode_all(table.read_as(time.column))[0][:, 0]
    return 0 * rows, np.unique(times, return_inverse=True)[1], times
