"""The cells that a model reads, as JSON values under the model's own names."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from pts_engine.features.covariates import Covariate
from pts_engine.features.inputs import Columns
from pts_engine.features.reader import Reader
from pts_engine.features.records import Records
from pts_engine.monitoring.spec import series_name
from pts_engine.support.arrays import number_rows
from pts_engine.tables.dates import iso

Cells = dict[str, list[Any]]
"""By column."""


def input_cells(reader: Reader, source: Columns) -> Cells:
    """The covariates and the problem's numbers, as far as the source has them."""
    tied = map(Covariate, reader.tied_columns)
    columns = {each.column.name: each for each in (*tied, *reader.encoder.inputs)}
    return {name: cells_of(source, each) for name, each in columns.items() if source.find(name)}


def cells_of(source: Columns, covariate: Covariate) -> list[Any]:
    if covariate.column.type == "number":
        numbers = source.numbers(covariate.column, covariate.read)
        return [None if each != each else each for each in numbers.tolist()]
    codes, values = source.distinct(covariate.column, covariate.read)
    values = [*(iso(each) if isinstance(each, datetime) else each for each in values), None]
    return [values[code] for code in codes.tolist()]


def label_cells(reader: Reader, records: Records) -> tuple[Cells, list[str]]:
    """The keys and the time of rows of series, and each one's `series_name`."""
    *keys, time = reader.labels
    cells: Cells = {
        key: [labels[code] for code in codes]
        for key, labels, codes in zip(keys, records.labels, records.keys.T.tolist(), strict=True)
    }
    first, series = number_rows(records.keys)
    names = [
        series_name(keys, [column[row] for column in cells.values()]) for row in first.tolist()
    ]
    times, codes = np.unique(records.times, return_inverse=True)
    texts = [iso(each) if isinstance(each, datetime) else each for each in times.tolist()]
    return cells | {time: [texts[at] for at in codes.tolist()]}, [
        names[at] for at in series.tolist()
    ]


def moment_of(covariate: Covariate, cell: Any) -> str | None:
    """Without series: a time's text, which is the same for any day of its week or month."""
    if cell is None or covariate.column.type != "date":
        return None if cell is None else repr(cell)
    moment = datetime.fromisoformat(cell)
    return iso(covariate.calendar.start(moment) if covariate.calendar else moment)


def by_row(cells: Cells, count: int) -> Iterator[dict[str, Any]]:
    rows = zip(*cells.values(), strict=True) if cells else [()] * count
    return (dict(zip(cells, row, strict=True)) for row in rows)
