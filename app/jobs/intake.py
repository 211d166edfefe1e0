"""Reads and checks users' tables. The API runs these functions in a child process.

That keeps pandas and Pyomo out of the serving process, and a large table from stalling requests.
So this module imports them only inside its functions.
"""

import math
from typing import TYPE_CHECKING, Any

from app.jobs.order import TrainingOrder
from app.registry.datasets import ColumnSummary, DatasetDescription, PackedTable
from pts_engine.errors import InputError

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

Rows = list[dict[str, Any]]


def pack_rows(rows: Rows) -> PackedTable:
    from pts_engine.tables.table import Table

    for number, row in enumerate(rows, start=1):
        for name, cell in row.items():
            if isinstance(cell, float) and not math.isfinite(cell):
                raise InputError(
                    f"Row {number}, column {name!r} is {cell}, not a finite number. "
                    "Send null for a missing value."
                )
    return _pack(Table.of(rows))


def check_order(order: TrainingOrder, table: bytes) -> list[str]:
    """Raise what training would raise before it fits anything. Returns its warnings."""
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
