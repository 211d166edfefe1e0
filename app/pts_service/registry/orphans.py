"""Removes stored files that no row refers to: those of deleted things, and of cut-off jobs."""

from collections.abc import Iterator
from datetime import timedelta

from sqlalchemy import select

from pts_service.errors import ConflictError
from pts_service.registry.database import Database
from pts_service.registry.files import FileStore
from pts_service.registry.place import StoredFile
from pts_service.registry.tables import DatasetRow, JobRow, ModelRow, VersionRow, now


def remove_orphans(
    database: Database, files: FileStore, older_than: timedelta, dry_run: bool = False
) -> Iterator[StoredFile]:
    """A file is written before its row, so a young one may be about to be registered."""
    before = now() - older_than
    with database.read() as session:
        needed = set(session.scalars(select(VersionRow.artifact).union(select(DatasetRow.file))))
        used = session.scalar(select(ModelRow.name).union(select(JobRow.id)).limit(1))
    if not (needed or used) and any(files.sweep(needed, before, dry_run=True)):
        raise ConflictError(
            "The registry has never held a model, so the stored files are likely those of another. "
            "Nothing was removed. Check PTS_DATABASE_URL, or else remove the files yourself."
        )
    return files.sweep(needed, before, dry_run)
