"""Every error becomes `application/problem+json` (RFC 9457) here."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from pts_engine.errors import ArtifactError, InputError, PrescribeError, SolverError
from pts_engine.hosting.forms import describe
from pts_service.errors import (
    BusyError,
    ConflictError,
    NotFoundError,
    StorageError,
    UnavailableError,
)

MEDIA_TYPE = "application/problem+json"

_STATUSES = {
    NotFoundError: 404,
    ConflictError: 409,
    InputError: 422,
    SolverError: 422,
    BusyError: 429,
    UnavailableError: 503,
    ArtifactError: 503,
    StorageError: 507,
}
RETRY_AFTER = {"Retry-After": "5"}


class ProblemDetails(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


RESPONSES: dict[int | str, dict[str, Any]] = {
    statuses: {
        "description": description,
        "content": {MEDIA_TYPE: {"schema": ProblemDetails.model_json_schema()}},
    }
    for statuses, description in [
        ("4XX", "The request is at fault. `detail` says where, and what to do."),
        ("5XX", "The service cannot answer."),
    ]
}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    detail = detail.encode(errors="backslashreplace").decode()  # JSON may hold lone surrogates.
    body = ProblemDetails(title=HTTPStatus(status).phrase, status=status, detail=detail)
    return JSONResponse(body.model_dump(), status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    for kind in (PrescribeError, RequestValidationError, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        return problem(422, describe(map(_located, error.errors())))
    if isinstance(error.__cause__, RecursionError) and isinstance(error, HTTPException):
        return problem(422, "The body is nested too deeply.")
    if isinstance(error, HTTPException):
        return problem(error.status_code, str(error.detail), error.headers)
    if isinstance(error, PrescribeError):
        status = next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), 500)
        return problem(status, str(error), RETRY_AFTER if status in (429, 503) else None)
    return problem(400, "The connection closed before the body was complete.")


def _located(fault: Mapping[str, Any]) -> Mapping[str, Any]:
    """A fault in terms of the user's own JSON, without FastAPI's leading `body` or `query`."""
    if fault["type"] == "json_invalid":
        message = f"not valid JSON at character {fault['loc'][-1]}: {fault['ctx']['error']}"
        return {**fault, "loc": ("body",), "msg": message}
    if tuple(fault["loc"]) == ("body",) and fault["type"] != "value_error":
        return {**fault, "msg": "send a JSON object, with Content-Type: application/json"}
    return {**fault, "loc": fault["loc"][1:]}
