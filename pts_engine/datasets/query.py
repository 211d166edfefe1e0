"""The result of a SQL query."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from uuid import uuid4

import pyarrow as pa

from pts_engine.datasets import dataset
from pts_engine.datasets.arrow import joined
from pts_engine.datasets.dataset import Dataset, Scan
from pts_engine.errors import InputError
from pts_engine.support.spool import Held, Spool
from pts_engine.tables.cells import number_of, text_of
from pts_engine.tables.formats.arrow_types import plain
from pts_engine.tables.limits import require_shape
from pts_engine.tables.options import TableOptions

FETCHED_ROWS = 50_000
"""Fewer than a chunk, since rows take far more memory as Python's tuples than in Arrow."""
IDLE = 0
"""What libpq calls the status of a connection that is in no transaction."""

_ARROW_KNOWS: Sequence[set[type]] = (
    {bool},
    {int},
    {float},
    {int, float},
    {str},
    {date},
    {datetime},
    set(),
)


class Query(Dataset):
    """The rows that a SQL query returns, in any order, as a table.

    It runs each time that the table is used. The rows are fetched in batches and wait in a
    temporary file, so a history of series may be larger than memory.

    Args:
        connection: A DB-API connection, as from `sqlite3` or `psycopg`. It is neither committed
            nor closed. With psycopg, a transaction that the query itself began is rolled back
            after the read, which releases its locks.
        sql: The query.
        parameters: Values for its placeholders, in the driver's own style.
        options: How to understand the cells, as for `read_table`.

    Raises:
        InputError: An option is invalid, or the connection is not one of DB-API.
    """

    def __init__(
        self,
        connection: Any,
        sql: str,
        parameters: Sequence[Any] | Mapping[str, Any] | None = None,
        options: TableOptions | Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(options)
        if not hasattr(connection, "cursor"):
            raise InputError(
                f"Query takes a DB-API connection, not a {type(connection).__name__}. With "
                "SQLAlchemy, give engine.raw_connection()."
            )
        self._connection = getattr(connection, "driver_connection", connection)
        self._lender = connection  # A pool would take the connection back once this is gone.
        self.sql, self._parameters = sql, parameters

    def __repr__(self) -> str:
        return f"Query({self.sql!r})"

    def scan(self, spool: Spool) -> Scan:
        chunks, sizes = [], []
        for chunk in _in_chunks(self._batches()):
            chunks.append(spool.keep(Held(chunk)))
            sizes.append(len(chunk))
        if not chunks:
            raise InputError("The query returned no rows.")
        return Scan(chunks, sizes, chunk.column_names)

    def _batches(self) -> Iterator[pa.Table]:
        try:
            with self._unlocking(), closing(self._cursor()) as cursor:
                cursor.execute(self.sql, *([self._parameters] if self._parameters else []))
                while rows := cursor.fetchmany(min(FETCHED_ROWS, dataset.CHUNK_ROWS)):
                    yield _as_arrow(rows, [column[0] for column in cursor.description])
        except getattr(self._connection, "Error", ()) as error:
            raise InputError(f"The query failed: {str(error).strip().splitlines()[0]}") from None

    @property
    def _is_psycopg(self) -> bool:
        return any(each.__module__.startswith("psycopg") for each in type(self._connection).__mro__)

    @contextmanager
    def _unlocking(self) -> Iterator[None]:
        """PostgreSQL holds a table's lock until the transaction ends. One that was open already
        is the caller's, and may hold work."""
        begins = self._is_psycopg and self._connection.info.transaction_status == IDLE
        try:
            yield
        finally:
            if begins and not self._connection.closed:
                self._connection.rollback()

    def _cursor(self) -> Any:
        """psycopg fetches the whole result at once, unless the cursor has a name."""
        connection = self._connection
        if not self._is_psycopg:
            return connection.cursor()
        return connection.cursor(f"pts_{uuid4().hex}", withhold=connection.autocommit)


def _in_chunks(batches: Iterator[pa.Table]) -> Iterator[pa.Table]:
    waiting: list[pa.Table] = []
    for batch in batches:
        waiting.append(batch)
        if sum(map(len, waiting)) >= dataset.CHUNK_ROWS:
            yield joined(waiting)
            waiting = []
    if waiting:
        yield joined(waiting)


def _as_arrow(rows: Sequence[Any], names: list[str]) -> pa.Table:
    require_shape(0, len(names))
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} columns are named {name!r}. Rename them with AS.")
    if isinstance(rows[0], Mapping):
        rows = [row.values() for row in rows]
    return pa.table([_column(cells) for cells in zip(*rows, strict=True)], names)


def _column(cells: Sequence[Any]) -> pa.ChunkedArray:
    """SQLite lets a column mix types. Such a one is text, as it would be in a CSV file."""
    if Decimal in (kinds := set(map(type, cells))):
        cells = [number_of(cell) if isinstance(cell, Decimal) else cell for cell in cells]
        kinds = set(map(type, cells))
    if kinds - {type(None)} in _ARROW_KNOWS and (datetime not in kinds or _share_a_zone(cells)):
        with suppress(pa.ArrowException, OverflowError):
            return plain(pa.chunked_array([cells]))
    return pa.chunked_array([[None if cell is None else _text(cell) for cell in cells]])


def _share_a_zone(moments: Sequence[datetime | None]) -> bool:
    """Arrow puts all on the clock of the first. But psycopg2 gives each only its offset from UTC,
    which changes in summer; as text, each keeps its own."""
    return len({each.tzinfo for each in moments if each}) == 1


def _text(cell: Any) -> str:
    return text_of(bytes(cell)) if isinstance(cell, bytes | memoryview) else str(cell)
