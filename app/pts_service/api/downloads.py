"""Answers that are files."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import Depends, Header, Query, Response

from pts_engine.hosting.sheets import as_csv, as_xlsx

MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "zip": "application/zip",
}


def _files(*formats: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {MEDIA_TYPES[n]: {"schema": {"type": "string"}} for n in formats}}}


SHEETS, FILES = _files("csv", "xlsx"), _files(*MEDIA_TYPES)


async def _format(
    format: Annotated[
        Literal["json", "csv", "xlsx"] | None, Query(description="Or else by the header Accept.")
    ] = None,
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> str:
    return format or next((n for n in ("csv", "xlsx") if accept.startswith(MEDIA_TYPES[n])), "json")


Format = Annotated[str, Depends(_format)]


def sheet_response(rows: Sequence[Sequence[Any]], format: str, stem: str) -> Response:
    # Without the mark, Excel takes UTF-8 for the local encoding.
    content = as_xlsx(rows) if format == "xlsx" else as_csv(rows).encode("utf-8-sig")
    return file_response(f"{stem}.{format}", content)


def zip_response(stem: str, files: Mapping[str, bytes]) -> Response:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file_response(f"{stem}.zip", buffer.getvalue())


def file_response(name: str, content: bytes) -> Response:
    named = f'filename="{name}"' if quote(name) == name else f"filename*=UTF-8''{quote(name)}"
    headers = {"Content-Disposition": f"attachment; {named}"}
    return Response(content, headers=headers, media_type=MEDIA_TYPES[name.rpartition(".")[2]])
