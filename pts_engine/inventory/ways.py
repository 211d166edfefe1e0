"""The ways of ordering that training chooses among, by name."""

from collections.abc import Sequence

import numpy as np

from pts_engine.inventory.marginal import MarginalAnalysis
from pts_engine.inventory.optimizers import Optimizer, ReorderPoint
from pts_engine.inventory.rollouts import Rollouts
from pts_engine.inventory.system import System
from pts_engine.support.arrays import Floats, Ints

USUAL, BY_RULE, ROLLOUTS = range(3)
"""Their places in every model. Those of release 0.2.0 have only the first two."""


def ways() -> dict[str, Optimizer]:
    """Demand that may fall away wants leftovers charged for long, and steady demand does not."""
    return {
        "marginal_3": MarginalAnalysis(3),
        "reorder_point": ReorderPoint(),
        "rollouts": Rollouts(),
        "marginal_1": MarginalAnalysis(1),
        "marginal_0": MarginalAnalysis(0),
        "tuned_rule": Rollouts(improves=False),
    }


def able(optimizers: Sequence[Optimizer], wanted: Ints, system: System, rate: Floats) -> Ints:
    """Each row's wanted way, or rollouts where that one cannot weigh the row's terms."""
    accepted = np.zeros(len(wanted), bool)
    for way in np.unique(wanted).tolist():
        accepted |= (wanted == way) & optimizers[way].accepts(system, rate)
    return np.where(accepted, wanted, ROLLOUTS)
