"""Settings, each read from the environment variable `PTS_<NAME>`."""

from pathlib import Path

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PTS_", env_ignore_empty=True, frozen=True)

    home: Path = Path(".pts")
    """Holds the SQLite file and the stored files, unless they are set elsewhere."""
    database_url: str | None = Field(default=None, repr=False)
    dask_address: str | None = None
    max_loaded_models: int = Field(default=16, ge=1)
