"""JSON and JSON Lines."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from pts_engine.errors import InputError, NoRowsError
from pts_engine.support.specification import read_json
from pts_engine.tables import limits
from pts_engine.tables.source import Source
from pts_engine.tables.unusable import left_out

LOOKS_LIKE_JSON = re.compile(rb'\s*(?:\[\s*(?:[\[{]|\]\s*$)|\{\s*["}])')

_SEVERAL_OBJECTS = re.compile(rb"\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\{")
_WRAPPER = re.compile(rb"\s*\{")
_SPACED_COLON = re.compile(rb'"\s+:')


def read_records(content: bytes, notes: Iterable[str]) -> Source:
    """`content` is UTF-8."""
    by_line = bool(_SEVERAL_OBJECTS.match(content))
    _require_limits(content, by_line)
    if by_line:
        records, said = _sound_lines(content)
        notes = [*notes, *said]
        rows = list(records.values())
        source = Source.of_records(rows, np.array(list(records)))
        if _may_repeat_keys(content, rows):
            for number, line in _lines(content):
                if number in records:
                    read_json(line, f"Line {number}")
    else:
        source = Source.of_records(rows := _rows_in(_parse(content)))
        if _may_repeat_keys(content, rows):
            del rows  # Or the table would be in memory twice.
            read_json(content, "The file")
    if not source.cells:
        raise NoRowsError("The file has no rows with values.")
    return replace(source, notes=(*notes, *source.notes))


def _require_limits(content: bytes, by_line: bool) -> None:
    """Judged by the punctuation, since parsing takes many times the memory of the text."""
    rows, commas = content.count(b"{") + content.count(b"["), content.count(b",")
    if by_line:
        if limits.count_lines(content) > limits.MAX_ROWS >= rows:
            rows = limits.count_filled_lines(content)
        cells = commas + rows
    else:
        rows -= 2 if _WRAPPER.match(content) else 1
        cells = commas + 1
    limits.require_shape(rows, content.count(b'":') // (max(rows, 0) + 2), cells)


def _lines(content: bytes) -> Iterator[tuple[int, str]]:
    lines = enumerate(io.TextIOWrapper(io.BytesIO(content), encoding="utf-8"), start=1)
    return ((number, line) for number, line in lines if line.strip())


def _may_repeat_keys(content: bytes, rows: list[Any]) -> bool:
    """orjson keeps the last of a repeated key. Counting spares most files the slower parser."""
    return content.count(b'":') > sum(map(len, rows)) or bool(_SPACED_COLON.search(content))


def _sound_lines(content: bytes) -> tuple[dict[int, Any], list[str]]:
    """By number; and a note on the few that are broken, as the last one of a log may be."""
    records, broken, fault = {}, [], ""
    for number, line in _lines(content):
        try:
            records[number] = orjson.loads(line)
        except orjson.JSONDecodeError as error:
            broken.append(number)
            fault = fault or f"Line {number} is not valid JSON: {error.msg}"
    lines = len(records) + len(broken)
    return records, [left_out(broken, lines, fault, "Correct the line.")] if broken else []


def _parse(content: bytes) -> Any:
    try:
        return orjson.loads(content)  # It refuses more than 1,024 levels of nesting.
    except orjson.JSONDecodeError as error:
        raise InputError(f"Line {error.lineno} is not valid JSON: {error.msg}.") from None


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
