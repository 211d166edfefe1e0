"""The connection to SQL. A transaction rolls back unless its block ends normally."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from enum import IntEnum

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, func, make_url, select
from sqlalchemy.orm import Session, sessionmaker

from pts_engine.errors import InputError
from pts_service.errors import UnavailableError
from pts_service.registry import sqlite
from pts_service.registry.tables import Moment, now
from pts_service.settings import Settings

POOL_WAIT_SECONDS = 5

# A server that vanishes is noticed in seconds, and not after the kernel's quarter of an hour.
_POSTGRESQL_DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "tcp_user_timeout": "10000",
}


class Lock(IntEnum):
    """PostgreSQL's advisory locks are numbers. These start with the bytes `pts`."""

    MIGRATION = 0x70747301
    SUBMISSION = 0x70747302


class Database:
    def __init__(self, settings: Settings) -> None:
        self.engine = _engine(_url(settings))
        self._readers = sessionmaker(self.engine, expire_on_commit=False)
        self._writers = sessionmaker(
            self.engine.execution_options(writes=True), expire_on_commit=False
        )

    def read(self) -> AbstractContextManager[Session]:
        return _transaction(self._readers)

    def write(self) -> AbstractContextManager[Session]:
        return _transaction(self._writers)


def is_sqlite(session: Session) -> bool:
    return session.get_bind().dialect.name == "sqlite"


def acquire(session: Session, lock: Lock) -> None:
    """Take turns until the transaction ends. SQLite's writers always do."""
    if not is_sqlite(session):
        session.execute(select(func.pg_advisory_xact_lock(int(lock))))


def shared_time(session: Session) -> datetime:
    """The database's clock, so that leases hold between machines whose own clocks differ."""
    if is_sqlite(session):
        return now()
    return session.scalars(select(func.clock_timestamp(type_=Moment))).one()


@contextmanager
def _transaction(sessions: sessionmaker[Session]) -> Iterator[Session]:
    try:
        with sessions.begin() as session:
            yield session
    except exc.TimeoutError as error:
        raise UnavailableError("The database is too slow to answer.") from error
    except exc.DBAPIError as error:
        # InternalError: a former primary that is now read-only, or a session that timed out.
        if isinstance(error, exc.OperationalError | exc.InterfaceError | exc.InternalError):
            reason = str(error.orig).partition("\n")[0]
            raise UnavailableError(f"The database is unavailable: {reason}") from error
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
        return url.set(drivername="postgresql+psycopg", query=_POSTGRESQL_DEFAULTS | {**url.query})
    raise fault


def _engine(url: URL) -> Engine:
    if url.get_backend_name() == "sqlite":
        sqlite.prepare(engine := create_engine(url, hide_parameters=True))
        return engine
    try:
        engine = create_engine(
            url, pool_pre_ping=True, pool_timeout=POOL_WAIT_SECONDS, hide_parameters=True
        )
    except ImportError:
        raise InputError("PostgreSQL needs the extra `postgres`. Install it.") from None
    event.listen(engine, "begin", _begin_postgresql)
    return engine


def _begin_postgresql(connection: Connection) -> None:
    if connection.get_execution_options().get("writes"):
        # A frozen process must not keep a job's or a model's row locked.
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '15s'")
    else:
        # As in SQLite, the queries of one reader see one state.
        connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
