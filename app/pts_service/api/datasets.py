from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import TypeAdapter
from starlette.datastructures import FormData, UploadFile

from pts_engine import ReadOptions
from pts_engine.errors import InputError
from pts_engine.hosting.forms import parse
from pts_service.api.dependencies import IdInPath, Limit, Offset, ServicesDep
from pts_service.jobs.data import Row
from pts_service.registry.datasets import Dataset
from pts_service.registry.paging import Page

router = APIRouter(prefix="/datasets", tags=["datasets"])


class UploadOptions(ReadOptions):
    lenient: bool = False
    """Keep a column that cannot be read, with a warning. It is an error only where it is used,
    and a backtest reads it in its model's spelling."""


class Rows(Page[Row]):
    """Gives this page a readable name in the contract."""


_FILE = {"type": "string", "format": "binary"}
_BODY = {
    "required": True,
    "content": {
        "application/octet-stream": {"schema": _FILE},
        "multipart/form-data": {
            "schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
        },
    },
}


@router.post("", status_code=201, openapi_extra={"requestBody": _BODY})
async def upload_dataset(
    request: Request,
    options: Annotated[UploadOptions, Query()],
    response: Response,
    services: ServicesDep,
) -> Dataset:
    """Read a CSV, TSV, xlsx, xls, ods, Parquet, JSON or JSON Lines file, which may be gzipped."""
    if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        async with request.form(max_files=1) as form:
            content, options = await _file_in(form).read(), _with_fields(options, form)
    else:
        content = await request.body()
    dataset = await run_in_threadpool(services.intake.upload, content, options, options.lenient)
    response.headers["Location"] = f"/datasets/{dataset.id}"
    return dataset


@router.get("/{dataset_id}")
def get_dataset(dataset_id: IdInPath, services: ServicesDep) -> Dataset:
    return services.datasets.get(dataset_id)


@router.get("/{dataset_id}/rows", response_model=Rows)
def list_dataset_rows(
    dataset_id: IdInPath, services: ServicesDep, limit: Limit = 100, offset: Offset = 0
) -> Page[Row]:
    """The rows as they were understood, with dates in ISO form."""
    return services.intake.rows(dataset_id, limit, offset)


def _file_in(form: FormData) -> UploadFile:
    for _, part in form.multi_items():
        if isinstance(part, UploadFile):
            return part
    raise InputError("The form holds no file. Send one as the part `file`, with a file name.")


def _with_fields(options: UploadOptions, form: FormData) -> UploadOptions:
    """A form's other fields are options too."""
    fields: dict[str, Any] = options.model_dump()
    for name, value in form.multi_items():
        if isinstance(value, str) and value:
            known = fields.get(name)
            fields[name] = [*known, value] if isinstance(known, list) else value
    return parse(TypeAdapter(UploadOptions), fields)
