from typing import Annotated, Literal

from fastapi import APIRouter, Header, Response
from pydantic import ConfigDict, StrictBool

from pts_engine.hosting.forms import Specification
from pts_service.api import examples
from pts_service.api.dependencies import CallerDep, NameInPath, ServicesDep
from pts_service.api.large_bodies import TableRoute
from pts_service.jobs.data import Data
from pts_service.jobs.queue import Job
from pts_service.jobs.spec import TrainingSpec
from pts_service.names import IdempotencyKey
from pts_service.registry.tables import BESIDE

router = APIRouter(tags=["training"], route_class=TableRoute)

KeyInHeader = Annotated[
    IdempotencyKey | None,
    Header(
        alias="Idempotency-Key",
        description="Sending the same request with the same key again returns the first job.",
    ),
]


class TrainRequest(TrainingSpec):
    model_config = ConfigDict(json_schema_extra={"examples": [examples.TRAIN]})

    data: Data
    receipts: Data | None = None
    """For replenishment: delivered orders, from which lead times are learned. A row has some of
    the keys or of the items' columns, `ordered` and `received`."""
    items: Data | None = None
    """For series: the item table, which the version keeps. A row has some of the keys, any column
    that the problem names, and optionally `replaces` and `ends`."""


@router.post("/train", status_code=202)
def train(
    request: TrainRequest,
    response: Response,
    services: ServicesDep,
    caller: CallerDep,
    idempotency_key: KeyInHeader = None,
) -> Job:
    """Check the request and queue a job, which the `Location` header points to."""
    spec = TrainingSpec(**{name: getattr(request, name) for name in TrainingSpec.model_fields})
    beside = {name: each for name in BESIDE if (each := getattr(request, name))}
    job = services.lifecycle.submit(spec, request.data, caller, idempotency_key, beside)
    response.headers["Location"] = f"/jobs/{job.id}"
    return job


class RetrainRequest(Specification):
    model_config = ConfigDict(json_schema_extra={"examples": [{"promote": "if_better"}]})

    promote: StrictBool | Literal["if_better"] = False
    """`if_better` makes it the champion if retraining clearly pays on the latest periods."""
    data: Data | None = None
    """A table in place of the champion's own, as is needed where that is not kept."""


@router.post("/models/{name}/retrain", status_code=202)
def retrain(
    name: NameInPath,
    request: RetrainRequest,
    response: Response,
    services: ServicesDep,
    caller: CallerDep,
    idempotency_key: KeyInHeader = None,
) -> Job:
    """Queue a job that trains with the champion's settings, on its table and the actuals."""
    job = services.lifecycle.retrain(name, request.promote, request.data, caller, idempotency_key)
    response.headers["Location"] = f"/jobs/{job.id}"
    return job
