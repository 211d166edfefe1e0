"""Renders pages."""

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from pts_service.console import charts, formats
from pts_service.names import CHAMPION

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
    return APIRouter(prefix=prefix, include_in_schema=False)
