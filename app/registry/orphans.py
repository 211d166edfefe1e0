"""Removes stored files that no row refers to: those of deleted things, and of cut-off jobs."""

from collections.abc import Iterator
from datetime import timedelta

from sqlalchemy import select

from app.registry.database import Database
from app.registry.files import FileStore, StoredFile
from app.registry.tables import DatasetRow, VersionRow, now


def remove_orphans(
    database: Database, files: FileStore, older_than: timedelta, dry_run: bool = False
) -> Iterator[StoredFile]:
    """A file is written before its row, so a young one may be about to be registered."""
    before = now() - older_than
    with database.read() as session:
        needed = set(session.scalars(select(VersionRow.artifact).union(select(DatasetRow.file))))
    return files.sweep(needed, before, dry_run)
