"""The second-stage plan that would follow a decision if the mean scenario came."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pts_engine.deciding.outlook import Outlook
from pts_engine.problems.parameters import Instances
from pts_engine.solving.solver import Solver

NO_PLAN = "The decision has no feasible recourse under the mean scenario, so there is no plan."


class Answer(Protocol):
    decision: dict[str, float]
    warnings: list[str]
    outcomes: dict[str, Outlook] | None
    recourse: dict[str, float] | None


def add_recourse(answers: Sequence[Answer], solver: Solver, instances: Instances | None) -> None:
    """The answers must have their `outcomes`."""
    program = solver.program
    for row, answer in enumerate(answers):
        own = solver if instances is None else solver.at(instances.parameters[row])
        units = program.units_under(own.first_stage.parameters)
        decision = np.array(list(answer.decision.values())) / units
        mean = np.array([each.mean for each in (answer.outcomes or {}).values()])
        plan = own.recourse(program.decisions.project(decision), program.outcomes.project(mean))
        if plan is None:
            answer.warnings = [*answer.warnings, NO_PLAN]
        else:
            answer.recourse = dict(zip(program.recourse.names, plan.tolist(), strict=True))
