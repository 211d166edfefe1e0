from dataclasses import dataclass
from typing import Any, Self

import orjson
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, model_validator

from pts_engine import Prescription
from pts_engine.hosting.forms import parse
from pts_service.api import examples
from pts_service.api.dependencies import ServicesDep
from pts_service.jobs.data import Row
from pts_service.names import KEY_PATTERN, IdempotencyKey
from pts_service.prescribing import Decided, Prescriber, Question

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


@dataclass
class Answer(Prescription):
    id: int | None = None
    """Only if it was recorded."""


@dataclass(kw_only=True)
class PrescribeResponse(Answer):
    model: str
    version: int


class BatchResponse(BaseModel):
    model: str
    version: int
    prescriptions: list[Answer]


# Described here and read by hand, since FastAPI would spend time on it in every request.
_IDEMPOTENT = {
    "parameters": [
        {
            "name": "Idempotency-Key",
            "in": "header",
            "description": "With `record`: the same request with the same key records only once.",
            "schema": {"type": "string", "pattern": KEY_PATTERN},
        }
    ]
}
_KEY = TypeAdapter(dict[str, IdempotencyKey | None])


@router.post("", response_model=PrescribeResponse, openapi_extra=_IDEMPOTENT)
async def prescribe(request: PrescribeRequest, http: Request, services: ServicesDep) -> Response:
    """The decision for one context."""
    # A small solve takes less time than the hop to a thread. All that could wait takes the hop.
    decided = services.prescriber.decide_at_once(request, request.covariates)
    decided = decided or await services.admission.run(
        request.model, request.version, lambda: _decide(request, [request.covariates], http)
    )
    answer = {"model": decided.model, "version": decided.version, **vars(decided.prescriptions[0])}
    return _json(answer | {"id": decided.ids[0]} if decided.ids else answer)


@router.post("/batch", response_model=BatchResponse, openapi_extra=_IDEMPOTENT)
async def prescribe_batch(request: BatchRequest, http: Request, services: ServicesDep) -> Response:
    """A decision for each context, in order."""

    def answer() -> Response:
        model, version, answers, ids = _decide(request, request.covariates, http)
        shown = (
            [vars(a) | {"id": id} for a, id in zip(answers, ids, strict=True)] if ids else answers
        )
        return _json({"model": model, "version": version, "prescriptions": shown})

    return await services.admission.run(request.model, request.version, answer)


def _decide(question: Question, rows: list[Row], http: Request) -> Decided:
    key = http.headers.get("idempotency-key") if question.record else None
    parse(_KEY, {"Idempotency-Key": key})
    prescriber: Prescriber = http.app.state.services.prescriber
    return prescriber.decide(question, rows, caller=http.state.caller, idempotency_key=key)


def _json(content: dict[str, Any]) -> Response:
    """Skips FastAPI's second validation, which would take longer than the solve."""
    return Response(orjson.dumps(content), media_type="application/json")
