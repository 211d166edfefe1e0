"""A model's actuals. Each change to them is a revision."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, delete, func, insert, select

from pts_service.registry import periods
from pts_service.registry.actual_rows import StoredActual, actuals_after, actuals_in
from pts_service.registry.database import Database
from pts_service.registry.models import locked
from pts_service.registry.tables import ActualRow, ModelRow, PeriodRow, VersionRow, now

# Built once, since every decision for series asks it.
_REVISION = select(ModelRow.__table__.c.revision).filter_by(name=bindparam("name"))


class News(NamedTuple):
    actuals: list[StoredActual]
    from_scratch: bool
    """Whether they are all that the version has not learned, and not only the latest."""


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
            revision = session.get_one(ModelRow, name).revision
            return revision, actuals_in(session, name, [(at, at + 1) for at in starts])

    def latest(self, name: str) -> list[StoredActual]:
        """Those of the last period."""
        with self._database.read() as session:
            last = session.scalar(select(func.max(ActualRow.period)).filter_by(model=name))
            return [] if last is None else actuals_in(session, name, [(last, last + 1)])

    def between(self, name: str, after: int, until: int) -> list[StoredActual]:
        with self._database.read() as session:
            return actuals_after(session, name, after, until)

    def news(self, name: str, version: int, known: int | None, revision: int) -> News:
        """The whole periods that changed from the `known` revision to a later one."""
        with self._database.read() as session:
            if anew := known is None or session.get_one(ModelRow, name).purged_at > known:
                known = session.scalar(
                    select(VersionRow.revision).filter_by(model=name, number=version)
                )
            changed = select(ActualRow.period).filter_by(model=name).distinct()
            changed = changed.where(ActualRow.revision.between((known or 0) + 1, revision))
            spans = [(start, start + 1) for start in session.scalars(changed).all()]
            return News(actuals_in(session, name, spans, revision), anew)

    def add(
        self, name: str, revision: int, actuals: Sequence[StoredActual], times: Sequence[int]
    ) -> bool:
        """Unless there has been another revision since. `times` are those with outcomes."""
        with self._database.write() as session:
            model = locked(session, name)
            if model.revision != revision:
                return False
            model.actuals_came_at = now()
            if not actuals:
                return True
            model.revision += 1
            common = {"model": name, "revision": model.revision}
            session.connection().execute(
                insert(ActualRow),
                [
                    common
                    | {
                        "place": at,
                        "series": series,
                        "period": period,
                        "moment": moment,
                        "cells": cells,
                    }
                    for at, (series, period, moment, cells) in enumerate(actuals)
                ],
            )
            # The periods at either end may have been incomplete until now.
            ends = [end for end in (model.earliest_actual, model.latest_actual) if end is not None]
            if times := [*times, *ends]:
                model.earliest_actual, model.latest_actual = min(times), max(times)
            starts = [each[1] for each in actuals]
            spans = [(min(starts), max(starts)), *((end, end) for end in ends if actuals[0][2])]
            needing = (
                (PeriodRow.start <= last) & (PeriodRow.reach > first) for first, last in spans
            )
            # Stock is played through the periods that these have passed over.
            passed = (
                PeriodRow.carries & PeriodRow.start.between(end + 1, max(starts))
                for end in ends[1:]
            )
            periods.mark(session, name, *needing, *passed)
            return True

    def delete(self, name: str, before: int) -> int:
        """Returns how many rows went, corrections included."""
        old = delete(ActualRow).filter_by(model=name).where(ActualRow.period < before)
        with self._database.write() as session:
            model = locked(session, name)
            if count := session.connection().execute(old).rowcount:
                model.revision = model.purged_at = model.revision + 1
                periods.mark(session, name, PeriodRow.start < before)
            return count
