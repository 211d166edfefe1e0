"""Brings the SQL schema up to date."""

from pathlib import Path

from app.registry.database import Database


def migrate(database: Database) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(_scripts()).replace("%", "%%"))
    with database.write() as session:
        config.attributes["connection"] = session.connection()
        command.upgrade(config, "head")


def _scripts() -> Path:
    """A wheel has the migrations beside this file, and a checkout has them at its root."""
    packaged = Path(__file__).with_name("migrations")
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "migrations"
