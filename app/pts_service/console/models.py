"""The pages of models and versions, and moving their aliases."""

from typing import Annotated

from fastapi import Form, Response

from pts_engine.errors import ArtifactError
from pts_service.api.dependencies import CallerDep, NameInPath, Offset, ServicesDep, VersionInPath
from pts_service.console.pages import PAGE_SIZE, page_router, render, see_other
from pts_service.errors import ConflictError
from pts_service.names import CHAMPION, AliasName
from pts_service.services import Services

router = page_router()

VersionInForm = Annotated[int, Form(ge=1, le=2**31 - 1)]


@router.get("/")
@router.get("/console")
@router.get("/console/")
def home(services: ServicesDep, offset: Offset = 0) -> Response:
    page = services.models.page(PAGE_SIZE, offset)
    champions = {
        model.name: services.models.version(model.name, CHAMPION)
        for model in page.items
        if CHAMPION in model.aliases
    }
    return render("home", page=page, champions=champions)


@router.get("/console/models/{name}")
def model_page(name: NameInPath, services: ServicesDep, offset: Offset = 0) -> Response:
    model = services.models.model(name)
    numbers = model.versions[::-1][offset : offset + PAGE_SIZE]
    return render(
        "model",
        model=model,
        page={
            "items": [services.models.version(name, number) for number in numbers],
            "total": len(model.versions),
            "limit": PAGE_SIZE,
            "offset": offset,
        },
        earlier={alias: _previous(services, name, alias) for alias in model.aliases},
        history=services.models.history(name, None, PAGE_SIZE, 0),
    )


@router.get("/console/models/{name}/versions/{version}")
def version_page(name: NameInPath, version: VersionInPath, services: ServicesDep) -> Response:
    return _version_page("version", services, name, version)


@router.get("/console/models/{name}/versions/{version}/policies")
def policies_page(name: NameInPath, version: VersionInPath, services: ServicesDep) -> Response:
    return _version_page("policies", services, name, version)


@router.post("/console/models/{name}/promote")
def promote(
    name: NameInPath,
    version: VersionInForm,
    services: ServicesDep,
    caller: CallerDep,
    alias: Annotated[AliasName, Form()] = CHAMPION,
) -> Response:
    services.lifecycle.promote(name, alias, version, caller)
    return see_other("/console/models", name, "versions", version)


@router.post("/console/models/{name}/rollback")
def roll_back(
    name: NameInPath,
    version: VersionInForm,
    alias: Annotated[AliasName, Form()],
    services: ServicesDep,
    caller: CallerDep,
) -> Response:
    """`version` is what the button promised, so a stale page or a second click moves nothing."""
    if _previous(services, name, alias) != version:
        raise ConflictError(f"The alias {alias!r} has moved since that page was shown. Reload it.")
    services.lifecycle.roll_back(name, alias, caller)
    return see_other("/console/models", name, "versions", version)


def _version_page(template: str, services: Services, name: str, version: str) -> Response:
    found = services.models.version(name, version)
    try:
        trees, fault = services.cache.get(name, found.version).model.trees(), None
    except ArtifactError as error:
        # The report is in the registry, and a damaged champion is when rolling back is needed.
        trees, fault = None, str(error)
    previous = _previous(services, name, CHAMPION) if CHAMPION in found.aliases else None
    return render(template, version=found, previous=previous, trees=trees, fault=fault)


def _previous(services: Services, name: str, alias: str) -> int | None:
    return next(iter(services.models.earlier_versions(name, alias)), None)
