from fastapi import APIRouter

from pts_service.api.dependencies import IdInPath, Limit, Offset, ServicesDep
from pts_service.jobs.queue import Job
from pts_service.registry.paging import Page

router = APIRouter(prefix="/jobs", tags=["training"])


@router.get("")
def list_jobs(services: ServicesDep, limit: Limit = 100, offset: Offset = 0) -> Page[Job]:
    """The newest first."""
    return services.jobs.page(limit, offset)


@router.get("/{id}")
def get_job(id: IdInPath, services: ServicesDep) -> Job:
    job = services.jobs.get(id)
    if job.model:
        services.cache.refresh(job.name)  # Whoever sees the success is served the new champion.
    return job


@router.post("/{id}/cancel")
def cancel_job(id: IdInPath, services: ServicesDep) -> Job:
    return services.jobs.cancel(id)
