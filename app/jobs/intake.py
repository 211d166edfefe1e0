"""Reads and checks users' tables. The work is done in a child process.

That keeps pandas and Pyomo out of the serving process, and a large table from stalling requests.
So this module imports them only inside its functions.
"""

import math
from typing import TYPE_CHECKING

from app.jobs.data import Data, Row
from app.jobs.order import TrainingOrder
from app.processes import ChildPool
from app.registry.datasets import (
    ColumnSummary,
    Dataset,
    DatasetDescription,
    DatasetRegistry,
    PackedTable,
)
from app.registry.paging import Page
from pts_engine.errors import InputError
from pts_engine.tables.options import ReadOptions

if TYPE_CHECKING:
    from pts_engine.tables.table import Table


class Intake:
    def __init__(self, datasets: DatasetRegistry, children: ChildPool) -> None:
        self._datasets, self._children = datasets, children

    def upload(self, content: bytes, options: ReadOptions | None = None) -> Dataset:
        """Read a file and store its table."""
        return self._datasets.add(self._children.run(_pack_file, content, options))

    def rows(self, dataset_id: str, limit: int, offset: int) -> Page[Row]:
        """A dataset's rows as they were understood, with dates in ISO form."""
        total = self._datasets.get(dataset_id).rows
        items = self._children.run(_rows, self._datasets.content(dataset_id), limit, offset)
        return Page(items=items, total=total, limit=limit, offset=offset)

    def table_of(self, data: Data) -> PackedTable:
        if data.dataset is None:
            return self._children.run(_pack_rows, data.rows or [])
        dataset = self._datasets.get(data.dataset)
        return PackedTable(self._datasets.content(dataset.id), dataset, dataset.id)

    def check(self, order: TrainingOrder, table: PackedTable) -> list[str]:
        """Raise what training would raise before it fits anything. Returns its warnings."""
        return self._children.run(_check_order, order, table.content)


def _pack_file(content: bytes, options: ReadOptions | None) -> PackedTable:
    from pts_engine.tables.reading import read_table

    return _pack(read_table(content, options))


def _rows(table: bytes, limit: int, offset: int) -> list[Row]:
    import json

    from pts_engine.tables.table import Table

    page = Table.from_parquet(table).frame.iloc[offset : offset + limit]
    return list(json.loads(page.to_json(orient="records", date_format="iso")))


def _pack_rows(rows: list[Row]) -> PackedTable:
    from pts_engine.tables.table import Table

    for number, row in enumerate(rows, start=1):
        for name, cell in row.items():
            if isinstance(cell, float) and not math.isfinite(cell):
                raise InputError(
                    f"Row {number}, column {name!r} is {cell}, not a finite number. "
                    "Send null for a missing value."
                )
    return _pack(Table.of(rows))


def _check_order(order: TrainingOrder, table: bytes) -> list[str]:
    from pts_engine.tables.table import Table
    from pts_engine.training.plan import make_plan

    return make_plan(
        Table.from_parquet(table), order.problem, order.method, order.covariates, order.time_column
    ).warnings


def _pack(table: "Table") -> PackedTable:
    missing = table.frame.isna().sum()
    columns = [
        ColumnSummary(name=c.name, type=c.type, missing=missing[c.name]) for c in table.columns
    ]
    description = DatasetDescription(
        rows=len(table), columns=columns, warnings=list(table.warnings)
    )
    return PackedTable(table.to_parquet(), description)
