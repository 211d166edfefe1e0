"""Builds the FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI

from app import console
from app.api import datasets, health, insight, jobs, models, prescribe, problems, train
from app.api.access import Access
from app.services import Services
from app.settings import Settings


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or Settings.from_environment()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.services = services = Services(settings)
        services.cache.start()
        yield
        services.cache.stop()
        services.close()

    app = FastAPI(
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
    for resource in (prescribe, train, jobs, models, insight, datasets, health):
        app.include_router(resource.router)
    console.install(app)
    problems.install(app)
    app.add_middleware(Access, settings=settings)
    return app
