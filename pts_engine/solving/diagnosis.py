"""Says why a problem has no optimum, in the user's own names."""

from contextlib import suppress

import numpy as np

from pts_engine.errors import InfeasibleError, InputError, SolverError, listing
from pts_engine.problems.program import Program
from pts_engine.solving import highs
from pts_engine.solving.extensive import extensive_form
from pts_engine.solving.first_stage import FirstStage
from pts_engine.solving.linear_program import LinearProgram
from pts_engine.solving.stages import Stages
from pts_engine.support.arrays import Bools, Floats, Ints

# An explanation is not worth a longer wait. When time runs out, it is only less specific.
SECONDS = 1.0
# Enough to find the row by, while the message stays readable.
OUTCOMES_SHOWN = 6

REMEDY = (
    "Add a penalised slack variable to the constraints that can fail, or set the problem's "
    "infeasible_cost to the cost of such a row."
)


def first_stage_form(stages: Stages, limits: FirstStage) -> LinearProgram:
    """The constraints that hold no outcome and no recourse, without costs."""
    domains = stages.program.decisions
    rows, columns = np.nonzero(limits.matrix)
    return LinearProgram(
        np.zeros(len(domains)), domains.lower, domains.upper, domains.integer,
        limits.lower, limits.upper,
        np.searchsorted(rows, np.arange(len(limits.lower) + 1)), columns,
        limits.matrix[rows, columns],
    )  # fmt: skip


def proven_infeasible(lp: LinearProgram, clock: highs.Clock) -> bool:
    try:
        return highs.solve(lp.costless(), clock.left()).status == "infeasible"
    except SolverError:
        return False


def infeasibility(stages: Stages, limits: FirstStage, values: Floats) -> InfeasibleError:
    """The error for scenarios that no one decision can serve."""
    program, clock = stages.program, highs.Clock(SECONDS)
    lp = first_stage_form(stages, limits)
    if proven_infeasible(lp, clock):
        culprits = _conflict(program, lp, stages.first.rows, clock)
        return InfeasibleError(
            f"The problem is infeasible: no decision satisfies {culprits} within the variables' "
            "bounds. Relax one of them, or change the parameters."
        )

    def form(chosen: Floats) -> LinearProgram:
        return extensive_form(stages, chosen, np.ones((len(chosen), 1)), limits.parameters, None)

    # Halving finds a scenario that is to blame on its own, or else a few that conflict.
    while len(values) > 1:
        halves = (h for h in np.array_split(values, 2) if proven_infeasible(form(h), clock))
        if (half := next(halves, None)) is None:
            break
        values = half
    origins = np.append(stages.first.rows, np.tile(stages.second.rows, len(values)))
    culprits = _conflict(program, form(values), origins, clock)
    when = (
        f"when {describe(program, values[0])}" if len(values) == 1 else "in all scenarios at once"
    )
    return InfeasibleError(
        f"The problem is infeasible {when}: no decision satisfies {culprits} within the variables' "
        f"bounds. {REMEDY}"
    )


def unboundedness(program: Program, lp: LinearProgram, values: Floats) -> InputError:
    """The error for an unbounded extensive form of these scenarios."""
    names = [*program.decisions.names, *program.recourse.names * len(values)]
    runaway = dict.fromkeys(names[at] for at in _runaway_columns(lp) if at < len(names))
    when = f" when {describe(program, values[0])}" if len(values) == 1 else ""
    through = f" through {listing(runaway)}" if runaway else ""
    return InputError(
        f"The problem is unbounded{when}: its cost can fall without limit{through}. Give those "
        "variables a min or max, or add the constraint that limits them."
    )


def describe(program: Program, outcome: Floats) -> str:
    pairs = [f"{n!r} is {v:g}" for n, v in zip(program.outcomes.names, outcome, strict=True)]
    return ", ".join(pairs[:OUTCOMES_SHOWN]) + " and so on" * (len(pairs) > OUTCOMES_SHOWN)


def _runaway_columns(lp: LinearProgram) -> list[int]:
    """The variables that lower an unbounded program's cost for ever, if HiGHS can tell."""
    with suppress(SolverError):
        step = highs.solve(lp.directions(), SECONDS)
        if step.solved and step.objective < 0:
            return [int(at) for at in np.flatnonzero(np.abs(step.x) > 1e-6)]
    return []


def _conflict(program: Program, lp: LinearProgram, origins: Ints, clock: highs.Clock) -> str:
    """Drop constraints, in ever smaller groups, while the rest stays infeasible.

    HiGHS's own search for a conflict sees a row for each scenario, and ignores integrality.
    """
    kept: Bools = np.isin(np.arange(len(program.constraints)), origins)
    pending = [np.flatnonzero(kept)]
    while pending and clock.left():
        group = pending.pop()
        kept[group] = False
        if not proven_infeasible(lp.keeping(kept[origins]), clock):
            kept[group] = True
            pending += np.array_split(group, 2) if len(group) > 1 else []
    names = [program.constraints[row] for row in np.flatnonzero(kept)]
    return f"the constraint{'s' * (len(names) > 1)} {listing(names)}"
