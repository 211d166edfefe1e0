from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import Field

from app.api.dependencies import Limit, NameInPath, Offset, VersionInPath, Wired
from app.names import AliasName, VersionNumber
from app.registry.descriptions import Model, Version
from app.registry.paging import Page
from pts_engine.specification import Specification

router = APIRouter(prefix="/models", tags=["models"])


class AliasTarget(Specification):
    version: VersionNumber = Field(examples=[1])


@router.get("")
def list_models(services: Wired, limit: Limit = 100, offset: Offset = 0) -> Page[Model]:
    return services.models.page(limit, offset)


@router.get("/{name}")
def get_model(name: NameInPath, services: Wired) -> Model:
    return services.models.model(name)


@router.get("/{name}/versions/{version}")
def get_version(name: NameInPath, version: VersionInPath, services: Wired) -> Version:
    """The problem, settings, covariate schema and report."""
    return services.models.version(name, version)


@router.put("/{name}/aliases/{alias}")
def set_alias(
    name: NameInPath,
    alias: Annotated[AliasName, Path(examples=["champion"])],
    target: AliasTarget,
    services: Wired,
) -> Model:
    """Point an alias at a version. `champion` is what /prescribe serves by default."""
    services.cache.get(name, target.version)  # A version that does not load is never promoted.
    model = services.models.set_alias(name, alias, target.version)
    services.cache.refresh()
    return model
