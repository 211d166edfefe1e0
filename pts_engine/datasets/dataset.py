"""What folders and queries have in common: their rows come in chunks, as Arrow tables."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter

from pts_engine.errors import InfeasibleError, InputError
from pts_engine.support.parallel import Runner
from pts_engine.support.specification import parse
from pts_engine.support.spool import Held, Parcel, Spool
from pts_engine.tables import limits
from pts_engine.tables.options import TableOptions

if TYPE_CHECKING:
    import pyarrow as pa

    from pts_engine.tables.table import Table

CHUNK_ROWS = 1_000_000
"""Enough to outweigh the overhead of a task, and few enough that several chunks fit in memory."""

_OPTIONS = TypeAdapter(TableOptions)


@dataclass(frozen=True)
class Scan:
    """A dataset's rows as they are now, not yet read."""

    chunks: Sequence["Parcel[pa.Table]"]
    sizes: Sequence[int]
    names: Sequence[str]
    notes: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    """Columns that the source itself declares to be categories."""


class Dataset(ABC):
    def __init__(self, options: TableOptions | Mapping[str, Any] | None) -> None:
        self.options = parse(_OPTIONS, options or {})

    @abstractmethod
    def scan(self, spool: Spool) -> Scan:
        """Internal: find the rows. Those that can be fetched only once go to the spool."""

    def place_of(self, row: int) -> str | None:
        """Internal: where the row of this number is stored, if that tells more than the number."""
        return None

    def read(self) -> "Table":
        """Read all of it into memory.

        Returns:
            The table, as `read_table` gives it for one file.

        Raises:
            InputError: It cannot be read, or has more cells than a table in memory may have.
        """
        import numpy as np

        from pts_engine.datasets.arrow import as_source, joined
        from pts_engine.tables.building import as_table

        scan = self.scan(Spool(on_disk=True))
        if (cells := sum(scan.sizes) * len(scan.names)) > limits.MAX_CELLS:
            raise InputError(
                f"The table has {cells:,} cells, and at most {limits.MAX_CELLS:,} are read whole. "
                "Only a history of series that needs no reshaping is read by partitions."
            )
        chunks = Runner().stream(((_read, each) for each in scan.chunks), len(scan.chunks))
        rows, numbers = joined([each.open() for each in chunks]), np.arange(sum(scan.sizes)) + 1
        return as_table(as_source(rows, numbers, scan.notes, scan.categories), self.options)


def _read(chunk: "Parcel[pa.Table]") -> "Parcel[pa.Table]":
    return Held(chunk.open())


@contextmanager
def naming_files(data: object) -> Iterator[None]:
    """An error about a row of a folder also says which file that is in."""
    place_of: Callable[[int], str | None] | None = getattr(data, "place_of", None)
    try:
        yield
    except (InputError, InfeasibleError) as error:
        if place_of and (named := re.match(r"Rows? (\d+)(?: and (\d+) )?", str(error))):
            places = {row: place_of(int(row)) for row in named.groups() if row}
            said = "".join(f" Row {row} is {place}." for row, place in places.items() if place)
            error.args = (f"{error}{said}",)
        raise
