"""Keeps the partitions of a large table between passes: on the caller's disk, not on the workers.

A task carries all that it needs, so workers share no storage, and one that dies loses nothing.
"""

import pickle
import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from pts_engine.errors import PrescribeError

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Parcel(Protocol[T_co]):
    """A value that is unpacked only where it is used. Pickling one takes its content along."""

    def open(self) -> T_co: ...


@dataclass(frozen=True)
class Held(Generic[T]):
    """In memory. It is compressed if it leaves the process."""

    value: T

    def open(self) -> T:
        return self.value

    def __reduce__(self) -> tuple[Any, ...]:
        return _Packed, _pack(self.value)


@dataclass(frozen=True)
class _Packed:
    content: bytes
    size: int

    def open(self) -> Any:
        import pyarrow as pa

        return pickle.loads(pa.decompress(self.content, self.size, "lz4"))


def _pack(value: Any) -> tuple[bytes, int]:
    import pyarrow as pa

    content = pickle.dumps(value, protocol=5)
    return pa.compress(content, "lz4", asbytes=True), len(content)


class Spool:
    """With `on_disk`, one temporary file, which has no name and so goes even after a kill."""

    def __init__(self, on_disk: bool) -> None:
        self._file, self._lock = None, threading.Lock()
        if on_disk:
            self._file = tempfile.TemporaryFile(prefix="pts-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def keep(self, parcel: Parcel[T]) -> Parcel[T]:
        if self._file is None:
            return parcel
        packed = parcel if isinstance(parcel, _Packed) else _Packed(*_pack(parcel.open()))
        try:
            with self._lock:
                start = self._file.seek(0, 2)
                self._file.write(packed.content)
                self._file.flush()
        except OSError as error:
            raise PrescribeError(
                f"The table's partitions cannot be kept in {tempfile.gettempdir()} "
                f"({error.strerror}). Set TMPDIR to a folder with more room."
            ) from None
        return _Spooled(self, start, len(packed.content), packed.size)

    def read(self, start: int, length: int) -> bytes:
        assert self._file is not None
        with self._lock:
            self._file.seek(start)
            return self._file.read(length)


@dataclass(frozen=True)
class _Spooled:
    spool: Spool
    start: int
    length: int
    size: int

    def open(self) -> Any:
        return _Packed(self.spool.read(self.start, self.length), self.size).open()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Packed, (self.spool.read(self.start, self.length), self.size)
