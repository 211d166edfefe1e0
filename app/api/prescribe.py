from dataclasses import dataclass
from time import perf_counter
from typing import Any, Self

import orjson
from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict, Field, StrictBool, model_validator

from app.api import examples
from app.api.dependencies import Wired
from app.jobs.data import Row
from app.names import CHAMPION, ModelName, VersionReference
from pts_engine import Prescription
from pts_engine.problems.base import TimeLimit
from pts_engine.specification import Name, Number, Specification

# An explanation solves the problem once for each policy and each binding constraint.
MOST_EXPLAINED = 100
MOST_CONTEXTS = 100_000

router = APIRouter(prefix="/prescribe", tags=["decisions"])


class _Question(Specification):
    model: ModelName
    version: VersionReference = CHAMPION
    """A number or an alias."""
    parameters: dict[Name, Number] | None = None
    """Today's values of the problem's parameters, such as `capacity`."""
    policy: Name | None = None
    """Use this policy of the library, whatever the vote."""
    time_limit: TimeLimit | None = None
    """Seconds for one solve, in place of the problem's."""
    explain: StrictBool = False
    """Add `explanation`. A batch may then hold at most 100 contexts."""

    @property
    def options(self) -> dict[str, Any]:
        return {
            "parameters": self.parameters,
            "policy": self.policy,
            "time_limit": self.time_limit,
            "explain": self.explain,
        }


class PrescribeRequest(_Question):
    model_config = ConfigDict(json_schema_extra={"examples": [examples.PRESCRIBE]})

    covariates: Row = Field(default_factory=dict)


class BatchRequest(_Question):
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
async def prescribe(request: PrescribeRequest, services: Wired) -> Response:
    """The decision for one context."""
    # A small solve takes less time than the hop to a thread. All that could wait takes the hop.
    served, started = services.cache.loaded(request.model, request.version), perf_counter()
    answer = None
    if served and not request.explain:
        answer = served.model.prescribe_at_once(
            request.covariates, request.parameters, request.policy
        )
    if served is None:
        served = await run_in_threadpool(services.cache.get, request.model, request.version)
        started = perf_counter()
    if answer is None:
        answer = await run_in_threadpool(
            served.model.prescribe, request.covariates, **request.options
        )
    services.metrics.prescribed(served.name, [answer], perf_counter() - started)
    return _json({"model": served.name, "version": served.version, **vars(answer)})


@router.post("/batch", response_model=BatchResponse)
def prescribe_batch(request: BatchRequest, services: Wired) -> Response:
    """A decision for each context, in order."""
    served = services.cache.get(request.model, request.version)
    started = perf_counter()
    answers = served.model.prescribe_many(request.covariates, **request.options)
    services.metrics.prescribed(served.name, answers, perf_counter() - started)
    return _json({"model": served.name, "version": served.version, "prescriptions": answers})


def _json(content: dict[str, Any]) -> Response:
    """Skips FastAPI's second validation, which would take longer than the solve."""
    return Response(orjson.dumps(content), media_type="application/json")
