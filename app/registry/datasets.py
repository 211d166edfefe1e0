"""Tables that were uploaded, or sent with a training request."""

from dataclasses import dataclass
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy.orm import Session

from app.errors import NotFoundError
from app.registry.database import Database
from app.registry.files import FileStore
from app.registry.tables import DatasetRow
from pts_engine.tables.columns import ColumnType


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
        row = DatasetRow(
            file=self._files.put(table.content), description=table.description.model_dump()
        )
        with self._database.write() as session:
            session.add(row)
        return _dataset(row)

    def get(self, dataset_id: str) -> Dataset:
        with self._database.read() as session:
            return _dataset(_find(session, dataset_id))

    def content(self, dataset_id: str) -> bytes:
        with self._database.read() as session:
            digest = _find(session, dataset_id).file
        return self._files.get(digest)


def _find(session: Session, dataset_id: str) -> DatasetRow:
    if row := session.get(DatasetRow, dataset_id):
        return row
    raise NotFoundError(f"There is no dataset {dataset_id!r}. Upload one with POST /datasets.")


def _dataset(row: DatasetRow) -> Dataset:
    return Dataset(**row.description, id=row.id, created_at=row.created_at)
