"""The base of everything that users write as JSON."""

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


class Specification(BaseModel):
    """Immutable, and refuses unknown fields and numbers that are not finite."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def parse(adapter: TypeAdapter[Parsed], value: Any) -> Parsed:
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        raise InputError(describe(error.errors())) from None


def describe(faults: Iterable[Mapping[str, Any]], most: int = 5) -> str:
    """pydantic's faults as one line. Inputs are not echoed, since they may be huge or NaN."""
    lines = []
    for fault in faults:
        place = ".".join(map(str, fault["loc"]))
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            message = "Unknown field; check its spelling or remove it"
        elif fault["type"] == "union_tag_not_found":
            message = 'Add "kind": "newsvendor", "shipment" or "linear"'
        lines.append(f"{place}: {message}" if place else message)
    rest = f"; and {len(lines) - most} more" if len(lines) > most else ""
    return "; ".join(lines[:most]) + rest


def require_distinct(field: str, names: Iterable[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError(f"{name!r} appears twice in {field}. Name each one once.")
        seen.add(name)
