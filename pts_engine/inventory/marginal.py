"""Marginal analysis: each unit of an order is weighed by the shortage that it prevents.

An order answers for the shortage from its arrival until the next order can arrive, for holding what
is left of it, and for what expires of it. With backorders that is the base-stock rule. With lost
sales it is the myopic rule, with leftovers charged for longer.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pts_engine.inventory.curves import CostCurves
from pts_engine.inventory.paths import along
from pts_engine.inventory.system import System
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints

LONGEST_LIFE = 7
"""Paths are forecast until an order has expired, if it lasts no longer than this."""


@storable("marginal_analysis")
@dataclass(frozen=True)
class MarginalAnalysis:
    reason: ClassVar[None] = None

    leftover_periods: int = 3
    """Where sales are lost, leftovers count for this many periods beyond those that an order
    covers. With fewer, stock is stranded when demand falls away; with more, too little is bought.
    """

    def accepts(self, system: System, rate: Floats) -> Bools:
        """It sees no gain beyond the next order, so it cannot weigh a lot that lasts long, or the
        end of an item."""
        smallest = np.maximum(system.pack, system.least)
        small = smallest <= np.maximum(rate * (system.next_order + self.leftover_periods), 1)
        perishes = system.shelf_life > 0
        plain = (system.order_cost == 0) & (system.min_display == 0)
        return np.asarray(plain & small & ~(perishes & system.backorders) & ~system.runs_down(rate))

    def path_lengths(self, system: System) -> Ints:
        life = system.shelf_life * (system.shelf_life <= LONGEST_LIFE)
        expiry = system.delivery(system.longest_lead_time) + life
        covered = system.longest_protection + self._leftover_periods(system)
        return np.asarray(np.maximum(covered, expiry))

    def curves(self, system: System, scenarios: Scenarios, rule: Floats | None) -> CostCurves:
        """Plays the paths with no order. A unit of the order pays where they fall short."""
        lengths, weights = self.path_lengths(system)[:, None], scenarios.weights[:, :, 0]
        moved = along(system, scenarios.values[:, :, : lengths.max()])
        holding, shortage, waste, life = (
            each[:, None]
            for each in (
                system.holding_cost,
                system.shortage_cost,
                system.waste_cost,
                system.shelf_life,
            )
        )
        arrival, end, backorders = moved.arrival, moved.next_arrival, system.backorders.all()
        if system.delays.shape[1] == 1:
            arrival, end = arrival[:, :1], end[:, :1]
        held_until = np.minimum(end + self._leftover_periods(system)[:, None], lengths)
        expires = np.where(life > 0, arrival + life - 1, lengths)
        constant = np.zeros_like(weights)
        for period in range(lengths.max()):
            held, covered = period < held_until, period < end
            constant += (
                holding * held * moved.left[:, period] + shortage * covered * moved.short[:, period]
            )
            constant += waste * held * moved.waste[:, period] if moved.waste.any() else 0

        # Each row's breaks start at its own arrival, so a long lead time adds none to the others'.
        start, rows = arrival.min(axis=1, keepdims=True), np.arange(len(weights))
        used, slope, breaks, rises = np.zeros_like(weights), np.zeros(arrival.shape), [], []
        for offset in range(max((lengths - start).max(), 1)):
            period = start + offset
            short = moved.short[rows, np.minimum(period, lengths - 1)[:, 0]]
            sells = (arrival <= period) & (period <= expires) & (period < lengths)
            # `used` is how much of an order would be gone by now. A unit that is owed is charged in
            # each period, and a lost one once, at the end.
            if backorders:
                used, charged = short, sells & (period < end)
            else:
                used, charged = (
                    used + sells * short,
                    sells & (period == np.minimum(end - 1, expires)),
                )
            kept = np.where(period == expires, waste, holding * (period < held_until))
            slope -= shortage * charged
            breaks.append(used)
            rises.append(weights * (kept * sells + shortage * charged))
        return CostCurves(
            (weights * constant).sum(axis=1),
            slope if arrival.shape[-1] == 1 else (weights * slope).sum(axis=1, keepdims=True),
            np.hstack(breaks)[:, None],
            np.hstack(rises)[:, None],
        )

    def _leftover_periods(self, system: System) -> Ints:
        return np.where(system.backorders, 0, self.leftover_periods)
