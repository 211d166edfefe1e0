"""Brings the SQL schema up to date."""

from pathlib import Path

from app.registry.database import Database, Lock, hold
from pts_engine.errors import PrescribeError


def migrate(database: Database) -> None:
    """Any number of processes may call this at once."""
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    config = Config()
    config.set_main_option("script_location", str(_scripts()).replace("%", "%%"))
    with database.write() as session:
        hold(session, Lock.MIGRATION)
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
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "migrations"
