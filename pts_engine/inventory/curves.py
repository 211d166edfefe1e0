"""What an order costs, and which orders are allowed: all that a solver needs of stock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pts_engine.support.arrays import Floats, Ints, stacked

LIMITS = ("capacity", "budget")


class CostCurves(NamedTuple):
    """An item's order q costs `slope * q + sum(rises * max(q - breaks, 0))`."""

    constant: Floats
    """(rows,): the cost of ordering nothing."""
    slope: Floats
    """(rows, items)"""
    breaks: Floats
    rises: Floats
    """(rows, items, breaks). Neither is ever negative."""

    @staticmethod
    def gather(parts: Sequence["CostCurves"], order: Ints) -> "CostCurves":
        return CostCurves._make(stacked(each)[order] for each in zip(*parts, strict=True))

    def cheapest(self) -> Floats:
        """The best orders if any amount could be had: where each slope reaches zero."""
        ranked = np.argsort(self.breaks, axis=2)
        rises = np.take_along_axis(np.broadcast_to(self.rises, ranked.shape), ranked, axis=2)
        slope = self.slope[:, :, None]
        turns = (slope + rises.cumsum(axis=2)[:, :, :-1] < 1e-12 * slope).sum(axis=2, keepdims=True)
        best = np.take_along_axis(self.breaks, np.take_along_axis(ranked, turns, axis=2), axis=2)
        return np.where(slope >= 0, 0, best)[:, :, 0]

    def at(self, orders: Floats) -> Floats:
        beyond = np.maximum(orders[:, :, None] - self.breaks, 0)
        by_item = self.slope * orders + (self.rises * beyond).sum(axis=2)
        total: Floats = self.constant + by_item.sum(axis=1)
        return total


class OrderRules(NamedTuple):
    """Which orders are allowed. Arrays are (rows, items) unless they say otherwise."""

    lower: Floats
    upper: Floats
    step: Floats
    """An order is a multiple of this, or any amount where it is 0."""
    least: Floats
    """An order is nothing, or at least this."""
    use: Floats
    """(limits, rows, items): what one unit takes of each of `LIMITS`."""
    taken: Floats
    """(limits, rows): what the stock takes of them already."""
    limits: Floats
    """(limits, rows), infinite where there is none."""


class Coverage(NamedTuple):
    """The demand that one item's order is for, and the parts of it that the order need not meet."""

    outcomes: Floats
    """1 for each outcome that the order and the stock must meet together."""
    on_hand: float
    in_transit: float = 0.0
    lost_before: float = 0.0
    expiring: float = 0.0
    """What of the stock expires unsold, which the order must make up for."""
    reason: str | None = None
    """For the margin, if the slopes of the order's cost do not tell it."""
    closed: bool = False
    """Whether it is no order day."""
