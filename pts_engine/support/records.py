"""The form of this package's results."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

from pydantic import with_config

Kind = TypeVar("Kind")


@dataclass_transform(frozen_default=True)
def record(kind: type[Kind]) -> type[Kind]:
    """A frozen dataclass whose attribute docstrings reach the JSON schema."""
    return with_config(use_attribute_docstrings=True)(dataclass(frozen=True)(kind))
