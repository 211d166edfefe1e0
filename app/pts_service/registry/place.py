"""What a folder and a bucket have in common."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol


@dataclass(frozen=True)
class StoredFile:
    name: str
    size: int
    written_at: datetime


class Place(Protocol):
    """Where the files are. `read` and `stat` raise FileNotFoundError for one that is absent."""

    def write(self, name: str, content: bytes) -> None:
        """The file appears whole or not at all."""

    def read(self, name: str) -> bytes: ...

    def stat(self, name: str) -> StoredFile: ...

    def names(self) -> Iterator[str]: ...

    def delete(self, name: str) -> None: ...
