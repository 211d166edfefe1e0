"""What planning tools do: a reorder point on a smoothed level, and an economic order quantity."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from pts_engine.inventory.schedule import first_of
from pts_engine.inventory.ways import BY_RULE
from pts_engine.policies.protocol import RowPolicy
from pts_engine.rows import Rows
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats

SMOOTHINGS = (0.3, 0.15, 0.07, 0.03)
"""The range that planning tools offer. Models of stock have a feature for each."""
SAFETIES = -0.5, 4.0


class StockRule(RowPolicy):
    """It orders from its own stock, so it has to be played. It gives one scenario."""

    @property
    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def steer(self, rows: Rows) -> Rows:
        """The rows, set to be ordered for by this rule."""


@storable("planners_rule")
@dataclass(frozen=True)
class PlannersRule(StockRule):
    smoothing: float
    safety: float
    """In standard deviations of the demand until the next order arrives."""

    @property
    def description(self) -> str:
        return (
            f"a reorder point of {self.safety:g} standard deviations above a forecast that is "
            f"smoothed by {self.smoothing:g}"
        )

    def steer(self, rows: Rows) -> Rows:
        return rows.with_extras(way=np.full(len(rows), BY_RULE), rule=self.levels(rows))

    def forecast(self, rows: Rows) -> Scenarios:
        return Scenarios.certain(self._expected(rows))

    def levels(self, rows: Rows) -> Floats:
        """(rows, 3): the reorder point, the level to order up to, and the smallest lot."""
        system, expected = rows.system, self._expected(rows)
        assert system is not None and rows.scales is not None  # noqa: PT018
        leads = system.lead_time[:, None] + np.arange(system.delays.shape[1])
        ready = system.next_order[:, None] + leads
        ends = first_of(system.delivery_days[:, None], system.weekday[:, None], ready)

        def until_arrival(by_period: Floats) -> Floats:
            sums = np.take_along_axis(by_period.cumsum(axis=1), np.minimum(ends, rows.steps) - 1, 1)
            return np.asarray((system.delays * sums).sum(axis=1))

        mean = until_arrival(expected)
        rate = mean / (system.delays * ends).sum(axis=1)
        lateness = (system.delays * (leads - system.mean_lead_time[:, None]) ** 2).sum(axis=1)
        variance = until_arrival((rows.feature("recent deviation") * rows.scales) ** 2)
        point = system.min_display + mean + self.safety * np.sqrt(variance + lateness * rate**2)
        return np.column_stack([point, point, system.economic_lot(rate)])

    def _expected(self, rows: Rows) -> Floats:
        smoothed = rows.feature(f"smoothed by {self.smoothing:g}")
        return np.asarray(np.maximum(smoothed * np.asarray(rows.scales), 0))
