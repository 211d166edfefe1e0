"""Settings, each read from the environment variable `PTS_<NAME>`. docs/operations.md has more."""

from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from pts_engine.errors import InputError

Network = IPv4Network | IPv6Network


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="PTS_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    home: Path = Path(".pts")
    """Holds the SQLite file and the stored files, unless they are set elsewhere."""
    database_url: str | None = Field(default=None, repr=False)
    storage_url: str | None = None
    dask_address: str | None = None

    api_keys: str = Field(default="", repr=False)
    allowed_hosts: str = ""
    """Comma-separated names, besides localhost, by which browsers reach the service."""
    trusted_proxies: str = "127.0.0.1,::1"
    """Comma-separated addresses and networks whose `X-Forwarded-*` headers count, or `*`."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    max_loaded_models: int = Field(default=16, ge=1)
    max_wait_seconds: float = Field(default=30, gt=0, le=3600)
    """How long a request may wait for its model to load, and then for its turn to solve."""
    max_upload_mb: int = Field(default=512, ge=1)
    max_queued_jobs: int = Field(default=100, ge=1)

    job_lease_seconds: float = Field(default=15, gt=0, le=3600)
    """A job whose worker is silent for this long goes to another worker."""
    job_attempts: int = Field(default=3, ge=1)
    job_time_limit_seconds: float = Field(default=6 * 3600, gt=0)
    job_memory_mb: int | None = Field(default=None, ge=1)
    backtest_time_limit_seconds: float = Field(default=600, gt=0)
    drain_seconds: int = Field(default=25, ge=0)
    """How long requests in flight may take to finish after SIGTERM."""

    @property
    def proxy_networks(self) -> list[Network]:
        return _networks(self.trusted_proxies)

    @field_validator("trusted_proxies")
    @classmethod
    def _check_proxies(cls, text: str) -> str:
        _networks(text)
        return text

    @classmethod
    def from_environment(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            faults = (f"PTS_{str(f['loc'][0]).upper()}: {f['msg']}" for f in error.errors())
            raise InputError("; ".join(faults)) from None


def _networks(text: str) -> list[Network]:
    entries = ["0.0.0.0/0", "::/0"] if text.strip() == "*" else text.replace(",", " ").split()
    return [ip_network(entry, strict=False) for entry in entries]
