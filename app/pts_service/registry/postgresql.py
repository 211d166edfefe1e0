"""Connects to PostgreSQL without relying on the server's defaults, also through a pooler.

A pooler in transaction mode gives each transaction another connection, and refuses options at
login. So nothing is prepared, and each transaction sets what it needs for itself.
"""

from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event

from pts_engine.errors import InputError

INSUFFICIENT_PRIVILEGE = "42501"

# A server that vanishes is noticed in seconds, and not after the kernel's quarter of an hour.
DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "tcp_user_timeout": "10000",
}

_FORMATS = "SET LOCAL DateStyle = ISO; SET LOCAL TimeZone = UTC; SET LOCAL extra_float_digits = 3"
# As in SQLite, the queries of one reader see one state.
_BEGIN_READING = f"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; {_FORMATS}"
# A writer that has waited for a lock must see what its holder wrote. And a frozen process must
# not keep a job's or a model's row locked.
_BEGIN_WRITING = (
    f"SET TRANSACTION ISOLATION LEVEL READ COMMITTED; {_FORMATS}; "
    "SET LOCAL idle_in_transaction_session_timeout = '15s'"
)


def engine(url: URL) -> Engine:
    try:
        made = create_engine(
            url,
            connect_args={"prepare_threshold": None, "client_encoding": "UTF8"},
            pool_pre_ping=True,
            hide_parameters=True,
        )
    except ImportError:
        raise InputError("PostgreSQL needs the extra `postgres`. Install it.") from None
    event.listen(made, "connect", _require_unicode, insert=True)
    event.listen(made, "begin", _begin)
    return made


def _require_unicode(connection: Any, _record: Any) -> None:
    """SQL_ASCII will do, since it stores whatever bytes it is given."""
    encoding = connection.info.parameter_status("server_encoding")
    if encoding not in ("UTF8", "SQL_ASCII"):
        connection.close()
        raise InputError(
            f"The database's encoding is {encoding}, which cannot hold every name. Make one with "
            "`createdb --encoding=UTF8 --locale=C --template=template0`, and move any registry "
            "there with pg_dump and pg_restore."
        )


def _begin(connection: Connection) -> None:
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql(_BEGIN_WRITING if writes else _BEGIN_READING)
