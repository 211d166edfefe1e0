"""The planner's rule for stock: order up to a multiple of the demand that the order must cover."""

from dataclasses import dataclass

import numpy as np

from pts_engine.policies.protocol import RowPolicy
from pts_engine.rows import BASELINE, Rows
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats


@storable("order_up_to")
@dataclass(frozen=True)
class OrderUpTo(RowPolicy):
    cover: float

    def levels(self, rows: Rows) -> Floats:
        system, expected = rows.system, baseline_demand(rows)
        assert system is not None
        covered = np.arange(expected.shape[1]) < system.protection_interval[:, None]
        levels = self.cover * (expected * covered).sum(axis=1)
        return np.asarray(np.round(levels) if system.whole else levels)

    def forecast(self, rows: Rows) -> Scenarios:
        system = rows.system
        assert system is not None
        return Scenarios.certain(system.paths_up_to(self.levels(rows), rows.steps))


def baseline_demand(rows: Rows) -> Floats:
    """The recent seasonal mean in each period of each row's path."""
    return np.asarray(np.maximum(rows.feature(BASELINE) * np.asarray(rows.scales), 0))
