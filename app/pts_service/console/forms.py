"""Reads what a browser sends."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, Request
from pydantic import TypeAdapter
from starlette.datastructures import FormData, UploadFile

from pts_engine.errors import InputError
from pts_engine.support.specification import parse
from pts_engine.tables.options import ReadOptions
from pts_service.registry.datasets import Dataset
from pts_service.services import Services

# The training form has a few fields for each column of the table.
MOST_FIELDS = 20_000

_READ_OPTIONS = TypeAdapter(ReadOptions)


class Form:
    """A form's fields. An absent field is an empty one, so `Form()` is a blank form."""

    def __init__(self, fields: FormData | dict[str, str] | None = None) -> None:
        self._fields = fields or {}

    def __getitem__(self, field: str) -> str:
        value = self._fields.get(field)
        return value if isinstance(value, str) else ""

    def number(self, field: str, label: str) -> float | None:
        if not (text := self[field].strip()):
            return None
        try:
            number = float(text)
        except ValueError:
            raise InputError(f"{label} must be a number, not {text!r:.60}.") from None
        return int(number) if number.is_integer() else number

    def upload(self, services: Services, lenient: bool) -> Dataset:
        """Store the form's file, read with the form's reading options."""
        file = self._fields.get("file")
        if not isinstance(file, UploadFile) or not file.filename:
            raise InputError("Choose a file.")
        return services.intake.upload(file.file.read(), self._read_options(), lenient)

    def _read_options(self) -> ReadOptions:
        given: dict[str, str | list[str]] = {}
        for name, field in ReadOptions.model_fields.items():
            if text := self[name].strip():
                is_list = isinstance(field.default, list)
                given[name] = list(filter(str.strip, text.splitlines())) if is_list else text
        return parse(_READ_OPTIONS, given)

    @property
    def has_read_options(self) -> bool:
        return any(self[name] for name in ReadOptions.model_fields)


async def _submitted(request: Request) -> AsyncIterator[Form]:
    async with request.form(max_files=1, max_fields=MOST_FIELDS) as fields:
        yield Form(fields)


Submitted = Annotated[Form, Depends(_submitted)]
