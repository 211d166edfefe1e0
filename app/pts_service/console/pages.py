"""Renders pages."""

from typing import Any
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from pts_service import stock_figures
from pts_service.api.proxies import public_address
from pts_service.console import charts, formats
from pts_service.names import CHAMPION

PAGE_SIZE = 25
"""About a screenful, so that a list loads and is read quickly."""
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}


def url(path: str, /, *segments: object, **query: object) -> str:
    """The address of a page, file or route. Templates write every address with this.

    `url("/console/models", name, offset=25)` is `/console/models/NAME?offset=25`, after a proxy's
    prefix. `segments` and `query` are escaped, and a query value of None is left out.
    """
    return public_address().path(_path(path, segments, query))


def query(**values: object) -> str:
    """The address of the same page, with another query."""
    return _path("", (), values) or "?"


_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= formats.FILTERS
_templates.globals |= {
    "CHAMPION": CHAMPION,
    "charts": charts,
    "stock_figures": stock_figures,
    "url": url,
    "query": query,
    "zip": zip,
}


def render(template: str, status: int = 200, /, **context: Any) -> Response:
    html = _templates.get_template(f"{template}.html").render(context)
    return HTMLResponse(html.encode(errors="replace"), status, HEADERS)


def see_other(path: str, /, *segments: object, **query: object) -> Response:
    """A redirect. It takes the arguments of `url`, not its result, or a prefix would come twice."""
    return RedirectResponse(_path(path, segments, query), 303)


def page_router(prefix: str = "") -> APIRouter:
    return APIRouter(prefix=prefix, include_in_schema=False)


def _path(path: str, segments: tuple[object, ...], query: dict[str, object]) -> str:
    path = "/".join([path, *(quote(str(segment), safe="") for segment in segments)])
    given = {name: value for name, value in query.items() if value is not None}
    return f"{path}?{urlencode(given)}" if given else path
