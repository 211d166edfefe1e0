from fastapi import APIRouter, Response
from pydantic import ConfigDict

from app.api import examples
from app.api.dependencies import Calling, Wired
from app.jobs.data import Data
from app.jobs.order import TrainingOrder
from app.jobs.queue import Job

router = APIRouter(tags=["training"])


class TrainRequest(TrainingOrder):
    model_config = ConfigDict(json_schema_extra={"examples": [examples.TRAIN]})

    data: Data


@router.post("/train", status_code=202)
def train(request: TrainRequest, response: Response, services: Wired, caller: Calling) -> Job:
    """Check the request and queue a job, which the `Location` header points to."""
    order = TrainingOrder(**{name: getattr(request, name) for name in TrainingOrder.model_fields})
    job = services.submit(order, request.data, caller)
    response.headers["Location"] = f"/jobs/{job.id}"
    return job
