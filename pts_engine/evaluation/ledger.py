"""What one way of deciding cost, row by row."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pts_engine.support.arrays import Bools, Floats, Ints


class Ledger(NamedTuple):
    costs: Floats
    scores: Floats
    """What policies are compared by: the costs, or for a risk-averse problem the risk scores."""
    service: Floats | None = None
    """For orders of stock: (rows, the units wanted, served and left)."""
    stock: Floats | None = None
    """Where stock is carried over: (rows, the fields of `StockEntries`)."""
    cut_short: Bools | None = None
    """Where a time limit ended the search for the decision."""

    def take(self, rows: Ints | Bools) -> "Ledger":
        return Ledger._make(None if column is None else column[rows] for column in self)

    @staticmethod
    def joined(parts: Sequence["Ledger"]) -> "Ledger":
        columns: Any = zip(*parts, strict=True)
        return Ledger._make(None if each[0] is None else np.concatenate(each) for each in columns)

    @staticmethod
    def of_choices(ledgers: Sequence["Ledger"], chosen: Ints) -> "Ledger":
        """Each row's entry from the ledger that it chose."""
        return Ledger.joined(ledgers).take(chosen * len(chosen) + np.arange(len(chosen)))


class StockEntries(NamedTuple):
    holding_cost: Floats
    shortage_cost: Floats
    waste_cost: Floats
    order_cost: Floats
    waste: Floats
    order_lines: Floats
    value: Floats
    """Of what is left, at its cost."""
    display_cost: Floats
    """What the gaps in the display would cost, were they shortages."""

    @classmethod
    def of(cls, ledger: Ledger) -> "StockEntries":
        assert ledger.stock is not None
        return cls._make(ledger.stock.T)

    @property
    def costs(self) -> Floats:
        return self.holding_cost + self.shortage_cost + self.waste_cost + self.order_cost
