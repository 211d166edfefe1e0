"""The job queue as workers see it.

A claim holds a lease, which its worker renews. Once that runs out, any worker may claim the job
again. Every write checks the lease under the row's lock, so an ousted worker can change nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import select
from sqlalchemy.orm import Session

from pts_engine.hosting.forms import parse
from pts_service.jobs.backtest import Evaluation
from pts_service.jobs.spec import SPECS, BacktestSpec, Spec
from pts_service.jobs.training import TrainedModel, register
from pts_service.names import CHAMPION
from pts_service.registry.database import Database, shared_time
from pts_service.registry.models import ModelRegistry
from pts_service.registry.tables import BESIDE, AliasRow, DatasetRow, JobRow, new_id, now
from pts_service.settings import Settings

SILENCE = timedelta(seconds=1)  # Four heartbeats.
PATIENCE = timedelta(seconds=30)
"""The longest that workers stand idle for a silent job's lease, to keep the jobs in order."""


@dataclass(frozen=True)
class Claim:
    """A worker's right to run a job."""

    job_id: str
    lease: str
    attempt: int
    spec: dict[str, Any]
    dataset: str
    kind: str
    beside: dict[str, str]
    """The datasets of its receipts and its items, if it has them."""

    def parsed(self) -> Spec:
        return parse(TypeAdapter(SPECS[self.kind]), self.spec)


class ClaimLostError(Exception):
    """The job is no longer this worker's to run."""


class Leases:
    def __init__(self, database: Database, models: ModelRegistry, settings: Settings) -> None:
        self._database, self._models = database, models
        self._term = timedelta(seconds=settings.job_lease_seconds)
        self._most_attempts = settings.job_attempts

    def claim(self) -> Claim | None:
        """Take the oldest job that is queued, or whose lease has run out.

        If that job's worker has fallen silent and its lease is about to run out, take nothing. A
        restarted worker would otherwise begin a newer job, and leave this one waiting behind it.
        """
        with self._database.write() as session:
            time = shared_time(session)
            fading = (JobRow.renewed_at < time - SILENCE) & (JobRow.lease_ends_at < time + PATIENCE)
            adrift = (JobRow.status == "running") & (fading | (JobRow.lease_ends_at < time))
            free = select(JobRow).where((JobRow.status == "queued") | adrift)
            oldest = free.order_by(JobRow.created_at).limit(1).with_for_update(skip_locked=True)
            while row := session.scalar(oldest):
                if row.status == "queued":
                    row.status, row.started_at, row.attempts = "running", now(), row.attempts + 1
                    row.lease, row.renewed_at, row.lease_ends_at = new_id(), time, time + self._term
                    beside = {name: each for name in BESIDE if (each := getattr(row, name))}
                    work = row.spec, str(row.dataset), row.kind, beside
                    return Claim(row.id, row.lease, row.attempts, *work)
                if row.lease_ends_at and row.lease_ends_at >= time:
                    break
                self._retry(row, "Its worker died, perhaps because it ran out of memory.")
            return None

    def renew(self, claim: Claim, progress: float) -> None:
        with self._claimed(claim) as (session, row):
            row.progress, row.renewed_at = progress, shared_time(session)
            row.lease_ends_at = row.renewed_at + self._term

    def succeed(
        self, claim: Claim, trained: TrainedModel, artifact: str, dataset: DatasetRow | None = None
    ) -> None:
        """Register the version and close the job together, so that neither happens alone."""
        spec = claim.parsed()
        assert not isinstance(spec, BacktestSpec)
        with self._claimed(claim) as (session, row):
            table, by = dataset or claim.dataset, row.submitted_by
            row.version = register(session, self._models, spec, trained, artifact, table, by)
            _succeed(row, trained.description.report.warnings)
            if trained.verdict:
                champion = session.get(AliasRow, (row.name, CHAMPION))
                promoted = champion is not None and champion.version == row.version
                row.result = {"promoted": promoted, "reason": trained.verdict[1]}

    def conclude(self, claim: Claim, evaluation: Evaluation) -> None:
        with self._claimed(claim) as (_, row):
            row.result = evaluation.model_dump(mode="json")
            _succeed(row, evaluation.report.warnings)

    def fail(self, claim: Claim, reason: str) -> None:
        with self._claimed(claim) as (_, row):
            _fail(row, reason)

    def retry(self, claim: Claim, reason: str) -> None:
        """Queue the job again, unless that was its last attempt."""
        with self._claimed(claim) as (_, row):
            self._retry(row, reason)

    def release(self, claim: Claim) -> None:
        """Hand the job back through no fault of its own, so the attempt does not count."""
        with self._claimed(claim) as (_, row):
            row.status, row.progress, row.attempts = "queued", 0.0, row.attempts - 1

    def _retry(self, row: JobRow, reason: str) -> None:
        if row.attempts < self._most_attempts:
            row.status, row.progress = "queued", 0.0
        else:
            _fail(row, f"The job was given up after attempt {row.attempts}. {reason}")

    @contextmanager
    def _claimed(self, claim: Claim) -> Iterator[tuple[Session, JobRow]]:
        with self._database.write() as session:
            row = session.get_one(JobRow, claim.job_id, with_for_update=True)
            if (row.status, row.lease) != ("running", claim.lease):
                raise ClaimLostError
            yield session, row


def _succeed(row: JobRow, warnings: list[str]) -> None:
    row.status, row.progress, row.finished_at, row.warnings = "succeeded", 1.0, now(), warnings


def _fail(row: JobRow, reason: str) -> None:
    # A reason may quote a user's text, and SQL takes neither NUL nor lone surrogates.
    row.error = reason.replace("\0", "\\0").encode(errors="backslashreplace").decode()
    row.status, row.finished_at = "failed", now()
