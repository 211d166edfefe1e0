"""Has a child process parse a large request with a table in it.

Parsed here, it would take ten times its size in memory, and hold up every decision meanwhile.
"""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from pydantic import TypeAdapter

from pts_engine.errors import InputError
from pts_engine.hosting.forms import Specification, parse, read_json
from pts_service.jobs.data import Data
from pts_service.jobs.intake import read_ahead

LARGE_BYTES = 2**20
"""Parsing a larger body would hold up other requests. A smaller one is not worth handing over."""


class TableRoute(APIRoute):
    """A route whose body, if it has one, has tables among its fields. It may repeat no key."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        if self.body_field is None:
            return handle
        model = self.body_field.field_info.annotation

        async def handle_any_size(request: Request) -> Response:
            body = await request.body()
            if body and "json" in request.headers.get("content-type", ""):
                # Starlette keeps a parsed body here, and FastAPI takes a valid model as it is.
                if len(body) > LARGE_BYTES:
                    readers = request.app.state.services.readers
                    request._json = await run_in_threadpool(readers.run, _parse, model, body)
                else:
                    request._json = read_json(body, "The body")
            return await handle(request)

        return handle_any_size


def _parse(model: type[Specification], body: bytes) -> Specification:
    if not isinstance(fields := read_json(body, "The body"), dict):
        raise InputError("The body must be a JSON object.")
    request = parse(TypeAdapter(model), fields)
    tables = {name: read_ahead(each, name) for name, each in request if isinstance(each, Data)}
    return request.model_copy(update=tables)
