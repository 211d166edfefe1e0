"""Refuses a problem that no policy could solve, before any is fitted.

Nothing here searches for an integer optimum, and what cannot be proven in time passes. A fault must
show on separate rows, since one odd row is for training to name.
"""

from dataclasses import replace

import numpy as np

from pts_engine.errors import SolverError
from pts_engine.solving import diagnosis, highs
from pts_engine.solving.extensive import extensive_form
from pts_engine.solving.linear_program import LinearProgram
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats

# The user waits for each check. One that runs out of time lets the problem pass.
SECONDS = 1.0
# A sample keeps the programs small. All its groups must fail, so one odd row refuses nothing.
SAMPLE_ROWS, GROUPS = 24, 3


def require_solvable(solver: Solver, outcomes: Floats) -> None:
    """The problem must be feasible and bounded on a sample of the rows."""
    stages, limits, clock = solver.stages, solver.first_stage, highs.Clock(SECONDS)
    sample = np.random.default_rng(0).permutation(outcomes)[:SAMPLE_ROWS]

    def form(values: Floats) -> LinearProgram:
        return extensive_form(stages, values, np.ones((len(values), 1)), limits.parameters, None)

    # One decision must serve all rows, unless the problem puts a price on failing some.
    together = solver.problem.infeasible_cost is None
    groups = np.array_split(sample, min(GROUPS, len(sample)) if together else len(sample))
    # The first stage is quick to disprove, however hard the rest is.
    if diagnosis.proven_infeasible(
        diagnosis.first_stage_form(stages, limits), highs.Clock(SECONDS / 4)
    ) or all(diagnosis.proven_infeasible(form(group), clock) for group in groups):
        raise diagnosis.infeasibility(stages, limits, groups[0])

    clock = highs.Clock(SECONDS)
    unbounded = (row for row in sample[:, None] if clock.left() and _unbounded(form(row), clock))
    first, second = next(unbounded, None), next(unbounded, None)
    if first is not None and second is not None:
        raise diagnosis.unboundedness(solver.program, form(first), first)


def _unbounded(lp: LinearProgram, clock: highs.Clock) -> bool:
    """An integer program is unbounded if it is feasible and its relaxation is unbounded."""
    relaxed = replace(lp, integer=np.zeros_like(lp.integer))
    try:
        return (
            highs.solve(relaxed, clock.left()).status == "unbounded"
            and highs.solve(lp.costless(), clock.left()).solved
        )
    except SolverError:
        return False
