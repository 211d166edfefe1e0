"""Tables and contexts in a request's body."""

from typing import Annotated, Any, Self

from pydantic import WithJsonSchema, model_validator

from app.names import Id
from pts_engine.specification import Specification
from pts_engine.tables.options import TableOptions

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
