"""The connection to SQL. A transaction rolls back unless its block ends normally."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from enum import IntEnum
from typing import Any

from sqlalchemy import URL, Engine, create_engine, exc, func, make_url, select
from sqlalchemy.dialects import postgresql as postgresql_dialect
from sqlalchemy.dialects import sqlite as sqlite_dialect
from sqlalchemy.orm import Session, sessionmaker

from pts_engine.errors import InputError
from pts_service.errors import StorageError, UnavailableError
from pts_service.registry import postgresql, sqlite
from pts_service.registry.tables import Moment, now
from pts_service.runtime.waiting import Bulkhead
from pts_service.settings import Settings

CONNECTIONS = 15
"""As many as SQLAlchemy's pool opens."""
STALL_SECONDS = 5
"""Outlasts a burst of queries, and frees the threads that would pile up behind a hung database."""


class Lock(IntEnum):
    """PostgreSQL's advisory locks are numbers. These start with the bytes `pts`."""

    MIGRATION = 0x70747301
    SUBMISSION = 0x70747302


class Database:
    def __init__(self, settings: Settings) -> None:
        self.engine = _engine(_url(settings))
        self._calls = Bulkhead(CONNECTIONS, STALL_SECONDS, "The database is too slow to answer.")
        self._readers = sessionmaker(self.engine, expire_on_commit=False)
        self._writers = sessionmaker(
            self.engine.execution_options(writes=True), expire_on_commit=False
        )

    def read(self) -> AbstractContextManager[Session]:
        return self._transaction(self._readers)

    def write(self) -> AbstractContextManager[Session]:
        return self._transaction(self._writers)

    @contextmanager
    def _transaction(self, sessions: sessionmaker[Session]) -> Iterator[Session]:
        with self._calls.place(), _translated(), sessions.begin() as session:
            yield session


def is_sqlite(session: Session) -> bool:
    return session.get_bind().dialect.name == "sqlite"


def upsert(session: Session, table: Any) -> sqlite_dialect.Insert | postgresql_dialect.Insert:
    """An insert that can be told what to do on a conflict."""
    return sqlite_dialect.insert(table) if is_sqlite(session) else postgresql_dialect.insert(table)


def acquire(session: Session, lock: Lock) -> None:
    """Take turns until the transaction ends. SQLite's writers always do.

    A lock must not outlast its transaction, since a pooler then gives the connection to another.
    """
    if not is_sqlite(session):
        session.execute(select(func.pg_advisory_xact_lock(int(lock))))


def shared_time(session: Session) -> datetime:
    """The database's clock, so that leases hold between machines whose own clocks differ."""
    if is_sqlite(session):
        return now()
    return session.scalars(select(func.clock_timestamp(type_=Moment))).one()


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except exc.DBAPIError as error:
        reason = str(error.orig).partition("\n")[0]
        # InternalError: a former primary that is now read-only, or a session that timed out.
        if isinstance(error, exc.OperationalError | exc.InterfaceError | exc.InternalError):
            raise UnavailableError(f"The database is unavailable: {reason}") from error
        if getattr(error.orig, "sqlstate", None) == postgresql.INSUFFICIENT_PRIVILEGE:
            raise StorageError(
                f"The database refuses access: {reason}. Let the service's user own the database."
            ) from error
        raise


def _url(settings: Settings) -> URL:
    if not settings.database_url:
        try:
            settings.home.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"PTS_HOME cannot be used as a folder: {error}") from None
        return URL.create("sqlite", database=str(settings.home.resolve() / "registry.db"))
    # No message quotes the URL, nor a part of its password misread as the host or the port.
    fault = InputError(
        "PTS_DATABASE_URL must be postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE. "
        "Write an @ in the user or the password as %40."
    )
    try:
        url = make_url(settings.database_url)
    except (exc.ArgumentError, ValueError):
        raise fault from None
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    if url.get_backend_name() in ("postgresql", "postgres") and (
        settings.database_url.count("@") <= 1
    ):
        return url.set(drivername="postgresql+psycopg", query=postgresql.DEFAULTS | {**url.query})
    raise fault


def _engine(url: URL) -> Engine:
    if url.get_backend_name() == "sqlite":
        sqlite.prepare(engine := create_engine(url, hide_parameters=True))
        return engine
    return postgresql.engine(url)
