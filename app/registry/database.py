"""The connection to SQL. A transaction rolls back unless its block ends normally."""

from contextlib import AbstractContextManager
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, make_url
from sqlalchemy.orm import Session, sessionmaker

from app.settings import Settings


class Database:
    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self.engine = create_engine(url, pool_pre_ping=True)
        if url.get_backend_name() == "sqlite":
            event.listen(self.engine, "connect", _configure_sqlite)
            event.listen(self.engine, "begin", _begin_sqlite)
        self._readers = sessionmaker(self.engine, expire_on_commit=False)
        self._writers = sessionmaker(
            self.engine.execution_options(writes=True), expire_on_commit=False
        )

    def read(self) -> AbstractContextManager[Session]:
        return self._readers.begin()

    def write(self) -> AbstractContextManager[Session]:
        return self._writers.begin()


def _url(settings: Settings) -> URL:
    if settings.database_url:
        return make_url(settings.database_url)
    settings.home.mkdir(parents=True, exist_ok=True)
    return URL.create("sqlite", database=str(settings.home.resolve() / "registry.db"))


def _configure_sqlite(connection: Any, _record: Any) -> None:
    connection.isolation_level = None  # Leaves BEGIN to `_begin_sqlite`.
    for pragma in ("busy_timeout = 30000", "journal_mode = WAL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: Connection) -> None:
    # A reader that starts to write fails at once, whatever the timeout, so writers lock up front.
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
