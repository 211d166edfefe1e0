"""What a policy's decisions really cost on rows whose outcomes are known."""

import numpy as np

from pts_engine.deciding.contexts import decide
from pts_engine.errors import InfeasibleError
from pts_engine.features.observations import Observations
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.scenarios import Scenarios
from pts_engine.solving.diagnosis import REMEDY
from pts_engine.solving.risk import risk_scores
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats


def score(name: str, policy: FittedPolicy, solver: Solver, rows: Observations) -> Floats:
    """Each row's realised cost; for a risk-averse problem, its risk score."""
    solutions = decide(policy, solver, rows.features)
    decided = np.isfinite(solutions.expected_costs)
    if not decided.all() and solver.problem.infeasible_cost is None:
        at = int(decided.argmin())
        cause = solver.infeasibility(policy.scenarios(rows.features[[at]]), 0)
        raise InfeasibleError(f"The scenarios of {name!r} leave no decision. {cause}")
    costs = np.full(len(rows), np.inf)
    costs[decided] = solver.costs(solutions.decisions[decided], rows.outcomes[decided])
    costs = _charge_infeasible(costs, solver, rows, f"the decision of {name!r}")
    risk = solver.problem.aversion
    if risk is None:
        return costs
    return risk_scores(costs, np.where(decided, solutions.thresholds, costs), risk)


def perfect_information(solver: Solver, rows: Observations) -> Floats:
    """Each row's least cost, had its outcome been known. With nothing uncertain, it has no risk."""
    costs = solver.solve(Scenarios.certain(rows.outcomes)).expected_costs
    return _charge_infeasible(costs, solver, rows, "any decision")


def _charge_infeasible(costs: Floats, solver: Solver, rows: Observations, subject: str) -> Floats:
    infeasible, charge = np.isinf(costs), solver.problem.infeasible_cost
    if not infeasible.any():
        return costs
    if charge is None:
        raise InfeasibleError(
            f"Row {rows.row_numbers[infeasible].min()} has no feasible recourse after {subject}. "
            + REMEDY
        )
    return np.where(infeasible, charge, costs)
