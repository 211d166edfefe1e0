"""How much work training may do: the scenarios of a solve, the cost table, and the time."""

import time
from dataclasses import dataclass

from pts_engine.method import Method
from pts_engine.solving.solver import Solver

MOST = 10_000
"""Scenarios of one solve. It is the largest `max_scenarios`, and bounds the memory."""
MOST_IN_AUTO, FEWEST_IN_AUTO = 100, 8
"""A hundred resolve each percentile, and fewer than eight show no tail at all."""
# The size, in matrix entries, of the largest extensive form that is solved a few times: with no
# integers, and with them. Then that of those that are solved for every held-out row.
RARE_ENTRIES, RARE_INTEGER_ENTRIES, FREQUENT_ENTRIES = 1_000_000, 80_000, 4_000
# A served decision may take longer than one of the thousands in the cost table.
SERVING_FACTOR = 3
# The work that the cost table's solves may take, in about the seconds of one core.
TABLE_WORK = 180.0
# The shares of a time budget by which the fitting and the cost table end, and that of one solve.
FITTING_ENDS, TABLE_ENDS, ONE_SOLVE = 0.55, 0.9, 0.1
UNHURRIED_SECONDS = 60
"""About what the default sizes take, so a longer time budget need not shrink them."""
EQUAL_ROWS = 15_000_000
"""A table of series of about this size takes as long to read as to fit. It only paces progress."""


def full_budget(solver: Solver, method: Method) -> int:
    """For SAA, and for the paper's policies: in practice, all that they ask for."""
    if method.max_scenarios or solver.has_shortcut or solver.mean_suffices:
        return method.max_scenarios or MOST
    entries = len(solver.program.rows)
    if method.preset == "paper":
        return min(max(RARE_ENTRIES // entries, MOST_IN_AUTO), MOST)
    served = context_budget(solver, method, serving=True)
    if solver.problem.tied_parameters():
        return served  # SAA too is then solved for every row.
    if not _has_integers(solver):
        return min(max(RARE_ENTRIES // entries, MOST_IN_AUTO), MOST)
    affordable = min(max(RARE_INTEGER_ENTRIES // entries, served), MOST)
    return max(int(haste(method) * affordable), FEWEST_IN_AUTO)


def haste(method: Method) -> float:
    """The factor on work that cannot be stopped halfway: below 1 under a short time budget."""
    return min((method.time_budget or UNHURRIED_SECONDS) / UNHURRIED_SECONDS, 1)


def context_budget(solver: Solver, method: Method, serving: bool) -> int:
    """For each policy that depends on the context, or each part of a mixture."""
    if method.max_scenarios or method.preset == "paper":
        return full_budget(solver, method)
    if solver.has_shortcut or solver.mean_suffices:
        return MOST_IN_AUTO
    affordable = min(max(_affordable(solver), FEWEST_IN_AUTO), MOST_IN_AUTO // SERVING_FACTOR)
    return affordable * (SERVING_FACTOR if serving else 1)


def thins_mixtures(solver: Solver, method: Method) -> bool:
    """Whether an integer program is so large that a mixture gets no more scenarios than a part."""
    by_default = method.preset == "auto" and not method.max_scenarios
    searched = _has_integers(solver) and not (solver.has_shortcut or solver.mean_suffices)
    return by_default and searched and _affordable(solver) < FEWEST_IN_AUTO / 2


def table_work(solver: Solver, scenarios: int, certain: float) -> float:
    """About the work of one cell of the cost table, given that of a solve of one scenario."""
    scenario_cells = scenarios * len(solver.program.outcomes)
    if solver.has_shortcut or solver.mean_suffices:
        return certain + 5e-6 + 1e-7 * scenario_cells
    return certain * (1 + scenarios * (0.05 if solver.stages.single else 0.5))


def phase_ends(
    fitting: float, table: float, cells: int, allowance: "Allowance"
) -> tuple[float, float]:
    """The shares of the time by which the fitting and the cost table will be done, from the work
    expected of each. The selection follows, and takes time by the `cells` of the features."""
    selection = 0.5 + 3e-5 * cells
    if allowance.seconds is not None:
        worked = 2 * allowance.seconds  # As if by two cores.
        fitting = min(fitting, FITTING_ENDS * worked)
        table = min(table, TABLE_ENDS * worked - fitting)
        selection = min(selection, (1 - TABLE_ENDS) * worked)
    total = fitting + table + selection
    return fitting / total, (fitting + table) / total


def reading_share(rows: int) -> float:
    """About the share of the time that a table of series takes to read. Fitting is bounded."""
    return rows / (rows + EQUAL_ROWS)


def _affordable(solver: Solver) -> int:
    """The scenarios of a frequent solve. Each adds a copy of the second stage and of the cost."""
    stages = solver.stages
    entries = len(stages.second.columns) + len(stages.second) + len(stages.objective.columns) + 1
    return FREQUENT_ENTRIES // (entries * (4 if _has_integers(solver) else 1))


def _has_integers(solver: Solver) -> bool:
    return solver.program.decisions.discrete or solver.program.recourse.discrete


@dataclass(frozen=True)
class Allowance:
    """A time budget, if there is one. It goes by the time of day, which a cluster shares."""

    seconds: float | None
    started: float

    @property
    def by_clock(self) -> bool:
        return self.seconds is not None

    @property
    def fitting_ends(self) -> float | None:
        return None if self.seconds is None else self.started + FITTING_ENDS * self.seconds

    @property
    def per_solve(self) -> float | None:
        return None if self.seconds is None else max(ONE_SOLVE * self.seconds, 1.0)

    def left_for_table(self) -> float:
        return self.started + TABLE_ENDS * (self.seconds or 0) - time.time()
