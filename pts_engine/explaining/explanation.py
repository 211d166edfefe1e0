"""Why one context got its decision."""

import numpy as np

from pts_engine.deciding.fitted import Fitted
from pts_engine.errors import PrescribeError
from pts_engine.explaining.constraints import BindingConstraint, binding_constraints
from pts_engine.explaining.trees import Rule, rules_for
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.scenarios import Scenarios
from pts_engine.solving.risk import value_at_risk
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats
from pts_engine.support.records import record

MOST_RULES = 4


@record
class Outlook:
    """What a policy assumed of one outcome: its mean, and its 10%, 50% and 90% quantiles."""

    mean: float
    p10: float
    p50: float
    p90: float


@record
class Alternative:
    policy: str
    decision: dict[str, float] | None
    """Null if the policy finds no feasible decision."""
    expected_cost: float | None
    """Over this policy's own scenarios, so a lower figure does not mean a better decision."""


@record
class Explanation:
    summary: str
    rules: list[Rule]
    """The commonest rules of the trees that voted for the policy."""
    outcomes: dict[str, Outlook]
    binding_constraints: list[BindingConstraint]
    alternatives: list[Alternative]
    """What each other policy would have decided."""


def explain_prescription(
    fitted: Fitted,
    solver: Solver,
    context: Floats,
    chosen: str,
    votes: dict[str, int],
    amounts: dict[str, float],
    *,
    forced: bool,
    time_limit: float,
) -> Explanation:
    program = fitted.program
    raw = fitted.policies[chosen].scenarios(context[None])
    values, weights = Scenarios(program.outcomes.project(raw.values), raw.weights).support(0)
    by_outcome = zip(values.T, np.broadcast_to(weights, values.shape).T, strict=True)
    decision = np.array(list(amounts.values())) / program.units
    rules = rules_for(fitted, context, chosen)
    return Explanation(
        _summary(chosen, votes, forced, rules),
        rules[:MOST_RULES],
        {
            name: _outlook(*own)
            for name, own in zip(program.outcomes.names, by_outcome, strict=True)
        },
        binding_constraints(solver, decision, values, weights, time_limit),
        [
            _alternative(name, policy, solver, context)
            for name, policy in fitted.policies.items()
            if name != chosen
        ],
    )


def _summary(chosen: str, votes: dict[str, int], forced: bool, rules: list[Rule]) -> str:
    own, total = votes.get(chosen, 0), sum(votes.values())
    share = f"{own} of {total} trees"
    if forced:
        summary = f"The request asked for {chosen}; {share} voted for it."
    elif list(votes.values()).count(own) > 1:
        summary = f"{share} voted for {chosen}, which won a tie by a repeatable draw."
    else:
        summary = f"{share} voted for {chosen}."
    if rest := sum(rule.trees for rule in rules[MOST_RULES:]):
        summary += f" The rules of {rest} of them are rarer, and are left out."
    return summary


def _outlook(values: Floats, weights: Floats) -> Outlook:
    quantiles = (value_at_risk(values, weights, level) for level in (0.1, 0.5, 0.9))
    return Outlook(float(values @ weights), *quantiles)


def _alternative(name: str, policy: FittedPolicy, solver: Solver, context: Floats) -> Alternative:
    try:
        solved = solver.solve(policy.scenarios(context[None]))
    except PrescribeError:
        return Alternative(name, None, None)
    if np.isinf(cost := solved.expected_costs[0]):
        return Alternative(name, None, None)
    program = solver.program
    amounts = (solved.decisions[0] * program.units + 0.0).tolist()
    return Alternative(name, dict(zip(program.decisions.names, amounts, strict=True)), float(cost))
