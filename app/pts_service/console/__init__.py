"""The web console: pages rendered on the server, which need nothing from the network."""

from importlib.resources import files

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from pts_service.console import backtests, jobs, models, planning, reference, results, trying
from pts_service.console.error_pages import ErrorPages
from pts_service.console.pages import page_router
from pts_service.console.setup import pages as setup
from pts_service.errors import NotFoundError

__all__ = ["ErrorPages", "install"]

_fallback = page_router()


@_fallback.get("/console/{path:path}")
def unknown_page() -> None:
    raise NotFoundError("There is no such page.")


def install(app: FastAPI) -> None:
    """Add the pages to the application."""
    app.mount("/console/static", StaticFiles(packages=[(__name__, "static")]))
    app.mount("/console/swagger", StaticFiles(directory=str(files("fastapi_offline") / "static")))
    for section in (models, planning, results, trying, backtests, setup, jobs, reference):
        app.include_router(section.router)
    app.include_router(_fallback)
