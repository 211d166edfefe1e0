from fastapi import APIRouter
from pydantic import Field

from pts_engine.hosting.forms import Specification
from pts_service.api.dependencies import (
    AliasInPath,
    CallerDep,
    Limit,
    NameInPath,
    Offset,
    ServicesDep,
    VersionInPath,
)
from pts_service.names import VersionNumber
from pts_service.registry.descriptions import AliasChange, Model, Version
from pts_service.registry.paging import Page

router = APIRouter(prefix="/models", tags=["models"])


class AliasTarget(Specification):
    version: VersionNumber = Field(examples=[1])


@router.get("")
def list_models(services: ServicesDep, limit: Limit = 100, offset: Offset = 0) -> Page[Model]:
    return services.models.page(limit, offset)


@router.get("/{name}")
def get_model(name: NameInPath, services: ServicesDep) -> Model:
    return services.models.model(name)


@router.get("/{name}/versions/{version}")
def get_version(name: NameInPath, version: VersionInPath, services: ServicesDep) -> Version:
    """The problem, settings, covariate schema and report."""
    return services.models.version(name, version)


@router.put("/{name}/aliases/{alias}")
def set_alias(
    name: NameInPath,
    alias: AliasInPath,
    target: AliasTarget,
    services: ServicesDep,
    caller: CallerDep,
) -> Model:
    """Point an alias at a version. `champion` is what /prescribe serves by default."""
    return services.lifecycle.promote(name, alias, target.version, caller)


@router.get("/{name}/aliases/{alias}/history")
def get_alias_history(
    name: NameInPath,
    alias: AliasInPath,
    services: ServicesDep,
    limit: Limit = 100,
    offset: Offset = 0,
) -> Page[AliasChange]:
    """Who moved the alias, when, from where and to where. The newest first."""
    return services.models.history(name, alias, limit, offset)


@router.post("/{name}/aliases/{alias}/rollback")
def roll_back_alias(
    name: NameInPath, alias: AliasInPath, services: ServicesDep, caller: CallerDep
) -> Model:
    """Undo the alias's last move. Another call goes one move further back."""
    return services.lifecycle.roll_back(name, alias, caller)
