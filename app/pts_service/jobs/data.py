"""Tables and contexts in a request's body."""

import hashlib
import json
from typing import Annotated, Any, Self

from pydantic import WithJsonSchema, model_validator

from pts_engine.hosting.forms import Specification, TableOptions
from pts_service.names import Id

# The engine reads the cells, since only it can say what a column needs.
Cell = Annotated[Any, WithJsonSchema({"type": ["number", "string", "boolean", "null"]})]
Row = dict[str, Cell]


class Data(Specification):
    """Either the rows themselves, or the id of an uploaded dataset."""

    rows: list[Row] | None = None
    dataset: Id | None = None
    options: TableOptions | None = None
    """How to understand the cells: declared categories, a pivot, and so on."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.rows is None) == (self.dataset is None):
            raise ValueError("give either rows or dataset")
        return self

    def digest(self) -> str:
        return digest_of(self)


def digest_of(part: Specification) -> str:
    """Defaults are left out, so that it is the same after an upgrade has added a field."""
    stated = json.dumps(part.model_dump(exclude_defaults=True), sort_keys=True)
    return hashlib.sha256(stated.encode()).hexdigest()
