from typing import Annotated

from fastapi import APIRouter, Header, Response
from pydantic import ConfigDict

from app.api import examples
from app.api.dependencies import Calling, Wired
from app.api.large_bodies import TableRoute
from app.jobs.data import Data
from app.jobs.order import TrainingOrder
from app.jobs.queue import Job
from app.names import IdempotencyKey

router = APIRouter(tags=["training"], route_class=TableRoute)

KeyInHeader = Annotated[
    IdempotencyKey | None,
    Header(
        alias="Idempotency-Key",
        description="Sending the same request with the same key again returns the first job.",
    ),
]


class TrainRequest(TrainingOrder):
    model_config = ConfigDict(json_schema_extra={"examples": [examples.TRAIN]})

    data: Data


@router.post("/train", status_code=202)
def train(
    request: TrainRequest,
    response: Response,
    services: Wired,
    caller: Calling,
    idempotency_key: KeyInHeader = None,
) -> Job:
    """Check the request and queue a job, which the `Location` header points to."""
    order = TrainingOrder(**{name: getattr(request, name) for name in TrainingOrder.model_fields})
    job = services.submit(order, request.data, caller, idempotency_key)
    response.headers["Location"] = f"/jobs/{job.id}"
    return job
