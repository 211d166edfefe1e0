"""A table with outcomes as a stored model reads it, in pieces that can be scored apart."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pts_engine.features.reader import Reader
from pts_engine.features.records import Records
from pts_engine.features.series.panel import Panel
from pts_engine.features.series.parts import Part, surveyed, write_parts
from pts_engine.features.series.reader import SeriesReader
from pts_engine.rows import Rows
from pts_engine.support.parallel import Runner
from pts_engine.support.spool import Held, Parcel

if TYPE_CHECKING:
    from pts_engine.datasets.partitions import Partitions
    from pts_engine.tables.table import Table

Piece = Parcel[tuple[Reader, Rows | None]]
"""A partition's rows, and the reader that can describe them."""


class Observed(NamedTuple):
    reader: Reader
    """It can name all of the table's series."""
    pieces: Mapping[int, Piece]
    """By partition."""
    rows: int
    left_out: int
    seen: int
    """The rows whose period training had."""
    warnings: list[str]
    digest: str | None = None
    """Of a plain table's rows."""


def observe(reader: Reader, partitions: "Partitions", run: Runner) -> Observed:
    if isinstance(reader, SeriesReader):
        return _series(reader, partitions, run)
    tables = {at: each.open() for at, each in enumerate(partitions.tables) if each}
    found = {at: _in_time_order(reader, table) for at, table in tables.items()}
    rows, header, encoder = Rows.joined(list(found.values())), partitions.header, reader.encoder
    columns = [*(c.column for c in encoder.covariates), *map(encoder.outcome, reader.outcomes)]
    return Observed(
        reader,
        {at: Held((reader, each)) for at, each in found.items()},
        len(rows),
        sum(each.left_out for each in found.values()),
        _seen(reader, rows),
        [*header.notes, *header.doubts_under(columns), *rows.warnings],
        rows.digest() if len(rows) else None,
    )


def _in_time_order(reader: Reader, table: "Table") -> Rows:
    rows = replace(reader.observe(table), in_time_order=reader.time_column is not None)
    time = reader.encoder.first_feature(reader.time_column)
    return rows if time is None else rows.take(np.argsort(rows.features[:, time], kind="stable"))


def _seen(reader: Reader, rows: Rows) -> int:
    """By a lone date among the covariates, or else by the time column."""
    encoder = reader.encoder
    dates = [each for each in encoder.covariates if each.column.type == "date"]
    time = dates[0] if len(dates) == 1 else reader.time_covariate
    if time is None or time.extent is None:
        return 0
    times = rows.features[:, encoder.first_feature(time.column.name)]
    return int(((time.extent[0] <= times) & (times <= time.extent[1])).sum())


@dataclass(frozen=True)
class _SeriesPiece:
    reader: SeriesReader
    part: Part

    def open(self) -> tuple[Reader, Rows | None]:
        state, rows = self.part.open()
        return self.reader.knowing(state), rows


def _series(reader: SeriesReader, partitions: "Partitions", run: Runner) -> Observed:
    reader.encoder.encode_table(partitions.header.take(np.arange(0)))  # It needs the covariates.
    survey = surveyed(partitions, reader.layout, run.within(0, 0.3))
    parts = write_parts(reader, partitions, survey, run.within(0.3, 1), _count)
    rows, left_out, seen = np.sum([(0, 0, 0), *parts.findings], axis=0).tolist()
    light = reader.knowing(replace(reader.state, panel=Panel.empty(0, 0)))
    pieces = {at: _SeriesPiece(light, parts[at]) for at, t in enumerate(partitions.tables) if t}
    warnings = parts.warnings + (_gap(reader, survey.span(reader.layout).first) if survey else [])
    return Observed(reader.knowing(parts.state), pieces, rows, left_out, seen, warnings)


def _gap(reader: SeriesReader, first: int) -> list[str]:
    """Two periods or fewer may be closing days."""
    period, known = reader.period, reader.pasts.absences.known_until
    if not reader.layout.trained or (count := first - known - 1) <= 2:
        return []
    return [
        f"Sales are known until {period.text(known)}, and the table starts at "
        f"{period.text(first)}. A backtest reads no stored actuals, so it decides without the "
        f"{count:,} {period.name}s between, which favours a version that has learned them. Add "
        "them to the table."
    ]


def _count(reader: SeriesReader, rows: Rows, _: Records) -> tuple[int, int, int]:
    seen = np.asarray(rows.periods) <= reader.state.trained_until
    return len(rows), rows.left_out, int(seen.sum())
