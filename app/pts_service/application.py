"""Builds the FastAPI application. Run as a module, it prints the OpenAPI contract."""

import gc
import json
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from anyio.to_thread import current_default_thread_limiter
from fastapi import FastAPI

from pts_service import console
from pts_service.api import (
    datasets,
    health,
    housekeeping,
    insight,
    jobs,
    models,
    monitoring,
    plans,
    prescribe,
    problems,
    tables,
    train,
)
from pts_service.api.access import Access
from pts_service.api.body_limit import BodyLimit
from pts_service.api.observing import Observer
from pts_service.api.proxies import Proxies, public_address
from pts_service.services import Services
from pts_service.settings import Settings

THREADS = 256
"""More than can be stuck at once on child processes, loads, the file store and the database."""


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Adds the keys and a proxy's prefix, which only the middleware knows of."""
        contract = super().openapi()
        contract["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        contract["security"] = [{"key": []}, {}]  # A service without PTS_API_KEYS needs none.
        prefix = public_address().path("")
        return contract | {"servers": [{"url": prefix}]} if prefix else contract


def create_app(
    settings: Settings | None = None, on_closed: Callable[[], None] = lambda: None
) -> FastAPI:
    """`on_closed` is called once the application has shut down."""
    settings = settings or Settings.from_environment()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.services = services = Services(settings)
        current_default_thread_limiter().total_tokens = THREADS
        services.cache.start(settings.max_wait_seconds)
        gc.freeze()  # A large batch would otherwise make the collector walk every imported module.
        logging.getLogger(__name__).info("The API is ready")
        yield
        services.cache.stop()
        services.close()
        on_closed()

    app = _Application(
        title="Prescribe-then-Select",
        summary="Feasible decisions from a table of history and a constrained problem.",
        description="Costs are always minimised: a negative cost is a profit.",
        version=version("prescribe-then-select"),
        lifespan=lifespan,
        docs_url=None,  # The console serves a copy that works offline.
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        responses=problems.RESPONSES,
        separate_input_output_schemas=False,
    )
    # Routes are matched in order, so the busiest come first.
    for resource in (
        prescribe,
        train,
        jobs,
        models,
        insight,
        monitoring,
        tables,
        plans,
        datasets,
        housekeeping,
        health,
    ):
        app.include_router(resource.router)
    console.install(app)
    problems.install(app)
    # The last one added sees a request first.
    app.add_middleware(BodyLimit, upload_mb=settings.max_upload_mb)
    app.add_middleware(Access, settings=settings)
    app.add_middleware(Observer)
    app.add_middleware(console.ErrorPages)
    app.add_middleware(Proxies, trusted=settings.proxy_networks)
    return app


if __name__ == "__main__":
    print(json.dumps(create_app().openapi(), indent=2))
