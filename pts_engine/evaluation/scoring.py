"""What a policy's decisions really cost on rows whose outcomes are known."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pts_engine.deciding.contexts import decide, infeasibility
from pts_engine.errors import InfeasibleError
from pts_engine.evaluation.risk import Referee
from pts_engine.evaluation.tallies import service_of
from pts_engine.features.observations import Observations
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.problems.parameters import take_instances
from pts_engine.scenarios import Scenarios
from pts_engine.solving.diagnosis import REMEDY
from pts_engine.solving.solutions import Solutions
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints


class Realised(NamedTuple):
    costs: Floats
    scores: Floats
    """What policies are compared by: the costs, or for a risk-averse problem the risk scores."""
    cut_short: int = 0
    """The decisions whose search was ended by a time limit."""
    service: Floats | None = None
    """As `service_of` gives it."""


def realise(
    name: str,
    policy: FittedPolicy,
    solver: Solver,
    rows: Observations,
    referee: Referee | None = None,
    solutions: Solutions | None = None,
) -> Realised:
    """A risk-averse problem needs a `referee`. `solutions` are the policy's, if they are known."""
    assert referee or not solver.problem.aversion
    solutions = solutions or decide(policy, solver, rows.features, rows.instances)
    decided = np.isfinite(solutions.expected_costs)
    if not decided.all() and solver.problem.infeasible_cost is None:
        at = int(decided.argmin())
        numbers = rows.row_numbers if rows.instances else None
        cause = infeasibility(policy, solver, rows.features, rows.instances, at, numbers)
        raise InfeasibleError(f"The scenarios of {name!r} leave no decision. {cause}")
    costs = np.full(len(rows), np.inf)
    instances = take_instances(rows.instances, np.flatnonzero(decided))
    costs[decided] = solver.costs(solutions.decisions[decided], rows.outcomes[decided], instances)
    costs = _charge_infeasible(costs, solver, rows, f"the decision of {name!r}")
    scores, own = costs.copy(), np.flatnonzero(decided)
    if referee and len(own):
        scores[own] = referee.take(own).scores(
            solver, rows.take(own), solutions.decisions[own], costs[own]
        )
    cut_short = ~solutions.optimal & (solutions.gaps > solver.problem.gap)
    orders = solver.amounts(np.nan_to_num(solutions.decisions), rows.instances)
    service = service_of(solver.problem, solver.values(rows.instances), orders, rows.outcomes)
    return Realised(costs, scores, int(cut_short.sum()), service)


def realise_given(
    solver: Solver, rows: Observations, amounts: Floats, referee: Referee | None
) -> Realised:
    """Of decisions that someone else made, in the user's units. They need not keep the limits."""
    decisions = amounts / solver.amounts(np.ones_like(amounts), rows.instances)
    costs = solver.costs(decisions, rows.outcomes, rows.instances)
    costs = _charge_infeasible(costs, solver, rows, "the decision in its columns")
    return Realised(costs, referee.scores(solver, rows, decisions, costs) if referee else costs)


def of_choices(found: Sequence[Realised], chosen: Ints) -> Realised:
    """Each row's figures from the one that it chose."""

    def picked(name: str) -> Any:
        own = [getattr(each, name) for each in found]
        return None if own[0] is None else np.array(own)[chosen, np.arange(len(chosen))]

    return Realised(picked("costs"), picked("scores"), service=picked("service"))


def perfect_information(solver: Solver, rows: Observations) -> Floats:
    """Each row's least cost, had its outcome been known. With nothing uncertain, it has no risk."""
    costs = decide(_Oracle(), solver, rows.outcomes, rows.instances).expected_costs
    if rows.instances and np.isinf(costs).any() and solver.problem.infeasible_cost is None:
        at = int(np.where(np.isinf(costs), rows.row_numbers, np.inf).argmin())
        raise infeasibility(_Oracle(), solver, rows.outcomes, rows.instances, at, rows.row_numbers)
    return _charge_infeasible(costs, solver, rows, "any decision")


class _Oracle:
    """A policy whose features are the outcomes themselves."""

    def scenarios(self, features: Floats) -> Scenarios:
        return Scenarios.certain(features)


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
