"""What decisions really cost on rows whose outcomes are known, each row on its own."""

from dataclasses import replace

import numpy as np

from pts_engine.deciding.routing import Routing, decide, infeasibility
from pts_engine.errors import InfeasibleError
from pts_engine.evaluation.ledger import Ledger
from pts_engine.evaluation.risk import risk_scores
from pts_engine.problems.parameters import take_instances
from pts_engine.rows import Rows
from pts_engine.scenarios import Scenarios
from pts_engine.solving.diagnosis import REMEDY
from pts_engine.solving.solutions import Solutions
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats


def realise(
    name: str,
    routing: Routing,
    solver: Solver,
    reference: Routing | None = None,
    solutions: Solutions | None = None,
) -> Ledger:
    """A risk-averse problem needs a `reference` forecast of the same rows. `solutions` are the
    routing's, if they are known."""
    rows, solutions = routing.rows, solutions or decide(routing, solver)
    decided = np.isfinite(solutions.expected_costs)
    if not decided.all() and solver.problem.infeasible_cost is None:
        cause = infeasibility(routing, solver, int(decided.argmin()), rows.instances is not None)
        raise InfeasibleError(f"The scenarios of {name!r} leave no decision. {cause}")
    decisions = np.where(decided[:, None], solutions.decisions, np.nan)
    ledger = _priced(solver, rows, decisions, reference, f"the decision of {name!r}")
    return ledger._replace(cut_short=~solutions.optimal & (solutions.gaps > solver.problem.gap))


def realise_given(solver: Solver, rows: Rows, amounts: Floats, reference: Routing | None) -> Ledger:
    """Of decisions that someone else made, in the user's units. They need not keep the limits."""
    decisions = amounts / solver.amounts(np.ones_like(amounts), rows.instances)
    return _priced(solver, rows, decisions, reference, "the decision in its columns")


def perfect_information(solver: Solver, rows: Rows) -> Floats:
    """Each row's least cost, had its outcome been known. With nothing uncertain, it has no risk."""
    routing = Routing.of(_Oracle(), replace(rows, features=rows.outcomes, series=None, scales=None))
    costs = decide(routing, solver).expected_costs
    if rows.instances and np.isinf(costs).any() and solver.problem.infeasible_cost is None:
        first = int(np.where(np.isinf(costs), rows.numbers, np.inf).argmin())
        raise infeasibility(routing, solver, first, named=True)
    return _charge_infeasible(costs, solver, rows, "any decision")


class _Oracle:
    """A policy whose features are the outcomes themselves."""

    def scenarios(self, features: Floats) -> Scenarios:
        return Scenarios.certain(features)


def _priced(
    solver: Solver, rows: Rows, decisions: Floats, reference: Routing | None, subject: str
) -> Ledger:
    """A row that has no decision has NaN."""
    assert reference or not solver.problem.aversion
    made, costs = np.flatnonzero(~np.isnan(decisions).any(axis=1)), np.full(len(rows), np.inf)
    instances = take_instances(rows.instances, made)
    costs[made] = solver.costs(decisions[made], rows.outcomes[made], instances)
    costs = _charge_infeasible(costs, solver, rows, subject)
    scores = costs.copy()
    if reference and len(made):
        scores[made] = risk_scores(reference.take(made), solver, decisions[made], costs[made])
    amounts = solver.amounts(np.nan_to_num(decisions), rows.instances)
    service = solver.problem.service(solver.values(rows.instances), amounts, rows.outcomes)
    return Ledger(costs, scores, service)


def _charge_infeasible(costs: Floats, solver: Solver, rows: Rows, subject: str) -> Floats:
    infeasible, charge = np.isinf(costs), solver.problem.infeasible_cost
    if not infeasible.any():
        return costs
    if charge is None:
        first = rows.numbers[infeasible].min()
        raise InfeasibleError(f"Row {first} has no feasible recourse after {subject}. {REMEDY}")
    return np.where(infeasible, charge, costs)
