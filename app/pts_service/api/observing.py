"""Gives each request an id, a line in the log and a place in the metrics."""

import asyncio
import logging
import random
import re
from datetime import UTC, datetime
from time import perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pts_service.api.problems import RETRY_AFTER, problem
from pts_service.runtime import logs

_SAFE_ID = re.compile(rb"[\w.:/+=-]{1,128}")

logger = logging.getLogger(__name__)


class Observer:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status, request_id = perf_counter(), 0, _request_id(scope)
        logs.request_id.set(request_id.decode())

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if not status:
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", request_id)]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except asyncio.CancelledError:  # By uvicorn, when the time to drain is up.
            if status:
                raise
            detail = (
                "The service shut down before it could answer. The request may or may not have "
                "taken effect. Send it again."
            )
            headers = RETRY_AFTER | {"Connection": "close"}
            await problem(503, detail, headers)(scope, receive, send_with_id)
        except Exception:
            if status:
                raise
            logger.exception("The request failed unexpectedly")
            detail = f"The service failed. Its log has the cause, under {request_id.decode()}."
            await problem(500, detail)(scope, receive, send_with_id)
        finally:
            _record(scope, status, perf_counter() - started)


def _request_id(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _SAFE_ID.fullmatch(value):
            return bytes(value)
    return b"%016x" % random.getrandbits(64)


def _record(scope: Scope, status: int, seconds: float) -> None:
    # A label is the route's pattern and never the path, of which callers can invent any number.
    route = getattr(scope.get("route"), "path", None)
    method = scope["method"] if route and status != 405 else "other"
    scope["app"].state.services.metrics.answered(method, route or "other", status, seconds)
    probe = status == 200 and route in ("/health/live", "/health/ready", "/metrics")
    if logger.isEnabledFor(logging.DEBUG if probe else logging.INFO):
        caller = scope.get("state", {}).get("caller")
        logs.write_line(
            {
                "time": datetime.now(UTC),
                "level": "debug" if probe else "info",
                "message": "request",
                "request_id": logs.request_id.get(),
                "method": scope["method"],
                "path": scope["path"][:300],
                "status": status,
                "ms": int(seconds * 1e6) / 1000,
                "caller": caller and str(caller),
            }
        )
