from dataclasses import dataclass
from typing import Any, Self

import orjson
from fastapi import APIRouter, Response
from pydantic import BaseModel, ConfigDict, Field, model_validator

from pts_engine import Prescription
from pts_service.api import examples
from pts_service.api.dependencies import ServicesDep
from pts_service.jobs.data import Row
from pts_service.prescribing import Question

# An explanation solves the problem once for each policy and each binding constraint.
MOST_EXPLAINED = 100
MOST_CONTEXTS = 100_000

router = APIRouter(prefix="/prescribe", tags=["decisions"])


class PrescribeRequest(Question):
    model_config = ConfigDict(json_schema_extra={"examples": [examples.PRESCRIBE]})

    covariates: Row = Field(default_factory=dict)


class BatchRequest(Question):
    model_config = ConfigDict(json_schema_extra={"examples": [examples.PRESCRIBE_BATCH]})

    covariates: list[Row] = Field(max_length=MOST_CONTEXTS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.explain and len(self.covariates) > MOST_EXPLAINED:
            raise ValueError(
                f"explain takes at most {MOST_EXPLAINED} contexts, not {len(self.covariates)}. "
                "Split the batch, or leave explain out."
            )
        return self


@dataclass(kw_only=True)
class PrescribeResponse(Prescription):
    model: str
    version: int


class BatchResponse(BaseModel):
    model: str
    version: int
    prescriptions: list[Prescription]


@router.post("", response_model=PrescribeResponse)
async def prescribe(request: PrescribeRequest, services: ServicesDep) -> Response:
    """The decision for one context."""
    # A small solve takes less time than the hop to a thread. All that could wait takes the hop.
    prescriber, admission = services.prescriber, services.admission
    decided = prescriber.decide_at_once(request, request.covariates) or await admission.run(
        request.model, request.version, lambda: prescriber.decide(request, [request.covariates])
    )
    (answer,) = decided.prescriptions
    return _json({"model": decided.model, "version": decided.version, **vars(answer)})


@router.post("/batch", response_model=BatchResponse)
async def prescribe_batch(request: BatchRequest, services: ServicesDep) -> Response:
    """A decision for each context, in order."""

    def answer() -> Response:
        return _json(services.prescriber.decide(request, request.covariates)._asdict())

    return await services.admission.run(request.model, request.version, answer)


def _json(content: dict[str, Any]) -> Response:
    """Skips FastAPI's second validation, which would take longer than the solve."""
    return Response(orjson.dumps(content), media_type="application/json")
