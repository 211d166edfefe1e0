"""Brings the SQL schema up to date."""

from pathlib import Path

from sqlalchemy import inspect, text

from pts_engine.errors import PrescribeError
from pts_service.registry.database import Database, Lock, acquire


def migrate(database: Database) -> None:
    """Any number of processes may call this at once."""
    # Nearly every start finds nothing to do, and is spared Alembic's import and the lock.
    if _revision(database) != _latest_revision():
        _upgrade(database)


def _revision(database: Database) -> str | None:
    with database.read() as session:
        if not inspect(session.connection()).has_table("alembic_version"):
            return None
        return str(session.scalar(text("SELECT version_num FROM alembic_version")))


def _latest_revision() -> str:
    """A migration's file is named for its revision, which counts up: `0001_registry.py`."""
    return max(script.name for script in _scripts().glob("versions/[0-9]*.py")).partition("_")[0]


def _upgrade(database: Database) -> None:
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    config = Config()
    config.set_main_option("script_location", str(_scripts()).replace("%", "%%"))
    with database.write() as session:
        acquire(session, Lock.MIGRATION)
        config.attributes["connection"] = session.connection()
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise PrescribeError(
                f"The database has a schema that this release does not know ({error}). "
                "Run the release that migrated it, or restore the backup from before."
            ) from None


def _scripts() -> Path:
    """A wheel has the migrations beside this file, and a checkout has them at its root."""
    packaged = Path(__file__).with_name("migrations")
    return packaged if packaged.is_dir() else Path(__file__).parents[3] / "migrations"
