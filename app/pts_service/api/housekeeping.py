"""Seeing what is stored, and deleting it. `pts clean` then removes the files."""

from typing import Annotated

from fastapi import APIRouter, Path

from pts_service.api.dependencies import (
    AliasInPath,
    CallerDep,
    IdInPath,
    Limit,
    NameInPath,
    Offset,
    ServicesDep,
)
from pts_service.registry.datasets import Dataset
from pts_service.registry.paging import Page

router = APIRouter()


@router.get("/datasets", tags=["datasets"])
def list_datasets(services: ServicesDep, limit: Limit = 100, offset: Offset = 0) -> Page[Dataset]:
    """The newest first. Rows sent with a training request are a dataset too."""
    return services.datasets.page(limit, offset)


@router.delete("/datasets/{dataset_id}", status_code=204, tags=["datasets"])
def delete_dataset(dataset_id: IdInPath, services: ServicesDep) -> None:
    """Refused while a queued or running job needs it. Versions need it only to be retrained."""
    services.datasets.delete(dataset_id)


@router.delete("/models/{name}/versions/{version}", status_code=204, tags=["models"])
def delete_version(
    name: NameInPath, version: Annotated[int, Path(ge=1, le=2**31 - 1)], services: ServicesDep
) -> None:
    """Refused while an alias points at it. A model goes with its last version."""
    services.models.delete_version(name, version)
    services.cache.refresh(name)


@router.delete("/models/{name}/aliases/{alias}", status_code=204, tags=["models"])
def delete_alias(
    name: NameInPath, alias: AliasInPath, services: ServicesDep, caller: CallerDep
) -> None:
    """A rollback brings it back."""
    services.models.delete_alias(name, alias, str(caller))
    services.cache.refresh(name)
