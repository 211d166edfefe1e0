"""What limits and stock did to an order that is not one program's: a group's, or one that waits."""

from dataclasses import replace
from typing import Any

import numpy as np

from pts_engine.deciding.outlook import Outlook, summarise
from pts_engine.deciding.prescription import BindingConstraint, StockOutlook
from pts_engine.deciding.routing import Routing, decide
from pts_engine.inventory.curves import LIMITS
from pts_engine.inventory.paths import Prospects, prospects
from pts_engine.inventory.purchasing import MAX_SIZE, MIN_VALUE
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats
from pts_engine.support.specification import LARGEST_NUMBER


def binding_limits(
    routing: Routing, solver: Solver, amounts: Floats
) -> list[list[BindingConstraint]]:
    """For each row, the limits that its order would change without."""
    binding: list[list[BindingConstraint]] = [[] for _ in amounts]
    assert routing.rows.instances is not None
    for at, name in enumerate(solver.program.parameters):
        if name not in (*LIMITS, "max", MIN_VALUE, MAX_SIZE):
            continue
        loose = replace(routing.rows.instances, parameters=routing.rows.instances.parameters.copy())
        loose.parameters[:, at] = 0 if name == MIN_VALUE else LARGEST_NUMBER
        solved = decide(replace(routing, rows=replace(routing.rows, instances=loose)), solver)
        free = solver.amounts(solved.decisions, loose)
        for row in np.flatnonzero(~np.isclose(free, amounts).all(axis=1)):
            binding[row].append(BindingConstraint(name, None))
    return binding


def stock_outlooks(routing: Routing, solver: Solver, amounts: Floats) -> list[StockOutlook] | None:
    if (system := routing.rows.system) is None:
        return None
    scenarios = solver.projected(routing.scenarios())
    ahead = prospects(system, scenarios, amounts[:, 0])
    paths = summarise(scenarios, solver.program.outcomes, routing.rows.steps).tolist()
    columns: Any = (
        map(Prospects._make, np.transpose(ahead).tolist()),
        paths,
        system.protection_interval,
    )
    return [
        StockOutlook(
            each.on_arrival, each.chance_after, [Outlook(*period) for period in path[:length]],
            each.short_before, each.chance_before, each.short_after, each.waste,
        )
        for each, path, length in zip(*columns, strict=True)
    ]  # fmt: skip
