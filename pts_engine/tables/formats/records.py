"""JSON and JSON Lines."""

import io
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from pts_engine.errors import InputError
from pts_engine.tables import limits
from pts_engine.tables.source import Source

LOOKS_LIKE_JSON = re.compile(rb'\s*(?:\[\s*(?:[\[{]|\]\s*$)|\{\s*["}])')

_SEVERAL_OBJECTS = re.compile(rb"\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\{")


def read_records(content: bytes, notes: Iterable[str]) -> Source:
    """`content` is UTF-8."""
    limits.require_shape(content.count(b"{") + content.count(b"[") - 2, 1)
    limits.require_shape(1, 1, cells=content.count(b","))
    if _SEVERAL_OBJECTS.match(content):
        lines = enumerate(io.TextIOWrapper(io.BytesIO(content), encoding="utf-8"), start=1)
        records = {number: _parse(line, number) for number, line in lines if line.strip()}
        source = Source.of_records(list(records.values()), np.array(list(records)))
    else:
        source = Source.of_records(_rows_in(_parse(content, 1)))
    if not source.cells:
        raise InputError("The file has no rows with values.")
    return replace(source, notes=(*notes, *source.notes))


def _parse(text: bytes | str, first_line: int) -> Any:
    try:
        return orjson.loads(text)  # It refuses more than 1,024 levels of nesting.
    except orjson.JSONDecodeError as error:
        line = first_line if isinstance(text, str) else error.lineno
        raise InputError(f"Line {line} is not valid JSON: {error.msg}.") from None


def _rows_in(document: Any) -> list[Any]:
    """A list of rows, the one list in a wrapper such as {"rows": [...]}, or a single row."""
    if isinstance(document, list):
        return document
    lists = [value for value in document.values() if isinstance(value, list)]
    if len(lists) == 1:
        return lists[0]
    if lists or all(isinstance(value, dict) for value in document.values()):
        raise InputError('The JSON must be a list of rows, such as [{"rain": 0.4, "steak": 21}].')
    return [document]
