"""Why one context got its decision."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from pts_engine.deciding.decider import Decider
from pts_engine.deciding.fitted import vote_features
from pts_engine.deciding.prescription import (
    Alternative,
    BindingConstraint,
    Explanation,
    Prescription,
    Rule,
)
from pts_engine.deciding.routing import Routing, decide
from pts_engine.errors import PrescribeError
from pts_engine.explaining.constraints import binding_constraints
from pts_engine.explaining.expectations import effects
from pts_engine.explaining.orders import binding_limits, stock_outlooks
from pts_engine.explaining.quantities import quantities
from pts_engine.explaining.trees import rules_for
from pts_engine.features.reader import Request
from pts_engine.policies.protocol import Forecaster
from pts_engine.rows import Rows
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solutions import Bought
from pts_engine.solving.solver import Solver

MOST_RULES = 4
"""A person reads no more, and the summary says how many trees the others stand for."""


def explain(
    decider: Decider,
    solver: Solver,
    request: Request,
    answers: Sequence[Prescription],
    places: Sequence[int],
    forced: bool,
    time_limit: float,
) -> Iterator[Explanation]:
    """For the rows in some places. It takes all answers, since they may share limits."""
    fitted, rows = decider.fitted, request.rows
    others = {n: _alternatives(n, p, solver, rows, answers) for n, p in fitted.policies.items()}
    chosen = np.array([decider.place_of(answer.policy) for answer in answers])
    routing = Routing(list(fitted.policies.values()), chosen, rows)
    amounts = np.array([list(answer.decision.values()) for answer in answers])
    one_program = rows.groups is None and not solver.problem.carries_stock
    binding = None if one_program else binding_limits(routing, solver, amounts)
    stock, moves = stock_outlooks(routing, solver, amounts), effects(decider, request, routing)
    period = None if rows.series is None else decider.reader.period.name
    bought = None if solver.problem.purchasing_keys is None else decide(routing, solver).purchases
    for row in places:
        answer, one = answers[row], routing.take(np.array([row]))
        alone = solver if rows.instances is None else solver.at(rows.instances.parameters[row])
        scenarios = solver.projected(one.scenarios())
        rules = rules_for(fitted, vote_features(one.rows, fitted.encoder)[0], answer.policy)
        yield Explanation(
            _summary(answer.policy, answer.votes, forced, rules),
            rules[:MOST_RULES],
            answer.outcomes or {},
            binding[row] if binding else _binding(alone, scenarios, answer, time_limit),
            [each[row] for name, each in others.items() if name != answer.policy],
            stock[row] if stock else None,
            quantities(
                alone,
                scenarios,
                moves[row],
                answer.decision,
                period,
                one.rows.instances,
                bought and Bought._make(each[[row]] for each in bought),
            ),
        )


def _binding(
    solver: Solver, scenarios: Scenarios, answer: Prescription, time_limit: float
) -> list[BindingConstraint]:
    values, weights = scenarios.support(0)
    units = solver.program.units_under(solver.first_stage.parameters)
    decision = np.array(list(answer.decision.values())) / units
    return binding_constraints(solver, decision, values, weights, time_limit)


def _summary(chosen: str, votes: dict[str, int], forced: bool, rules: list[Rule]) -> str:
    won, total = votes.get(chosen, 0), sum(votes.values())
    share = f"{won} of {total} trees"
    if not forced and won < max(votes.values()):
        summary = f"The row lacks the forecast that won the vote; {share} voted for {chosen}."
    elif forced:
        summary = f"The request asked for {chosen}; {share} voted for it."
    elif list(votes.values()).count(won) > 1:
        summary = f"{share} voted for {chosen}, which won a tie by a repeatable draw."
    else:
        summary = f"{share} voted for {chosen}."
    if rest := sum(rule.trees for rule in rules[MOST_RULES:]):
        summary += f" The rules of {rest} of them are rarer, and are left out."
    return summary


def _alternatives(
    name: str, policy: Forecaster, solver: Solver, rows: Rows, answers: Sequence[Prescription]
) -> dict[int, Alternative]:
    """By row, what the policy would decide where it was not chosen."""
    groups, found = (
        np.arange(len(rows)) if rows.groups is None else rows.groups,
        dict[int, Alternative](),
    )
    for group in {groups[row] for row, answer in enumerate(answers) if answer.policy != name}:
        places = np.flatnonzero(groups == group)
        found |= dict.fromkeys(places.tolist(), Alternative(name, None, None))
        with suppress(PrescribeError):
            solved = decide(Routing.of(policy, some := rows.take(places)), solver)
            amounts = solver.amounts(solved.decisions, some.instances).tolist()
            for at in np.flatnonzero(np.isfinite(costs := solved.expected_costs)):
                decision = dict(zip(solver.program.decisions.names, amounts[at], strict=True))
                found[int(places[at])] = Alternative(name, decision, float(costs[at]))
    return found
