"""Tables that were uploaded, or sent with a training request."""

from dataclasses import dataclass
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from pts_engine.errors import listing
from pts_engine.hosting.forms import ColumnType
from pts_service.errors import ConflictError, NotFoundError
from pts_service.registry.database import Database
from pts_service.registry.files import FileStore
from pts_service.registry.paging import Page, page_of
from pts_service.registry.tables import BESIDE, DatasetRow, JobRow


class ColumnSummary(BaseModel):
    name: str
    type: ColumnType
    missing: int


class DatasetDescription(BaseModel):
    rows: int
    columns: list[ColumnSummary]
    warnings: list[str]


class Dataset(DatasetDescription):
    id: str
    created_at: datetime


@dataclass(frozen=True)
class PackedTable:
    """A table in its stored form, which a process can handle without importing pandas."""

    content: bytes
    description: DatasetDescription
    dataset: str | None = None
    """Its id, if it is stored already."""


class DatasetRegistry:
    def __init__(self, database: Database, files: FileStore) -> None:
        self._database, self._files = database, files

    def add(self, table: PackedTable) -> Dataset:
        row = self.stage(table)
        with self._database.write() as session:
            session.add(row)
        return _dataset(row)

    def stage(self, table: PackedTable) -> DatasetRow:
        """Store the file, and return the row for a transaction to add."""
        return DatasetRow(
            file=self._files.put(table.content), description=table.description.model_dump()
        )

    def page(self, limit: int, offset: int) -> Page[Dataset]:
        newest_first = select(DatasetRow).order_by(DatasetRow.created_at.desc(), DatasetRow.id)
        with self._database.read() as session:
            return page_of(session, newest_first, _dataset, limit, offset)

    def delete(self, dataset_id: str) -> None:
        unfinished = select(JobRow.id).where(JobRow.status.in_(["queued", "running"]))
        needs_it = or_(*(getattr(JobRow, name) == dataset_id for name in ("dataset", *BESIDE)))
        with self._database.write() as session:
            row = find_dataset(session, dataset_id, lock=True)
            if jobs := session.scalars(unfinished.where(needs_it)).all():
                raise ConflictError(
                    f"The dataset is needed by the job {listing(jobs)}. Wait for it, or cancel it."
                )
            session.delete(row)

    def get(self, dataset_id: str) -> Dataset:
        with self._database.read() as session:
            return _dataset(find_dataset(session, dataset_id))

    def content(self, dataset_id: str) -> bytes:
        with self._database.read() as session:
            digest = find_dataset(session, dataset_id).file
        return self._files.get(digest)


def find_dataset(session: Session, dataset_id: str, lock: bool = False) -> DatasetRow:
    if row := session.get(DatasetRow, dataset_id, with_for_update=lock):
        return row
    raise NotFoundError(f"There is no dataset {dataset_id!r}. Upload one with POST /datasets.")


def _dataset(row: DatasetRow) -> Dataset:
    return Dataset(**row.description, id=row.id, created_at=row.created_at)
