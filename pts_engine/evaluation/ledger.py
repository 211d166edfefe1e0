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
    holding: Floats | None = None
    """Where stock is carried over: the part of each cost that is not for shortage."""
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
