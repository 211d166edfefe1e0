"""Marginal analysis: each unit of an order is weighed by the shortage that it prevents.

An order answers for the shortage from its arrival until the next order can arrive, and for holding
what is left of it. With backorders that is the base-stock rule. With lost sales it is the myopic
rule, with leftovers charged for longer.
"""

from dataclasses import dataclass

import numpy as np

from pts_engine.inventory.curves import CostCurves
from pts_engine.inventory.system import System
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable


@storable("marginal_analysis")
@dataclass(frozen=True)
class MarginalAnalysis:
    leftover_periods: int = 3
    """Where sales are lost, leftovers count for this many periods beyond those that an order
    covers. With fewer, stock is stranded when demand falls away; with more, too little is bought.
    """

    def path_length(self, system: System) -> int:
        """How many periods of demand these rows' orders depend on."""
        return int(system.protection_interval.max()) + self._leftover_periods(system)

    def curves(self, system: System, scenarios: Scenarios) -> CostCurves:
        """Plays the paths with no order. A unit of the order pays where they fall short."""
        weights, paths = scenarios.weights[:, :, 0], scenarios.values
        holding, shortage = system.holding_cost[:, None], system.shortage_cost[:, None]
        arrival, end = system.lead_time[:, None], system.protection_interval[:, None]
        constant, slope, breaks, rises = np.zeros_like(weights), np.zeros_like(holding), [], []
        used = np.zeros(paths.shape[:2])  # How much of an order would be gone by now.
        for period, movement in enumerate(system.along(paths[:, :, : self.path_length(system)])):
            arrived, covered = period >= arrival, period < end
            held = period < end + self._leftover_periods(system)
            # A unit that is owed is charged in each period. A lost one is charged once, at the end.
            if system.backorders:
                used, charged = movement.short, arrived & covered
            else:
                used, charged = used + arrived * movement.short, np.equal(period, end - 1)
            constant += holding * held * movement.left + shortage * covered * movement.short
            if arrived.any():
                slope -= shortage * charged
                breaks.append(used)
                rises.append(weights * (holding * held * arrived + shortage * charged))
        return CostCurves(
            (weights * constant).sum(axis=1),
            slope,
            np.hstack(breaks)[:, None],
            np.hstack(rises)[:, None],
        )

    def _leftover_periods(self, system: System) -> int:
        return 0 if system.backorders else self.leftover_periods
