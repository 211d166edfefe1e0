from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel

from pts_service.api.dependencies import ServicesDep
from pts_service.errors import UnavailableError

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/health/live", openapi_extra={"security": []})
async def live() -> Health:
    """The process answers, and with it the models that it has loaded."""
    return Health()


@router.get("/health/ready", openapi_extra={"security": []})
def ready(services: ServicesDep) -> Health:
    """The registry can be read."""
    try:
        services.models.page(limit=1, offset=0)
    except UnavailableError:
        # This route needs no key, and the driver's own message names hosts and users.
        raise UnavailableError("The database is unavailable. The log has the cause.") from None
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(services: ServicesDep) -> Response:
    """In Prometheus's text format."""
    return Response(services.metrics.exposition(), media_type="text/plain; version=0.0.4")
