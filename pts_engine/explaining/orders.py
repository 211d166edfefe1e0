"""What limits and stock did to an order that is not one program's: a group's, or one that waits."""

import numpy as np

from pts_engine.deciding.contexts import Routed, decide
from pts_engine.deciding.outlook import Outlook, summarise
from pts_engine.explaining.constraints import BindingConstraint
from pts_engine.problems.orders import LIMITS
from pts_engine.problems.parameters import Instances
from pts_engine.problems.replenishment import Replenishment
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats
from pts_engine.support.records import record
from pts_engine.support.specification import LARGEST_NUMBER


@record
class StockOutlook:
    on_arrival: float
    """The expected stock when the order arrives, without it. Below zero, what is owed."""
    chance_of_running_out: float
    """Between its arrival and that of the next order."""
    demand: list[Outlook]
    """In each period from the row's own until the next order arrives."""


def binding_limits(
    policy: Routed, solver: Solver, instances: Instances, amounts: Floats
) -> list[list[BindingConstraint]]:
    """For each row, the limits that its order would change without."""
    binding: list[list[BindingConstraint]] = [[] for _ in amounts]
    for at, name in enumerate(solver.program.parameters):
        if name not in (*LIMITS, "max"):
            continue
        loosened = Instances(instances.parameters.copy(), instances.groups)
        loosened.parameters[:, at] = LARGEST_NUMBER
        free = solver.amounts(decide(policy, solver, policy.rows, loosened).decisions, loosened)
        for row in np.flatnonzero(~np.isclose(free, amounts).all(axis=1)):
            binding[row].append(BindingConstraint(name, None))
    return binding


def stock_outlooks(
    policy: Routed, solver: Solver, instances: Instances, amounts: Floats
) -> list[StockOutlook] | None:
    if not isinstance(solver.problem, Replenishment):
        return None
    values = solver.values(instances)
    scenarios = solver.projected(policy.scenarios(policy.rows))
    prospects = solver.problem.prospects(scenarios, values, amounts[:, 0])
    paths = summarise(scenarios, solver.program.outcomes, scenarios.values.shape[2]).tolist()
    lengths = (values["lead_time"] + values["review_period"]).astype(int)
    return [
        StockOutlook(stock, chance, [Outlook(*period) for period in path[:length]])
        for (stock, chance), path, length in zip(prospects.tolist(), paths, lengths, strict=True)
    ]
