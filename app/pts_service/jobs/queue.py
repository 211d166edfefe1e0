"""The job queue as clients see it. Every change of a job's status is one transaction."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal, get_args

from pydantic import BaseModel, ConfigDict
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from pts_service.errors import BusyError, ConflictError, NotFoundError
from pts_service.jobs.backtest import Evaluation
from pts_service.jobs.spec import Kind, Spec
from pts_service.registry.database import Database, Lock, acquire
from pts_service.registry.datasets import DatasetRegistry, PackedTable, find_dataset
from pts_service.registry.idempotency import Idempotency
from pts_service.registry.paging import Page, count, page_of
from pts_service.registry.tables import DatasetRow, JobRow, now

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

# Before this much progress, the time has mostly gone on starting up, and says little of the pace.
TELLING_PROGRESS = 0.05


class RegisteredVersion(BaseModel):
    name: str
    version: int


class Promotion(BaseModel):
    promoted: bool
    reason: str


class Job(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    kind: Kind
    status: Status
    progress: float
    seconds_left: int | None
    """An estimate from the pace so far, while it runs and once there is progress to go by."""
    name: str
    model: RegisteredVersion | None
    result: Evaluation | Promotion | None
    """Of a backtest, or of a retraining with `if_better`."""
    error: str | None
    warnings: list[str]
    dataset: str | None
    """The table that it works on, unless that has been deleted since."""
    attempts: int
    """More than one if a worker died while running it."""
    submitted_by: str
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class JobQueue:
    def __init__(self, database: Database, datasets: DatasetRegistry, capacity: int) -> None:
        self._database, self._datasets, self._capacity = database, datasets, capacity

    def admit(self, idempotency: Idempotency | None) -> Job | None:
        """The job that this request made before, if any. Raises if there is no room for one."""
        with self._database.read() as session:
            return self._admit(session, idempotency)

    def submit(
        self,
        spec: Spec,
        table: PackedTable,
        warnings: list[str],
        by: str,
        idempotency: Idempotency | None = None,
        beside: Mapping[str, PackedTable] | None = None,
    ) -> Job:
        """Queue a job. A table that is not yet a dataset becomes one with it, or not at all."""
        dataset = self._staged(table)
        others = {name: self._staged(each) for name, each in (beside or {}).items()}
        with self._database.write() as session:
            acquire(session, Lock.SUBMISSION)
            if earlier := self._admit(session, idempotency):
                return earlier
            row = JobRow(
                name=spec.name,
                kind=spec.kind,
                spec=spec.model_dump(mode="json"),
                dataset=_held(session, dataset),
                **{name: _held(session, each) for name, each in others.items()},
                warnings=warnings,
                submitted_by=by,
                idempotency_key=idempotency and idempotency.key,
                request_hash=idempotency and idempotency.request_hash,
            )
            session.add(row)
        return _job(row)

    def get(self, job_id: str) -> Job:
        with self._database.read() as session:
            return _job(_find(session, job_id))

    def page(self, limit: int, offset: int) -> Page[Job]:
        newest_first = select(JobRow).order_by(JobRow.created_at.desc(), JobRow.id)
        with self._database.read() as session:
            return page_of(session, newest_first, _job, limit, offset)

    def backtests(self, name: str, version: int, latest: int = 100) -> list[Job]:
        """Those of a version that succeeded, among its model's latest."""
        own = select(JobRow).filter_by(name=name, kind="backtest", status="succeeded")
        with self._database.read() as session:
            rows = session.scalars(own.order_by(JobRow.created_at.desc()).limit(latest))
            return [_job(row) for row in rows if row.spec["versions"][0] == version]

    def cancel(self, job_id: str) -> Job:
        with self._database.write() as session:
            row = _find(session, job_id, lock=True)
            if row.status in ("succeeded", "failed"):
                raise ConflictError(f"The job has already {row.status}, so it cannot be cancelled.")
            row.status, row.finished_at = "cancelled", row.finished_at or now()
            return _job(row)

    def census(self) -> tuple[dict[str, int], float]:
        """The number of jobs in each status, and the seconds that the oldest queued has waited."""
        counts = dict.fromkeys(get_args(Status), 0)
        with self._database.read() as session:
            for status, jobs in session.execute(
                select(JobRow.status, func.count()).group_by(JobRow.status)
            ):
                counts[status] = jobs
            oldest = session.scalar(select(func.min(JobRow.created_at)).filter_by(status="queued"))
        return counts, (now() - oldest).total_seconds() if oldest else 0.0

    def _staged(self, table: PackedTable) -> DatasetRow | str:
        return table.dataset or self._datasets.stage(table)

    def _admit(self, session: Session, idempotency: Idempotency | None) -> Job | None:
        if idempotency and (
            row := session.scalar(select(JobRow).filter_by(idempotency_key=idempotency.key))
        ):
            idempotency.require_same(row.request_hash, f"job {row.id}")
            return _job(row)
        if count(session, select(JobRow.id).filter_by(status="queued")) >= self._capacity:
            raise BusyError(
                f"The queue is full: PTS_MAX_QUEUED_JOBS is {self._capacity}. "
                "Wait, cancel a job, or add workers."
            )
        return None


def _held(session: Session, dataset: DatasetRow | str) -> str:
    """The id of a dataset that is added in this transaction, or locked against deletion."""
    row = find_dataset(session, dataset, lock=True) if isinstance(dataset, str) else dataset
    session.add(row)
    session.flush()
    return row.id


def _find(session: Session, job_id: str, lock: bool = False) -> JobRow:
    if row := session.get(JobRow, job_id, with_for_update=lock):
        return row
    raise NotFoundError(f"There is no job {job_id!r}. GET /jobs lists them.")


def _job(row: JobRow) -> Job:
    model = row.version and RegisteredVersion(name=row.name, version=row.version)
    derived = {"model": model or None, "seconds_left": _seconds_left(row)}
    columns = {name: getattr(row, name) for name in Job.model_fields if name not in derived}
    return Job(**columns, **derived)


def _seconds_left(row: JobRow) -> int | None:
    if row.status != "running" or row.started_at is None or row.progress < TELLING_PROGRESS:
        return None
    spent = (now() - row.started_at).total_seconds()
    return max(round(spent * (1 - row.progress) / row.progress), 1)
