"""The rows for the next orders, from what a planner sends today and what is known already."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pts_engine.errors import InputError, listing
from pts_engine.features.covariates import Covariate
from pts_engine.features.inputs import as_columns
from pts_engine.features.reader import Reader
from pts_engine.features.series.reader import SeriesReader
from pts_engine.features.series.timeline import Upcoming
from pts_engine.model import MetaPolicy, decider_of
from pts_engine.monitoring import cells
from pts_engine.planning.joining import joined, matching_rows
from pts_engine.planning.roles import role_of
from pts_engine.support.arrays import number_rows
from pts_engine.tables.building import as_table
from pts_engine.tables.dates import read_date
from pts_engine.tables.table import Table

RECENT_ROWS = 14
"""Of two weeks of days, the median is the usual price even if one week was an offer."""


class NextRows(NamedTuple):
    rows: list[dict[str, Any]]
    notes: list[str]


def next_rows(
    model: MetaPolicy, upcoming: Upcoming | None, today: Table | None, past: Sequence[Table]
) -> NextRows:
    """Today's file says which rows, if it names them. `past` tables, the oldest first, give the
    numbers of the problem that it lacks."""
    decider, notes = decider_of(model), list[str]()
    reader = decider.reader
    if today:
        # Columns such as `due 1` and `due 2` must not be taken for periods.
        pivoted = "pivot_names" in (decider.fitted.reshaping or {})
        today = _under_own_names(model, decider.table(today) if pivoted else today, notes)
        today, said = _with_settled_dates(reader, today, upcoming)
        notes += [*today.warnings, *said]
    if upcoming is None:
        if today is None:
            raise InputError("Choose a file, with a row for each decision.")
        decider.read(today, None, None)  # Its errors name the file's own rows.
        return NextRows(
            list(cells.by_row(cells.input_cells(reader, as_columns(today)), len(today))), notes
        )

    *keys, time = reader.labels
    table = today
    if table is None or not all(map(table.has, keys)):
        frame = pd.DataFrame(upcoming.keys, columns=keys).assign(**{time: upcoming.period})
        table = as_table(frame, {"categories": keys})
        table = joined(table, today, [*keys, time]) if today else table
        if upcoming.dormant:
            notes.append(f"{upcoming.dormant:,} series without recent sales are left out.")
    if not table.has(time):
        (start,) = as_table([{time: upcoming.period}]).fields
        table = replace(table, fields=(*table.fields, start.take(np.zeros(len(table), int))))
    asked = decider.series_reader.layout.read(as_columns(table), with_outcomes=False)
    found = cells.label_cells(reader, asked)[0] | cells.input_cells(reader, as_columns(table))
    _fill_numbers(decider.series_reader, found, table, past, notes)
    covariates = [each.column.name for each in reader.encoder.covariates]
    if unknown := [name for name in covariates if name not in found]:
        notes.append(f"The plan takes {listing(unknown)} to be as usual, as today's file has none.")
    found |= {name: [None] * len(table) for name in unknown}
    return NextRows(list(cells.by_row(found, len(table))), notes)


def _with_settled_dates(
    reader: Reader, today: Table, upcoming: Upcoming | None
) -> tuple[Table, list[str]]:
    known = []
    if upcoming and reader.period.per_year:
        known = [int(reader.period.index(np.array(read_date(upcoming.period, None), "M8[us]"))) - 1]
    settled, said = reader.with_settled_dates(today, known) or (today, [])
    return as_table(settled), said


def _under_own_names(model: MetaPolicy, today: Table, notes: list[str]) -> Table:
    """A stock system has its own names for the stock, and for each delivery in order."""
    tied, fields = model.problem.tied_parameters(), {f.column.name: f for f in today.fields}
    spare = [name for name in fields if name not in {each.name for each in model.covariates}]
    for name, parameter in tied.items():
        if parameter.stock and parameter.column and not today.has(parameter.column):
            role = "in_transit" if name.startswith("in_transit") else "on_hand"
            like = [each for each in spare if role_of(each) == role]
            if like and (role == "in_transit" or len(like) == 1):
                field = fields[like[0]]
                fields[like[0]] = replace(
                    field, column=replace(field.column, name=parameter.column)
                )
                notes.append(f"The column {like[0]!r} is taken for {parameter.column!r}.")
                spare.remove(like[0])
    return replace(today, fields=tuple(fields.values()))


def _fill_numbers(
    reader: SeriesReader, found: cells.Cells, table: Table, past: Sequence[Table], notes: list[str]
) -> None:
    """A series' latest value; but its recent median for a covariate, which may be on offer."""
    keys, tied = reader.labels[:-1], reader.problem.tied_parameters().values()
    covariates = {each.column.name for each in reader.encoder.covariates}
    lacking = {p.column: None for p in tied if p.column and not p.stock and p.column not in found}
    filled: dict[str, Any] = {}
    for earlier in past if lacking else ():
        records = reader.layout.read(as_columns(earlier), with_outcomes=True)
        earlier = earlier.take(records.rows)
        ranked, series = np.argsort(records.periods, kind="stable"), np.zeros(len(earlier), int)
        places = np.zeros(len(table), int)
        if keys:
            first, series = number_rows(records.keys)
            places = matching_rows(table, earlier.take(first), keys)
        for name in filter(earlier.has, lacking):
            column = next(each for each in reader.tied_columns if each.name == name)
            written = cells.cells_of(as_columns(earlier), Covariate(column))
            values = pd.Series(written, dtype=float if column.type == "number" else object)
            recent = values.iloc[ranked].dropna().groupby(pd.Series(series)).tail(RECENT_ROWS)
            by_series = recent.groupby(pd.Series(series))
            known = (by_series.median() if name in covariates else by_series.last()).reindex(places)
            # A usual price rests on the training table, since a day of actuals may be an offer.
            older = filled.get(name, np.full(len(table), np.nan))
            keep = ~pd.isna(older) if name in covariates else known.isna().to_numpy()
            filled[name] = np.where(keep, older, known)
    for name, values in filled.items():
        found[name] = [None if pd.isna(each) else each for each in values.tolist()]
    if filled:
        notes.append(
            f"The plan takes {listing(filled)} from the history, as today's file has none."
        )
