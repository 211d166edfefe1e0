"""Stored files, each named by its SHA-256 and never changed."""

import hashlib
import os
import re
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from pts_engine.errors import ArtifactError, InputError
from pts_service.errors import StorageError
from pts_service.registry.place import Place, StoredFile
from pts_service.runtime.waiting import Bulkhead
from pts_service.settings import Settings

MOST_CALLS = 32
"""Calls to the store overlap, but a hung one can tie up no more threads than this."""
STALL_SECONDS = 2
"""How long a call waits for its turn: short, so that callers of a hung store are soon told."""

_OWN_NAME = re.compile(r"[0-9a-f]{64}|\.partial-[0-9a-f]{32}")


class FileStore:
    def __init__(self, settings: Settings) -> None:
        self._place = _place(settings)
        self._calls = Bulkhead(MOST_CALLS, STALL_SECONDS, "The file store is too slow to answer.")

    def put(self, content: bytes) -> str:
        """Writes even if the file is there, which mends it and keeps `sweep` away from it."""
        digest = hashlib.sha256(content).hexdigest()
        with self._calls.place():
            self._place.write(digest, content)
        return digest

    def get(self, digest: str) -> bytes:
        try:
            with self._calls.place():
                content = self._place.read(digest)
        except FileNotFoundError:
            raise ArtifactError(f"The stored file {digest} is missing. Restore it.") from None
        if hashlib.sha256(content).hexdigest() != digest:
            raise ArtifactError(f"The stored file {digest} is corrupt. Restore it from a backup.")
        return content

    def sweep(self, needed: set[str], before: datetime, dry_run: bool) -> Iterator[StoredFile]:
        """Delete the files that are not needed and were written before the given time."""
        for name in sorted(set(filter(_OWN_NAME.fullmatch, self._place.names())) - needed):
            try:
                file = self._place.stat(name)
            except FileNotFoundError:
                continue
            if file.written_at < before:
                if not dry_run:
                    self._place.delete(name)
                yield file


class Folder:
    def __init__(self, path: Path) -> None:
        self._path = path.resolve()

    def write(self, name: str, content: bytes) -> None:
        partial = self._path / f".partial-{uuid.uuid4().hex}"
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(self._path / name)
            finally:
                partial.unlink(missing_ok=True)
            self._sync()
        except OSError as error:
            raise StorageError(
                f"The storage folder cannot be written: {error.strerror}."
            ) from error

    def read(self, name: str) -> bytes:
        try:
            return (self._path / name).read_bytes()
        except FileNotFoundError:
            raise
        except OSError as error:
            raise ArtifactError(
                f"The stored file {name} cannot be read: {error.strerror}."
            ) from error

    def stat(self, name: str) -> StoredFile:
        status = (self._path / name).stat()
        return StoredFile(name, status.st_size, datetime.fromtimestamp(status.st_mtime, UTC))

    def names(self) -> Iterator[str]:
        return (path.name for path in self._path.glob("*"))

    def delete(self, name: str) -> None:
        (self._path / name).unlink(missing_ok=True)

    def _sync(self) -> None:
        """The new name must outlast a power cut, since a row is about to refer to it."""
        if os.name == "posix":
            descriptor = os.open(self._path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _place(settings: Settings) -> Place:
    url = settings.storage_url
    if url is None or "://" not in url:
        return Folder(Path(url or settings.home / "files"))
    if url.startswith("file:///"):
        return Folder(Path(url2pathname(urlsplit(url).path)))
    if not re.fullmatch(r"s3://[\w.-]+(/.*)?", url):
        raise InputError("PTS_STORAGE_URL must be a folder, file:///FOLDER or s3://BUCKET/PREFIX.")
    try:
        from pts_service.registry.bucket import Bucket
    except ImportError:
        raise InputError("S3 storage needs the extra `s3`. Install it.") from None
    return Bucket(url)
