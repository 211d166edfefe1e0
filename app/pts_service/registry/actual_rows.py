"""Reads stored actuals. Of those with one name, the latest counts."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from pts_service.registry.tables import ActualRow

StoredActual = tuple[str, int, str, str]
"""Its series, period and moment, which name it, and its cells as JSON."""


def actuals_in(
    session: Session, name: str, spans: Sequence[tuple[int, int]], revision: int | None = None
) -> list[StoredActual]:
    """Those of the periods from each start to before each stop, as they were at a revision."""
    known = [] if revision is None else [ActualRow.revision <= revision]
    return [
        each
        for start, stop in spans
        for each in _latest(session, name, ActualRow.period.between(start, stop - 1), *known)
    ]


def actuals_after(session: Session, name: str, after: int, until: int) -> list[StoredActual]:
    """Those that came or changed between two revisions."""
    return _latest(session, name, ActualRow.revision.between(after + 1, until))


def _latest(session: Session, name: str, *conditions: ColumnElement[bool]) -> list[StoredActual]:
    row = ActualRow
    query = select(row.revision, row.series, row.period, row.moment, row.cells)
    # Sorted here, since SQLite would otherwise take the index that has this order, and read it all.
    rows = sorted(session.execute(query.where(row.model == name, *conditions)), key=lambda r: r[0])
    latest = {(series, period, moment): cells for _, series, period, moment, cells in rows}
    return [(*key, cells) for key, cells in latest.items()]
