"""Reads the rows that bring a model of series up to date."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.inputs import Dicts, as_columns
from pts_engine.features.records import Layout, Records
from pts_engine.features.series.span import Span
from pts_engine.features.series.totals import per_period
from pts_engine.support.arrays import number_rows
from pts_engine.tables.part_spelling import with_dates
from pts_engine.tables.periods import Period

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

MOST_NEW_SERIES = 10_000
"""Or as many as the model has, if those are more. Each takes the memory of a whole history."""


@dataclass(frozen=True)
class HistoryReader:
    """It is small, so a server can send it to the child process that has pandas."""

    layout: Layout
    reshaping: dict[str, Any] | None = None
    series: int | None = None
    """How many the model has."""
    latest: int | None = None
    """The last period with sales that it knows."""

    def __call__(self, data: "Dicts | Table", span: Span | None = None) -> Records:
        """One record for each series and period. For a partition, `span` is that of the whole."""
        layout, notes = self.layout, list[str]()
        if isinstance(data, list | tuple):
            data = rows_as_remembered(data, self.reshaping, layout.period)
        else:
            data = as_remembered(data, self.reshaping, layout.period)
            notes += data.notes
        source = as_columns(data)
        records = layout.read(source, with_outcomes=True)
        self._require_few_series(records)
        absent = [each.name for each in layout.outcomes if not source.find(each.name)]
        if len(records) and absent and layout.repeated != "count":
            if len(absent) < len(layout.outcomes) or not _has_covariates(records):
                notes.append(f"The history has no column {absent[0]!r}, so none of it is known.")
        elif len(records) and layout.sold_out and not source.find(layout.sold_out):
            notes.append(
                f"The history has no column {layout.sold_out!r}, so none of its rows counts as "
                "sold out."
            )
        for note in notes:
            records = records.warned(note)
        if span is None and len(records):
            span = Span.of_records(records, layout, self.latest)
        return per_period(records, layout, span)

    def _require_few_series(self, records: Records) -> None:
        if self.series is None:
            return
        most = self.series + max(self.series, MOST_NEW_SERIES)
        if len(records) > most and (count := len(number_rows(records.keys)[0])) > most:
            raise InputError(
                f"The table has {count:,} series, and the model has {self.series:,}. The limit is "
                f"{most:,}. Check the keys, or train a version on these series."
            )


def as_remembered(data: Any, reshaping: dict[str, Any] | None, period: Period) -> "Table":
    """The rows as a table, reshaped as the training file was if they are still in its layout."""
    from pts_engine.tables.building import as_table, reshaped_like
    from pts_engine.tables.options import TableOptions

    options = TableOptions(**reshaping) if reshaping else None
    return reshaped_like(as_table(data), options, period.name == "week")


def rows_as_remembered(rows: Dicts, reshaping: dict[str, Any] | None, period: Period) -> Dicts:
    """Without pandas, so only the parts of a date are joined."""
    parts = reshaping and reshaping.get("date_parts")
    return with_dates(rows, parts, period.name == "week") if parts else rows


def _has_covariates(records: Records) -> bool:
    return not np.isnan(records.covariates).all()
