"""The base of everything that users write as JSON."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from pts_engine.errors import InputError

Parsed = TypeVar("Parsed")

# HiGHS refuses coefficients from 1e15 and reads bounds from 1e20 as infinite.
LARGEST_NUMBER = 1e14

Number = Annotated[float, Field(strict=True, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Amount = Annotated[float, Field(strict=True, ge=0, le=LARGEST_NUMBER)]
Name = Annotated[str, Field(min_length=1, max_length=200)]

_KINDS = ("newsvendor", "replenishment", "shipment", "linear")


class Specification(BaseModel):
    """Immutable, and refuses unknown fields and numbers that are not finite."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def read_json(source: str | bytes, subject: str) -> Any:
    """As `json.loads`, but a repeated key is an error, rather than the loss of its first value."""

    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(
                f"{subject} repeats the key {key!r:.200} within one object, so a value would be "
                "lost. Rename or remove one of them."
            )
        return members

    try:
        return json.loads(source, object_pairs_hook=distinct)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{subject} is not valid JSON: {error}") from None
    except RecursionError:
        raise InputError(f"{subject} is nested too deeply.") from None


def parse(adapter: TypeAdapter[Parsed], value: Any) -> Parsed:
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        raise InputError(describe(error.errors())) from None


def describe(faults: Iterable[Mapping[str, Any]], most: int = 5) -> str:
    """pydantic's faults as one line. Inputs are not echoed, since they may be huge or NaN."""
    lines = []
    for fault in faults:
        place = ".".join(map(str, _path(fault)))
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            message = "Unknown field; check its spelling or remove it"
        elif fault["type"] == "union_tag_not_found":
            message = 'Add "kind": "newsvendor", "replenishment", "shipment" or "linear"'
        lines.append(f"{place}: {message}" if place else message)
    rest = f"; and {len(lines) - most} more" if len(lines) > most else ""
    return "; ".join(lines[:most]) + rest


def _path(fault: Mapping[str, Any]) -> list[str | int]:
    """Where the fault is in the user's JSON. pydantic adds the kind of a problem as a step."""
    path = [step for step in fault["loc"] if step not in ("<number>", "<column>", "<text>")]
    at = int(path[:1] == ["problem"])
    is_own_key = fault["type"] == "extra_forbidden" and at == len(path) - 1
    if path[at:] and path[at] in _KINDS and not is_own_key:
        del path[at]
    return path


def require_distinct(field: str, names: Iterable[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError(f"{name!r} appears twice in {field}. Name each one once.")
        seen.add(name)
