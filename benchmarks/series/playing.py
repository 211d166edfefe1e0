"""Plays lost-sales inventory through, asking a model for each period's orders as a user would.

This shares no code with the engine's own simulation, so it also checks that one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pts_engine import MetaPolicy
from pts_engine.support.arrays import Floats

STOCK = ("stock", "due", "due_next")
"""On hand, arriving in this period, and arriving in the next. An order comes in the one after."""

Orders = Callable[[int, Floats], Floats]
"""From a period's number and each series' `STOCK` to its order."""


def problem(holding: float, shortage: float) -> dict[str, Any]:
    on_hand, *in_transit = ({"column": name} for name in STOCK)
    return {
        "kind": "replenishment",
        "outcome": "units",
        "lead_time": len(in_transit),
        "holding_cost": holding,
        "shortage_cost": shortage,
        "integer": True,
        "on_hand": on_hand,
        "in_transit": in_transit,
    }


def play(orders: Orders, demand: Floats, start: Floats) -> tuple[Floats, Floats]:
    """The units left and the units lost in each period. `demand` is (periods, series)."""
    stock, left, lost = np.tile(start[:, None], len(STOCK)), [], []
    for period, wanted in enumerate(demand):
        order, net = orders(period, stock), stock[:, 0] + stock[:, 1] - wanted
        stock = np.column_stack([np.maximum(net, 0), stock[:, 2], order])
        left.append(stock[:, 0].sum())
        lost.append(np.maximum(-net, 0).sum())
    return np.array(left), np.array(lost)


def by_model(model: MetaPolicy, periods: Sequence[pd.DataFrame]) -> Orders:
    """`periods` has each period's rows. The model is shown them once they are over."""

    def orders(period: int, stock: Floats) -> Floats:
        nonlocal model
        if period:
            model = model.with_history(periods[period - 1])
        asked = periods[period][model.label_columns].assign(
            **dict(zip(STOCK, stock.T, strict=True))
        )
        return model.plan(asked)["units"].to_numpy()

    return orders
