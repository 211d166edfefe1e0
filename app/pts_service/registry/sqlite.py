"""Makes SQLite fit for several processes, and for a disk that fills up."""

import shutil
import sqlite3
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, event
from sqlalchemy.engine import ExceptionContext

BUSY_SECONDS = 30
"""SQLite has one writer at a time, so a write should outwait a large batch and not fail."""
RESERVE_BYTES = 2**20
"""Room for a few small writes on a full disk, and too little to be missed."""
LOG_PAGES = 100
"""The write-ahead log starts over at this length, which fits in the reserve."""


def prepare(engine: Engine) -> None:
    event.listen(engine, "connect", _configure)
    event.listen(engine, "begin", _begin)
    _keep_reserve(engine, Path(f"{engine.url.database}-reserve"))


def _configure(connection: sqlite3.Connection, _record: Any) -> None:
    connection.isolation_level = None  # Leaves BEGIN to `_begin`.
    connection.execute(f"PRAGMA busy_timeout = {BUSY_SECONDS * 1000}")
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute(f"PRAGMA wal_autocheckpoint = {LOG_PAGES}")
    deadline = time.monotonic() + BUSY_SECONDS
    while True:  # Switching a new file to WAL does not wait for the busy timeout.
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _begin(connection: Connection) -> None:
    # A reader that starts to write fails at once, whatever the timeout, so writers lock up front.
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")


def _keep_reserve(engine: Engine, reserve: Path) -> None:
    """A file that gives way when the disk is full, so that a job's failure can still be written."""
    with suppress(OSError):
        if not reserve.exists() and shutil.disk_usage(reserve.parent).free > 2 * RESERVE_BYTES:
            reserve.write_bytes(bytes(RESERVE_BYTES))

    @event.listens_for(engine, "handle_error")
    def give_way(context: ExceptionContext) -> None:
        if getattr(context.original_exception, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL:
            reserve.unlink(missing_ok=True)
