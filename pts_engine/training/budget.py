"""How many scenarios a solve may have. A bound keeps training linear in the number of rows."""

from pts_engine.method import Method
from pts_engine.solving.solver import Solver

MOST = 10_000
MOST_IN_AUTO = 100
# The size, in matrix entries, of the largest extensive form that is solved a few times, and of
# those that are solved for every held-out row.
RARE_ENTRIES, FREQUENT_ENTRIES = 1_000_000, 4_000
# A served decision may take longer than one of the thousands in the cost table.
SERVING_FACTOR = 3


def full_budget(solver: Solver, method: Method) -> int:
    """For SAA, and for the paper's policies: in practice, all that they ask for."""
    affordable = MOST if solver.has_shortcut else RARE_ENTRIES // len(solver.program.rows)
    return method.max_scenarios or min(max(affordable, MOST_IN_AUTO), MOST)


def context_budget(solver: Solver, method: Method, serving: bool) -> int:
    if method.max_scenarios or method.preset == "paper":
        return full_budget(solver, method)
    if solver.has_shortcut:
        return MOST_IN_AUTO
    program = solver.program
    effort = len(program.rows) * (
        4 if program.decisions.discrete or program.recourse.discrete else 1
    )
    affordable = min(max(FREQUENT_ENTRIES // effort, 8), MOST_IN_AUTO // SERVING_FACTOR)
    return affordable * (SERVING_FACTOR if serving else 1)
