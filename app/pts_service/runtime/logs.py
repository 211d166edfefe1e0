"""Logs: one JSON object a line, on standard error."""

import json
import logging
import os
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


def configure(level: str) -> None:
    """Libraries' records pass from `warning` up, so that no level makes them print secrets."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    floor = logging.ERROR if level == "error" else logging.WARNING
    logging.basicConfig(handlers=[handler], level=floor, force=True)
    logging.getLogger("pts_service").setLevel(level.upper())
    logging.captureWarnings(True)


def write_line(fields: dict[str, Any]) -> None:
    """For the line of each request, which `logging` would make several times as dear."""
    with suppress(OSError):  # A full log disk must not stop the service.
        os.write(2, orjson.dumps(fields, option=orjson.OPT_APPEND_NEWLINE))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            "request_id": request_id.get(),
            "job": getattr(record, "job", None),
            "exception": record.exc_info and self.formatException(record.exc_info),
        }
        return json.dumps({name: value for name, value in fields.items() if value})
