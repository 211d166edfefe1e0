from fastapi import APIRouter

from app.api.dependencies import IdInPath, Limit, Offset, Wired
from app.jobs.queue import Job
from app.registry.paging import Page

router = APIRouter(prefix="/jobs", tags=["training"])


@router.get("")
def list_jobs(services: Wired, limit: Limit = 100, offset: Offset = 0) -> Page[Job]:
    """The newest first."""
    return services.jobs.page(limit, offset)


@router.get("/{id}")
def get_job(id: IdInPath, services: Wired) -> Job:
    job = services.jobs.get(id)
    if job.model:
        services.cache.refresh(job.name)  # Whoever sees the success is served the new champion.
    return job


@router.post("/{id}/cancel")
def cancel_job(id: IdInPath, services: Wired) -> Job:
    return services.jobs.cancel(id)
