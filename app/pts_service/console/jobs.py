"""The pages of training jobs."""

from fastapi import Response

from pts_service.api import jobs
from pts_service.api.dependencies import IdInPath, Offset, ServicesDep
from pts_service.console.pages import PAGE_SIZE, page_router, render, see_other

router = page_router("/console/jobs")


@router.get("")
def jobs_page(services: ServicesDep, offset: Offset = 0) -> Response:
    return render("jobs", page=services.jobs.page(PAGE_SIZE, offset))


@router.get("/{id}")
def job_page(id: IdInPath, services: ServicesDep) -> Response:
    return render("job", job=jobs.get_job(id, services))


@router.post("/{id}/cancel")
def cancel(id: IdInPath, services: ServicesDep) -> Response:
    return see_other("/console/jobs", services.jobs.cancel(id).id)
