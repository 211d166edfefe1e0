"""A model's actuals. Each change to them is a revision."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from pts_service.registry import periods
from pts_service.registry.actual_changes import SentActual, insert_actuals, move_ends, purge
from pts_service.registry.actual_rows import (
    ACTUALS,
    StoredActual,
    actuals_after,
    actuals_in,
    changed_periods,
)
from pts_service.registry.database import Database
from pts_service.registry.models import locked
from pts_service.registry.tables import ActualRow, ModelRow, PeriodRow, SnapshotRow, VersionRow, now
from pts_service.registry.uploads import Receipt, enter, packed

# Built once, since every decision for series asks it.
_REVISION = select(ModelRow.__table__.c.revision).filter_by(name=bindparam("name"))


class News(NamedTuple):
    actuals: list[StoredActual]
    from_scratch: bool
    """Whether they are all that the version has not learned, and not only the latest."""


class Delivery(NamedTuple):
    """The rows of one upload."""

    form: str
    changed: Sequence[SentActual]
    repeated: Sequence[SentActual]
    """Those that were known already."""
    times: Sequence[int]
    """Of those with outcomes."""


class ActualStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.is_local = database.engine.dialect.name == "sqlite"
        """Whether they are in a file, which a reader never has to wait for."""

    def revision(self, name: str) -> int:
        with self._database.read() as session:
            return session.connection().scalar(_REVISION, {"name": name}) or 0

    def of_periods(self, name: str, starts: Sequence[int]) -> tuple[int, list[StoredActual]]:
        """The present revision, and the actuals of these periods."""
        with self._database.read() as session:
            model = session.get_one(ModelRow, name)
            return model.revision, actuals_in(session, name, [(at, at + 1) for at in starts])

    def latest(self, name: str, with_outcomes: bool = False) -> list[StoredActual]:
        """Those of the last period, or of the last one that has outcomes."""
        query = select(ActualRow.period).filter_by(model=name, undone=None)
        with self._database.read() as session:
            if with_outcomes:
                if (end := session.get_one(ModelRow, name).latest_actual) is None:
                    return []
                query = query.where(ActualRow.period <= end)
            last = session.scalar(query.order_by(ActualRow.period.desc()).limit(1))
            return [] if last is None else actuals_in(session, name, [(last, last + 1)])

    def between(self, name: str, after: int, until: int) -> list[StoredActual]:
        with self._database.read() as session:
            return actuals_after(session, name, after, until)

    def have_changed(self, name: str, after: int, until: int) -> bool:
        with self._database.read() as session:
            return bool(changed_periods(session, name, after, until))

    def news(
        self, name: str, version: int, known: int | None, revision: int, form: str | None
    ) -> News:
        """The whole periods that changed from the `known` revision to a later one. Only actuals
        of this `form` can be added to what is known; any other needs all of its neighbours."""
        with self._database.read() as session:
            model = session.get_one(ModelRow, name)
            if known is not None and model.purged_at <= known:
                if form and {*(model.forms or ())} <= {form}:
                    return News(actuals_after(session, name, known, revision), False)
                if not changed_periods(session, name, known, revision):
                    return News([], False)
            return News(
                actuals_after(session, name, _learned(session, name, version), revision), True
            )

    def snapshot(self, name: str, version: int, revision: int) -> tuple[int, bytes] | None:
        """Its revision, which is no later than this one, and its content."""
        row = SnapshotRow
        query = select(row.revision, row.content).filter_by(model=name, version=version)
        with self._database.read() as session:
            found = session.execute(query.where(row.revision <= revision)).first()
            return (found.revision, found.content) if found else None

    def keep_snapshot(self, name: str, version: int, revision: int, content: bytes) -> None:
        """Unless it is out of date already."""
        with self._database.write() as session:
            purged, own = locked(session, name).purged_at, (name, version)
            kept, held = session.get(SnapshotRow, own), session.get(VersionRow, own)
            if held and revision >= max(purged, kept.revision + 1 if kept else 0):
                session.merge(
                    SnapshotRow(model=name, version=version, revision=revision, content=content)
                )

    def add(
        self, name: str, revision: int, sent: Delivery, receipt: Receipt, by: str
    ) -> Receipt | None:
        """None if there has been another revision since."""
        repeated = (
            packed(list(map(tuple, sent.repeated))) if sent.changed and sent.repeated else None
        )
        with self._database.write() as session:
            model = locked(session, name)
            if model.revision != revision:
                return None
            model.actuals_came_at = now()
            if not sent.changed:
                return receipt
            upload = enter(session, model, ACTUALS, receipt, by)
            upload.content = repeated
            upload.extent = {
                "form": sent.form,
                "ends": [min(sent.times), max(sent.times)] if sent.times else [],
                "before": [model.earliest_actual, model.latest_actual],
            }
            if sent.form not in (forms := model.forms or []):
                model.forms = [*forms, sent.form]
            insert_actuals(session, upload, sent.changed)
            ends = [*upload.extent["ends"], *upload.extent["before"]]
            move_ends(session, model, ends, [each[1:4] for each in sent.changed])
            return Receipt.model_validate(upload.receipt)

    def delete(self, name: str, before: int) -> int:
        """Returns how many rows went, corrections included."""
        old = delete(ActualRow).filter_by(model=name).where(ActualRow.period < before)
        with self._database.write() as session:
            model = locked(session, name)
            if count := session.connection().execute(old).rowcount:
                model.revision += 1
                purge(session, model)
                periods.mark(session, name, PeriodRow.start < before)
            return count


def _learned(session: Session, name: str, version: int) -> int:
    return session.scalar(select(VersionRow.revision).filter_by(model=name, number=version)) or 0
