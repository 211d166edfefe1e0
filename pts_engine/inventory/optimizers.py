"""What a way of ordering is. Each turns paths of demand into a cost for every size of order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from pts_engine.inventory.curves import CostCurves
from pts_engine.inventory.paths import until_next_arrival
from pts_engine.inventory.system import System
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints, places_by_value

TIE_BREAK = 1e-6
"""As a share of the shortage cost: what a unit is worth that is wanted for no shortage in view."""


class Optimizer(Protocol):
    @property
    def reason(self) -> str | None:
        """For people: why it keeps the margin that it does, unless its curves show that."""

    def accepts(self, system: System, rate: Floats) -> Bools:
        """The rows whose terms it can weigh. `rate` is each one's usual demand per period."""

    def path_lengths(self, system: System) -> Ints:
        """How many periods of demand must be forecast for each row."""

    def curves(self, system: System, scenarios: Scenarios, rule: Floats | None) -> CostCurves:
        """`rule` has each row's reorder point, the level to order up to, and its smallest lot."""


@storable("reorder_point")
@dataclass(frozen=True)
class ReorderPoint:
    """Below the point, order up to the level, or the lot if that is more."""

    reason: ClassVar[str] = (
        "The reorder rule did best on lines like this. It keeps a safety stock, and orders at "
        "least the lot that is worth its order cost."
    )

    def accepts(self, system: System, rate: Floats) -> Bools:
        return ~system.runs_down(rate)

    def path_lengths(self, system: System) -> Ints:
        return system.longest_protection

    def curves(self, system: System, scenarios: Scenarios, rule: Floats | None) -> CostCurves:
        assert rule is not None
        (point, level, lot), position = rule.T, system.position
        wanted = np.where(position < point - 1e-9, np.maximum(level - position, lot), 0)
        return curves_down_to(system, scenarios, system.allowed(wanted))


def curves_of(
    optimizers: Sequence[Optimizer],
    chosen: Ints,
    system: System,
    scenarios: Scenarios,
    rule: Floats | None,
) -> CostCurves:
    """Each row's from the optimizer that it has chosen."""
    if (chosen == chosen[0]).all():
        return optimizers[int(chosen[0])].curves(system, scenarios, rule)
    alike = places_by_value(chosen)
    parts = [
        optimizers[chosen[rows[0]]].curves(
            system.take(rows), scenarios.take(rows), None if rule is None else rule[rows]
        )
        for rows in alike
    ]
    return CostCurves.gather(parts, np.argsort(np.concatenate(alike)))


def curves_down_to(system: System, scenarios: Scenarios, orders: Floats) -> CostCurves:
    """For a way that names its orders: curves that are lowest there. Should a shared limit cut the
    orders, each unit is then worth the shortage that it prevents until the next order arrives."""
    weights = scenarios.weights[:, :, 0]
    uncovered, costs = until_next_arrival(system, scenarios.values, orders)
    worth, slight = system.shortage_cost[:, None], TIE_BREAK * system.shortage_cost[:, None] + 1e-12
    curves = CostCurves(
        np.zeros(len(orders)),
        -worth - slight,
        np.column_stack([np.minimum(uncovered, orders[:, None]), orders])[:, None],
        np.hstack([weights * worth, worth + 2 * slight])[:, None],
    )
    cost = (weights * costs).sum(axis=1)
    return curves._replace(constant=cost - curves.at(orders[:, None]))
