"""A user's own reorder point and maximum, to be played in a backtest."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pts_engine.deciding.routing import Routing
from pts_engine.errors import InputError
from pts_engine.features.inputs import as_columns
from pts_engine.features.reader import Reader
from pts_engine.inventory.ways import BY_RULE
from pts_engine.policies.series.order_up_to import baseline_demand
from pts_engine.policies.series.paths import Tabulated
from pts_engine.problems.parameters import FromColumn, NumberOrColumn
from pts_engine.rows import Rows
from pts_engine.support.arrays import Floats, Ints, places_of
from pts_engine.support.specification import Specification

if TYPE_CHECKING:
    from pts_engine.tables.table import Table


class OwnRule(Specification):
    """Once the stock on hand and on order is at or below `min`, order up to `max`."""

    min: NumberOrColumn
    max: NumberOrColumn

    def levels(self, reader: Reader, table: "Table", rows: Rows) -> Floats:
        """Each row's, as `ReorderPoint` takes them."""
        places = places_of(rows.numbers, table.row_numbers)
        low, high = (_numbers(n, getattr(self, n), reader, table, places) for n in ("min", "max"))
        for row in np.flatnonzero(low > high)[:1]:
            raise InputError(
                f"Row {rows.numbers[row]}: the min of against_rule is {low[row]:g}, which is above "
                f"its max of {high[row]:g}."
            )
        return np.column_stack([low + 1e-6, high, np.zeros(len(rows))])


def playing_by(levels: Floats, rows: Rows) -> Routing:
    """If a shared limit cuts its orders, lines that lack their usual demand go first."""
    usual = Tabulated(baseline_demand(rows)[:, None])
    rows = replace(rows, numbers=np.arange(len(rows)))
    return Routing.of(usual, rows.with_extras(way=np.full(len(rows), BY_RULE), rule=levels))


def _numbers(
    name: str, stated: float | FromColumn, reader: Reader, table: "Table", places: Ints
) -> Floats:
    if not isinstance(stated, FromColumn):
        return np.full(len(places), stated, np.float64)
    cells = as_columns(table).numbers(reader.encoder.outcome(stated.column))[places]
    cells = cells if stated.default is None else np.nan_to_num(cells, nan=stated.default)
    for number in table.row_numbers[places][np.isnan(cells)][:1]:
        raise InputError(
            f"Row {number}, column {stated.column!r} is missing, and against_rule takes its {name} "
            f"from it. Fill it in, or give {name} a default."
        )
    return cells
