"""Has a child process parse a large request with a table in it.

Parsed here, it would take ten times its size in memory, and hold up every decision meanwhile.
"""

import json
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from pydantic import TypeAdapter

from app.api.problems import NESTED_TOO_DEEPLY
from app.jobs.intake import read_ahead
from pts_engine.errors import InputError
from pts_engine.specification import Specification, parse

LARGE_BYTES = 2**20


class TableRoute(APIRoute):
    """A route whose body, if it has one, has a field `data`."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        if self.body_field is None:
            return handle
        model = self.body_field.field_info.annotation

        async def handle_any_size(request: Request) -> Response:
            body = await request.body()
            if len(body) > LARGE_BYTES and "json" in request.headers.get("content-type", ""):
                readers = request.app.state.services.readers
                # Starlette keeps a parsed body here, and FastAPI takes a valid model as it is.
                request._json = await run_in_threadpool(readers.run, _parse, model, body)
            return await handle(request)

        return handle_any_size


def _parse(model: type[Specification], body: bytes) -> Specification:
    try:
        fields = json.loads(body)
    except ValueError as error:
        raise InputError(f"body: not valid JSON: {error}") from None
    except RecursionError:
        raise InputError(NESTED_TOO_DEEPLY) from None
    request = parse(TypeAdapter(model), fields)
    return request.model_copy(update={"data": read_ahead(dict(request)["data"])})
