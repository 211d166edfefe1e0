"""Why one context got its decision."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import field
from typing import Protocol

import numpy as np

from pts_engine.deciding.contexts import Routed, decide
from pts_engine.deciding.fitted import Fitted
from pts_engine.deciding.outlook import Outlook
from pts_engine.errors import PrescribeError
from pts_engine.explaining.constraints import BindingConstraint, binding_constraints
from pts_engine.explaining.expectations import effects, scenarios_of
from pts_engine.explaining.orders import StockOutlook, binding_limits, stock_outlooks
from pts_engine.explaining.quantities import Quantity, quantities
from pts_engine.explaining.trees import Rule, rules_for
from pts_engine.features.requests import Contexts
from pts_engine.problems.parameters import take_instances
from pts_engine.problems.replenishment import Replenishment
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solver import Solver
from pts_engine.support.records import record

MOST_RULES = 4


class Answer(Protocol):
    """What is explained of a `Prescription`."""

    policy: str
    votes: dict[str, int]
    decision: dict[str, float]
    outcomes: dict[str, Outlook] | None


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
    """How the policy was chosen."""
    rules: list[Rule]
    """The commonest rules of the trees that voted for the policy."""
    outcomes: dict[str, Outlook]
    binding_constraints: list[BindingConstraint]
    alternatives: list[Alternative]
    """What each other policy would have decided."""
    stock: StockOutlook | None = None
    """For replenishment."""
    quantities: dict[str, Quantity] = field(default_factory=dict)
    """By decision: why it is this much."""


def explain_all(
    fitted: Fitted,
    solver: Solver,
    contexts: Contexts,
    answers: Sequence[Answer],
    *,
    forced: bool,
    time_limit: float,
    rows: Sequence[int],
) -> Iterator[Explanation]:
    """An explanation for each of some rows. It takes all answers, since they may share limits."""
    if not answers:
        return
    others = {
        name: _alternatives(name, fitted, solver, contexts, answers) for name in fitted.policies
    }
    instances, binding, stock = contexts.instances, None, None
    if instances and (instances.groups is not None or isinstance(solver.problem, Replenishment)):
        chosen = np.array([list(fitted.policies).index(answer.policy) for answer in answers])
        routed = Routed(list(fitted.policies.values()), contexts.features, chosen)
        amounts = np.array([list(answer.decision.values()) for answer in answers])
        binding = binding_limits(routed, solver, instances, amounts)
        stock = stock_outlooks(routed, solver, instances, amounts)
    moves = effects(fitted, contexts, [answer.policy for answer in answers])
    period = fitted.series.featurizer.layout.period.name if fitted.series else None
    for row in rows:
        answer = answers[row]
        own = solver if instances is None else solver.at(instances.parameters[row])
        scenarios = scenarios_of(fitted, fitted.policies[answer.policy], contexts.features[[row]])
        rules = rules_for(fitted, fitted.vote_features(contexts.features[[row]])[0], answer.policy)
        yield Explanation(
            _summary(answer.policy, answer.votes, forced, rules),
            rules[:MOST_RULES],
            answer.outcomes or {},
            binding[row] if binding else _binding(own, scenarios, answer, time_limit),
            [each[row] for name, each in others.items() if name != answer.policy],
            stock[row] if stock else None,
            quantities(own, scenarios, moves[row], answer.decision, period),
        )


def _binding(
    solver: Solver, scenarios: Scenarios, answer: Answer, time_limit: float
) -> list[BindingConstraint]:
    values, weights = scenarios.support(0)
    units = solver.program.units_under(solver.first_stage.parameters)
    decision = np.array(list(answer.decision.values())) / units
    return binding_constraints(solver, decision, values, weights, time_limit)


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


def _alternatives(
    name: str, fitted: Fitted, solver: Solver, contexts: Contexts, answers: Sequence[Answer]
) -> dict[int, Alternative]:
    """By row, what the policy would decide where it was not chosen."""
    instances, found = contexts.instances, dict[int, Alternative]()
    groups = (
        np.arange(len(answers)) if not instances or instances.groups is None else instances.groups
    )
    for group in {groups[row] for row, answer in enumerate(answers) if answer.policy != name}:
        rows = np.flatnonzero(groups == group)
        found |= dict.fromkeys(rows.tolist(), Alternative(name, None, None))
        own = take_instances(instances, rows)
        with suppress(PrescribeError):
            solved = decide(fitted.policies[name], solver, contexts.features[rows], own)
            amounts, costs = solver.amounts(solved.decisions, own).tolist(), solved.expected_costs
            for at in np.flatnonzero(np.isfinite(costs)):
                decision = dict(zip(solver.program.decisions.names, amounts[at], strict=True))
                found[int(rows[at])] = Alternative(name, decision, float(costs[at]))
    return found
