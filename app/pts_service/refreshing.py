"""Keeps each loaded model of series up to date with its stored actuals and items."""

import logging
import threading
from contextlib import suppress
from typing import NamedTuple

from pts_engine import MetaPolicy
from pts_engine.errors import ArtifactError, InputError, PrescribeError
from pts_engine.hosting.deciding import Hosted
from pts_engine.hosting.monitoring import (
    Actual,
    cumulative_form,
    restored,
    snapshot_of,
    with_actuals,
)
from pts_engine.hosting.plans import with_items
from pts_service.errors import UnavailableError
from pts_service.registry.actuals import ActualStore
from pts_service.registry.uploads import UploadStore
from pts_service.runtime.waiting import Call, SharedCalls
from pts_service.serving import Served

CHECK_SECONDS = 2.0
"""A decision waits no longer for the database, since it can do without the newest actuals."""
SNAPSHOT_ROWS, SNAPSHOT_PERIODS = 4000, 7
"""A snapshot is kept once it would spare a restart so many actuals, and so many for each series."""
OUTDATED = "The latest actuals could not be read, so the decision may rest on older sales."

logger = logging.getLogger(__name__)


class Refreshed(NamedTuple):
    model: MetaPolicy
    revision: int
    warning: str | None = None


class Refresher:
    def __init__(self, actuals: ActualStore, uploads: UploadStore, patience: float) -> None:
        self._actuals, self._uploads, self._patience = actuals, uploads, patience
        self._updates: SharedCalls[Refreshed] = SharedCalls()
        self._probes: SharedCalls[None] = SharedCalls()
        self._outage = threading.Event()

    def current(self, served: Served) -> Refreshed:
        """With all actuals that were stored before this call, or else with a warning."""
        known: Refreshed = served.known or Refreshed(served.model, 0)
        if not Hosted(served.model).has_series:
            return known
        try:
            revision = self._revision(served.name)
            if revision <= known.revision:
                return known
            return self._updates.join(self._update, served, revision).result(self._patience, "")
        except PrescribeError:
            return known._replace(warning=OUTDATED)

    def as_of(self, served: Served, revision: int) -> Refreshed:
        """With no later actuals than those."""
        if not Hosted(served.model).has_series or not revision:
            return Refreshed(served.model, revision)
        return (
            served.known
            if served.known and served.known.revision == revision
            else self._update(served, revision)
        )

    def _revision(self, name: str) -> int:
        """During an outage requests do not wait to find out. They only have it looked into."""
        if self._actuals.is_local:
            return self._actuals.revision(name)
        if self._outage.is_set():
            self._probes.join(self._probe, name).result(0.01, "")
        try:
            return Call(lambda: self._actuals.revision(name)).result(CHECK_SECONDS, "")
        except PrescribeError:
            self._outage.set()
            raise

    def _probe(self, name: str) -> None:
        self._actuals.revision(name)
        self._outage.clear()

    def _update(self, served: Served, revision: int) -> Refreshed:
        start: Refreshed | None = served.known
        if not start or start.warning or start.revision > revision:
            start = self._restored(served, revision)
        since, form = start.revision if start else None, cumulative_form(served.model)
        news = self._actuals.news(served.name, served.version, since, revision, form)
        model = served.model if start is None or news.from_scratch else start.model
        known = Refreshed(model, revision)
        try:
            if news.actuals:
                rows = list(map(Actual.of, news.actuals))
                known = Refreshed(with_actuals(model, rows), revision)
                self._save(served, known, len(rows))
        except InputError as error:
            logger.warning("The actuals of %r do not fit version %d", served.name, served.version)
            known = Refreshed(
                model, revision, f"The stored actuals do not fit this version. {error}"
            )
        known = self._with_items(served, known)
        if not served.known or served.known.revision < revision:
            served.known = known
        return known

    def _restored(self, served: Served, revision: int) -> Refreshed | None:
        if found := self._actuals.snapshot(served.name, served.version, revision):
            with suppress(ArtifactError):  # The actuals themselves are still there.
                return Refreshed(restored(served.model, found[1]), found[0])
        return None

    def _save(self, served: Served, known: Refreshed, read: int) -> None:
        if served.known and served.known.revision > known.revision:
            return
        served.unsaved += read
        upcoming = served.unsaved >= SNAPSHOT_ROWS and Hosted(served.model).upcoming()
        if upcoming and served.unsaved >= SNAPSHOT_PERIODS * len(upcoming.keys):
            with suppress(UnavailableError):  # The next update tries again.
                content = snapshot_of(known.model, served.model)
                self._actuals.keep_snapshot(served.name, served.version, known.revision, content)
                served.unsaved = 0

    def _with_items(self, served: Served, known: Refreshed) -> Refreshed:
        try:
            items = self._uploads.table(served.name, "items", known.revision).rows
            return known._replace(model=with_items(known.model, items))
        except InputError as error:
            return known._replace(warning=f"The stored items do not fit this version. {error}")
