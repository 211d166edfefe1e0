"""Reads stored actuals. Of the rows with one name, each cell is that of the latest that has it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import func, select, union
from sqlalchemy.orm import Session

from pts_engine.hosting.forms import fold
from pts_service.registry.tables import ActualRow, ModelRow, UploadRow

ACTUALS = "actuals"
"""What their uploads have for the name of a table."""

Name = tuple[str, int, str, str]


class StoredActual(NamedTuple):
    """As `pts_engine.monitoring.actuals.Actual`, with its cells as JSON."""

    series: str
    period: int
    moment: str
    cells: str
    form: str
    gone: bool = False


def actuals_in(
    session: Session,
    name: str,
    spans: Sequence[tuple[int, int]],
    assumed: bool = True,
    only: Sequence[str] = (),
) -> list[StoredActual]:
    """Those of the periods from each start to before each stop. Without `assumed`, they have only
    the cells that were sent."""
    return [
        each
        for start, stop in spans
        for each in _standing(_rows(session, name, start, stop, only), None, assumed).values()
    ]


def among(series: Any, only: Sequence[str]) -> list[Any]:
    """Conditions for these series in any case of their letters, or else for all."""
    return [func.lower(series).in_([each.lower() for each in only])] if only else []


def changed_periods(session: Session, name: str, after: int, until: int) -> list[int]:
    row, upload = ActualRow, UploadRow
    undone = select(upload.revision).filter_by(model=name, table=ACTUALS)
    undone = undone.where(upload.undone.between(after + 1, until))
    periods = select(row.period).filter_by(model=name)
    either = row.revision.between(after + 1, until), row.revision.in_(undone)
    return sorted(session.scalars(union(*map(periods.where, either))))


def actuals_after(session: Session, name: str, after: int, until: int) -> list[StoredActual]:
    """What has changed between two revisions; for series, the whole periods in which any has."""
    found = []
    for start in changed_periods(session, name, after, until):
        rows = _rows(session, name, start, start + 1)
        old, new = _standing(rows, after), _standing(rows, until)
        # One that came by its decision's id has no name in a table, so nothing replaces it there.
        found += [
            each._replace(gone=True)
            for key, each in old.items()
            if key not in new or (each.moment.startswith("#") and new[key] != each)
        ]
        found += [each for key, each in new.items() if each.series or old.get(key) != each]
    return found


def _rows(
    session: Session, name: str, start: int, stop: int, only: Sequence[str] = ()
) -> dict[Name, list[Any]]:
    """By name, and in the order in which they came."""
    row, forms = ActualRow, session.get_one(ModelRow, name).forms or [""]
    query = select(
        row.revision, row.undone, row.series, row.period, row.moment, row.form, row.cells,
        row.assumed,
    ).where(row.model == name, row.period.between(start, stop - 1))  # fmt: skip
    rows: list[Any] = [
        *map(tuple, session.connection().execute(query.where(*among(row.series, only))))
    ]
    found, folded = defaultdict(list), cache(fold)
    # Sorted here, since SQLite would otherwise take the index that has this order, and read it all.
    for each in sorted(rows, key=lambda each: each[0]):
        found[folded(each[2]), each[3], each[4], each[5] or forms[0]].append(each)
    return found


def _standing(
    named: dict[Name, list[Any]], revision: int | None, assumed: bool = True
) -> dict[Name, StoredActual]:
    """As they were at a revision, or else as they are."""
    found, at = {}, 2**62 if revision is None else revision
    for key, rows in named.items():
        if rows := [each for each in rows if each[0] <= at and not (each[1] and each[1] <= at)]:
            parts = [each[7] for each in reversed(rows) if each[7]] if assumed else []
            cells = _merged([*parts, *(each[6] for each in rows)])
            found[key] = StoredActual(rows[0][2], key[1], key[2], cells, key[3])
    return found


def _merged(objects: Iterable[str]) -> str:
    """Of two members with one name the later counts, so none of the JSON has to be parsed."""
    return "{" + ",".join([each[1:-1] for each in objects if each != "{}"]) + "}"
