"""Reads what a browser sends."""

from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from typing import Annotated

from fastapi import Depends, Request
from pydantic import TypeAdapter
from starlette.datastructures import UploadFile

from pts_engine import ReadOptions
from pts_engine.errors import InputError
from pts_engine.hosting.forms import parse
from pts_service.registry.datasets import PackedTable
from pts_service.services import Services

# The training form has a few fields for each column of the table.
MOST_FIELDS, MOST_FILES = 20_000, 3

_READ_OPTIONS = TypeAdapter(ReadOptions)


class Form:
    """A form's fields. An absent field is an empty one, so `Form()` is a blank form."""

    def __init__(
        self,
        fields: Mapping[str, str | list[str]] | None = None,
        files: Mapping[str, UploadFile] | None = None,
    ) -> None:
        self._fields = {n: [v] if isinstance(v, str) else v for n, v in (fields or {}).items()}
        self._files = files or {}

    def __getitem__(self, field: str) -> str:
        return next(iter(self.all(field)), "")

    def __or__(self, fields: Mapping[str, str | list[str]]) -> "Form":
        """A copy with these fields set. It has no files, so a child process can take it."""
        return Form({**self._fields, **fields})

    def all(self, field: str) -> list[str]:
        return self._fields.get(field, [])

    def number(self, field: str, label: str) -> float | None:
        if not (text := self[field].strip()):
            return None
        try:
            number = float(text)
        except ValueError:
            raise InputError(f"{label} must be a number, not {text!r:.60}.") from None
        return int(number) if number.is_integer() else number

    def file(self, field: str = "file") -> bytes | None:
        chosen = self._files.get(field)
        return chosen.file.read() if chosen else None

    def file_name(self, field: str = "file") -> str:
        return (self._files[field].filename or "") if field in self._files else ""

    def table(self, services: Services, field: str = "file") -> PackedTable | None:
        """A file, read with the form's reading options. A model may know the spelling of a column
        that the file alone leaves open, so that is no error yet."""
        content = self.file(field)
        return None if content is None else services.intake.read(content, self.read_options, True)

    @property
    def read_options(self) -> ReadOptions:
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
    async with request.form(max_files=MOST_FILES, max_fields=MOST_FIELDS) as sent:
        fields, files = defaultdict(list), {}
        for name, value in sent.multi_items():
            if isinstance(value, str):
                fields[name].append(value)
            elif value.filename:
                files[name] = value
        yield Form(fields, files)


Submitted = Annotated[Form, Depends(_submitted)]
