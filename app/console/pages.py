"""Renders pages, and turns their errors into pages too."""

import json
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.console import charts, formats
from app.names import CHAMPION

PAGE_SIZE = 25
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}

_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= formats.FILTERS
_templates.globals |= {"CHAMPION": CHAMPION, "Axis": charts.Axis, "zip": zip}


def render(template: str, status: int = 200, /, **context: Any) -> Response:
    html = _templates.get_template(f"{template}.html").render(context)
    return HTMLResponse(html.encode(errors="replace"), status, HEADERS)


def see_other(path: str) -> Response:
    return RedirectResponse(path, 303)


def page_router(prefix: str = "") -> APIRouter:
    return APIRouter(prefix=prefix, route_class=_PageRoute, include_in_schema=False)


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_apologise(request: Request) -> Response:
            try:
                return await handle(request)
            except Exception as error:
                # The page says what the API would have said, with the same status.
                handlers = request.app.exception_handlers
                kind = next((kind for kind in type(error).__mro__ if kind in handlers), None)
                if kind is None:
                    raise
                answer = await handlers[kind](request, error)
                return render("error", answer.status_code, problem=json.loads(answer.body))

        return handle_or_apologise
