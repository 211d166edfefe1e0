"""Writes an upload's actuals or takes them back, and marks the scores that rest on them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from pts_engine.hosting.forms import fold
from pts_service.registry import periods
from pts_service.registry.actual_rows import ACTUALS
from pts_service.registry.database import upsert
from pts_service.registry.tables import ActualRow, ModelRow, PeriodRow, SnapshotRow, UploadRow


class SentActual(NamedTuple):
    """As in `ActualRow`."""

    place: int
    series: str
    period: int
    moment: str
    cells: str
    assumed: str | None


def insert_actuals(session: Session, upload: UploadRow, actuals: Sequence[SentActual]) -> None:
    assert upload.extent is not None
    common = {"model": upload.model, "revision": upload.revision, "form": upload.extent["form"]}
    session.connection().execute(
        upsert(session, ActualRow).on_conflict_do_nothing(),
        [common | each._asdict() for each in actuals],
    )


def take_back(
    session: Session, model: ModelRow, upload: UploadRow, unpacked: Callable[[bytes], Any]
) -> None:
    """The upload has just been marked as undone, in the model's latest revision."""
    row, own = ActualRow, {"model": model.name, "revision": upload.revision}
    gone = session.execute(select(row.series, row.period, row.moment).filter_by(**own)).all()
    session.connection().execute(update(row).filter_by(**own).values(undone=model.revision))
    purge(session, model)
    query = select(UploadRow).filter_by(model=model.name, table=ACTUALS)
    uploads = session.scalars(query.order_by(UploadRow.revision)).all()
    standing = [each for each in uploads if each.undone is None]
    # A later upload that repeated some of these rows still vouches for them.
    names = {(fold(series), period, moment) for series, period, moment in gone}
    contents = select(UploadRow.content)
    for later in (each for each in standing if each.revision > upload.revision):
        if content := session.scalar(contents.filter_by(id=later.id)):
            repeated = (SentActual(*each) for each in unpacked(content))
            if kept := [a for a in repeated if (fold(a.series), a.period, a.moment) in names]:
                insert_actuals(session, later, kept)
    # What came before the first upload was stored by release 0.2.0.
    ends = [*(uploads[0].extent or {})["before"]]
    ends += [end for each in standing for end in (each.extent or {})["ends"]]
    move_ends(session, model, ends, [(each.series, each.period, each.moment) for each in gone])


def purge(session: Session, model: ModelRow) -> None:
    """The latest revision has removed some actuals, so nothing that rests on them holds."""
    model.purged_at = model.revision
    session.execute(delete(SnapshotRow).filter_by(model=model.name))


def move_ends(
    session: Session,
    model: ModelRow,
    times: Iterable[int | None],
    changed: Sequence[tuple[str, int, str]],
) -> None:
    """The outcomes now reach over these `times`. `changed` has series, periods and moments."""
    old = [end for end in (model.earliest_actual, model.latest_actual) if end is not None]
    known = [each for each in times if each is not None]
    new = [min(known), max(known)] if known else []
    model.earliest_actual, model.latest_actual = new or (None, None)
    if not changed:
        return
    starts, finer = [period for _, period, _ in changed], bool(changed[0][2])
    first, last = min(starts), max(starts) + (periods.overhang(model) if finer else 0)
    # The periods at either end may have been incomplete until now, or be so again.
    spans = [(first, last), *((end, end) for end in {*old} ^ {*new} if finer)]
    needing = ((PeriodRow.start <= last) & (PeriodRow.reach > first) for first, last in spans)
    # Stock is played through the periods that the latest outcome has passed over.
    latest = [*old[1:], *new[1:]]
    passed = [PeriodRow.start.between(min(latest) + 1, max(latest))] if latest else []
    only = {series for series, _, _ in changed} if old == new else ()
    periods.mark(session, model.name, *needing, *(PeriodRow.carries & e for e in passed), only=only)
