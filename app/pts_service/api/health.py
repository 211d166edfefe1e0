from typing import Literal

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel

from pts_engine.errors import PrescribeError
from pts_service.api.dependencies import ServicesDep
from pts_service.errors import UnavailableError
from pts_service.runtime.waiting import SharedCalls
from pts_service.services import Services

READY_SECONDS = 5
"""A briefly busy database still counts as ready, and a hung one does not hang the probe."""

_probes: SharedCalls[None] = SharedCalls()

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/health/live", openapi_extra={"security": []})
async def live() -> Health:
    """The process answers, and with it the models that it has loaded."""
    return Health()


@router.get("/health/ready", openapi_extra={"security": []})
async def ready(services: ServicesDep) -> Health:
    """The registry can be read."""
    complaint = "The database is unavailable. The log has the cause."
    try:
        await _probes.join(_probe, services).awaited(READY_SECONDS, complaint)
    except PrescribeError:
        # This route needs no key, and the driver's own message names hosts and users.
        raise UnavailableError(complaint) from None
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(services: ServicesDep) -> Response:
    """In Prometheus's text format."""
    # With a limiter of its own, a scrape never queues for a thread behind other requests.
    text = await to_thread.run_sync(services.metrics.exposition, limiter=CapacityLimiter(1))
    return Response(text, media_type="text/plain; version=0.0.4")


def _probe(services: Services) -> None:
    services.models.page(limit=1, offset=0)
