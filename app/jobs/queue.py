"""The job queue. Every change of a job's status is one transaction."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.errors import ConflictError, NotFoundError
from app.jobs.order import TrainingOrder
from app.registry.database import Database
from app.registry.descriptions import VersionDescription
from app.registry.models import ModelRegistry
from app.registry.paging import Page
from app.registry.tables import JobRow, now

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class RegisteredVersion(BaseModel):
    name: str
    version: int


class Job(BaseModel):
    id: str
    status: Status
    progress: float
    name: str
    model: RegisteredVersion | None
    error: str | None
    warnings: list[str]
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


@dataclass(frozen=True)
class Claim:
    """A worker's right to run a job."""

    job_id: str
    order: TrainingOrder
    dataset: str


class ClaimLostError(Exception):
    """The job is no longer this worker's to run."""


class JobQueue:
    def __init__(self, database: Database, models: ModelRegistry) -> None:
        self._database, self._models = database, models

    def submit(self, order: TrainingOrder, dataset: str, warnings: list[str], by: str) -> Job:
        row = JobRow(
            name=order.name,
            order=order.model_dump(mode="json"),
            dataset=dataset,
            warnings=warnings,
            submitted_by=by,
        )
        with self._database.write() as session:
            session.add(row)
        return _job(row)

    def get(self, job_id: str) -> Job:
        with self._database.read() as session:
            return _job(_find(session, job_id))

    def page(self, limit: int, offset: int) -> Page[Job]:
        newest_first = select(JobRow).order_by(JobRow.created_at.desc(), JobRow.id)
        with self._database.read() as session:
            items = list(map(_job, session.scalars(newest_first.limit(limit).offset(offset))))
            total = session.scalar(select(func.count()).select_from(JobRow)) or 0
        return Page(items=items, total=total, limit=limit, offset=offset)

    def cancel(self, job_id: str) -> Job:
        with self._database.write() as session:
            row = _find(session, job_id, lock=True)
            if row.status in ("succeeded", "failed"):
                raise ConflictError(f"The job has already {row.status}, so it cannot be cancelled.")
            row.status, row.finished_at = "cancelled", row.finished_at or now()
            return _job(row)

    def claim(self) -> Claim | None:
        """Take the oldest queued job."""
        oldest = select(JobRow).filter_by(status="queued").order_by(JobRow.created_at).limit(1)
        with self._database.write() as session:
            row = session.scalar(oldest.with_for_update(skip_locked=True))
            if row is None:
                return None
            row.status, row.started_at = "running", now()
            assert row.dataset
            return Claim(row.id, TrainingOrder.model_validate(row.order), row.dataset)

    def report_progress(self, claim: Claim, progress: float) -> None:
        with self._database.write() as session:
            _claimed(session, claim).progress = progress

    def succeed(self, claim: Claim, artifact: str, description: VersionDescription) -> None:
        """Register the version and close the job together, so that neither happens alone."""
        with self._database.write() as session:
            row, order = _claimed(session, claim), claim.order
            row.version = self._models.register(
                session, order.name, artifact, description, order.promote, row.submitted_by
            )
            row.status, row.progress, row.finished_at = "succeeded", 1.0, now()
            row.warnings = description.report.warnings

    def fail(self, claim: Claim, reason: str) -> None:
        with self._database.write() as session:
            row = _claimed(session, claim)
            row.status, row.error, row.finished_at = "failed", reason, now()

    def release(self, claim: Claim) -> None:
        """Hand the job back, for another worker to start afresh."""
        with self._database.write() as session:
            row = _claimed(session, claim)
            row.status, row.progress = "queued", 0.0


def _find(session: Session, job_id: str, lock: bool = False) -> JobRow:
    if row := session.get(JobRow, job_id, with_for_update=lock):
        return row
    raise NotFoundError(f"There is no job {job_id!r}. GET /jobs lists them.")


def _claimed(session: Session, claim: Claim) -> JobRow:
    row = _find(session, claim.job_id, lock=True)
    if row.status != "running":
        raise ClaimLostError
    return row


def _job(row: JobRow) -> Job:
    model = row.version and RegisteredVersion(name=row.name, version=row.version)
    columns = {name: getattr(row, name) for name in Job.model_fields if name != "model"}
    return Job(**columns, model=model or None)
