"""Refuses a body that is too large: at once if its length is declared, or else as it arrives."""

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pts_service.api.problems import problem

MB = 2**20
BATCH_MB = 64
"""Room for a chain's rows and their history, which take several times as much once parsed."""
DEFAULT_MB = 1
"""The other routes take one context or a few settings, so more is a mistake."""
WITH_TABLES = ("/evaluate", "/backtests", "/actuals", "/retrain")


class BodyLimit:
    def __init__(self, app: ASGIApp, upload_mb: int) -> None:
        self._app, self._upload_mb = app, upload_mb

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            limit, headers = self._limit(scope["path"]), dict(scope["headers"])
            if b"transfer-encoding" in headers:
                receive = _counting(receive, limit)
            elif int(headers.get(b"content-length", 0)) > limit:
                await problem(413, _too_large(limit))(scope, receive, send)
                return
        await self._app(scope, receive, send)

    def _limit(self, path: str) -> int:
        if path.startswith(("/datasets", "/train", "/console/")) or path.endswith(WITH_TABLES):
            return self._upload_mb * MB
        return (BATCH_MB if path == "/prescribe/batch" else DEFAULT_MB) * MB


def _counting(receive: Receive, limit: int) -> Receive:
    received = 0

    async def receive_within_limit() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise HTTPException(413, _too_large(limit))
        return message

    return receive_within_limit


def _too_large(limit: int) -> str:
    return f"The body is larger than this route's limit of {limit // MB} MB. Send less at a time."
