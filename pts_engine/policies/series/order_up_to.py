"""The rule of models from release 0.2.0: order up to a multiple of the demand to cover."""

from dataclasses import dataclass

import numpy as np

from pts_engine.policies.series.planners_rule import StockRule
from pts_engine.rows import BASELINE, Rows
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats


@storable("order_up_to")
@dataclass(frozen=True)
class OrderUpTo(StockRule):
    cover: float

    @property
    def description(self) -> str:
        return (
            f"ordering up to {self.cover:g} times the recent seasonal mean of the periods to cover"
        )

    def steer(self, rows: Rows) -> Rows:
        return rows

    def levels(self, rows: Rows) -> Floats:
        system, expected = rows.system, baseline_demand(rows)
        assert system is not None
        covered = np.arange(expected.shape[1]) < system.protection_interval[:, None]
        levels = self.cover * (expected * covered).sum(axis=1)
        return np.asarray(np.round(levels) if rows.problem.whole_units else levels)

    def forecast(self, rows: Rows) -> Scenarios:
        system = rows.system
        assert system is not None
        return Scenarios.certain(system.paths_up_to(self.levels(rows), rows.steps))


def baseline_demand(rows: Rows) -> Floats:
    """The recent seasonal mean in each period of each row's path."""
    return np.asarray(np.maximum(rows.feature(BASELINE) * np.asarray(rows.scales), 0))
