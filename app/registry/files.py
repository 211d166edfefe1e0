"""Stored files, each named by its SHA-256 and never changed."""

import hashlib
import os
import tempfile
from pathlib import Path

from pts_engine.errors import ArtifactError


class FileStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()

    def put(self, content: bytes) -> str:
        """The file appears whole or not at all."""
        digest = hashlib.sha256(content).hexdigest()
        self._folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._folder, prefix=".partial-") as scratch:
            with (partial := Path(scratch, digest)).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._folder / digest)
        return digest

    def get(self, digest: str) -> bytes:
        try:
            content = (self._folder / digest).read_bytes()
        except FileNotFoundError:
            raise ArtifactError(f"The stored file {digest} is missing. Restore it.") from None
        if hashlib.sha256(content).hexdigest() != digest:
            raise ArtifactError(f"The stored file {digest} is corrupt. Restore it from a backup.")
        return content
