"""Algorithm 2 of the paper: each context is solved under the policy that wins its vote."""

from dataclasses import dataclass

import numpy as np

from pts_engine.deciding.contexts import Routed, decide, infeasibility
from pts_engine.deciding.fitted import Fitted
from pts_engine.deciding.outlook import summarise
from pts_engine.features.requests import Contexts
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.policies.saa import FixedScenarios
from pts_engine.problems.parameters import take_instances
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solutions import Solutions
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.parallel import Progress

PROGRESS_ROWS = 500


@dataclass(frozen=True, slots=True)
class Answers:
    solutions: Solutions
    outlooks: Floats | None
    """As `summarise` gives them, if they were asked for."""


class Decider:
    """Decides with a fitted model. `solvers` are those under the problem's own parameters."""

    def __init__(self, fitted: Fitted, solvers: tuple[Solver, ...]) -> None:
        self._fitted, self._solvers = fitted, solvers
        rule = fitted.baseline if isinstance(fitted.rule, float | int | None) else fitted.rule
        self._policies = [*fitted.policies.values(), rule]
        self._fixed: dict[int, Solutions] = {}

    def answer(
        self,
        contexts: Contexts,
        chosen: Ints,
        solver: Solver,
        outlook: bool = False,
        progress: Progress | None = None,
    ) -> Answers:
        """Raises InfeasibleError for the first context that has no feasible decision."""
        if len(chosen) == 1 and not outlook and contexts.instances is None:
            answers = Answers(self._decide(int(chosen[0]), solver, contexts.features), None)
        else:
            answers = self._answer_all(contexts, chosen, solver, outlook, progress)
        if (costs := answers.solutions.expected_costs).max() == np.inf:
            at = int(costs.argmax())
            numbers = contexts.row_numbers if len(chosen) > 1 or contexts.instances else None
            policy = self._policies[chosen[at]]
            raise infeasibility(policy, solver, contexts.features, contexts.instances, at, numbers)
        return answers

    def baseline(self, contexts: Contexts, solver: Solver) -> Floats:
        chosen = np.full(len(contexts.features), len(self._policies) - 1)
        solved = self._answer_all(contexts, chosen, solver, False, None).solutions
        amounts = solver.amounts(solved.decisions, contexts.instances)
        return np.where(np.isfinite(solved.expected_costs)[:, None], amounts, np.nan)

    def _answer_all(
        self,
        contexts: Contexts,
        chosen: Ints,
        solver: Solver,
        outlook: bool,
        progress: Progress | None,
    ) -> Answers:
        count = len(self._fitted.outcomes)
        outlooks = np.empty((len(chosen), count, 4)) if outlook else None
        parts, pieces, done = [], self._pieces(contexts, chosen, bool(progress)), 0

        def watch(own: Ints, scenarios: Scenarios) -> None:
            if outlooks is not None:
                outlooks[rows[own]] = summarise(scenarios, solver.program.outcomes, count)

        for rows in pieces:
            features, instances = contexts.features[rows], take_instances(contexts.instances, rows)
            policy: FittedPolicy = self._policies[chosen[rows[0]]]
            if instances is not None and instances.groups is not None:
                policy = routed = Routed(self._policies, features, chosen[rows])
                features = routed.rows
            if instances is None and not outlook:
                parts.append(self._decide(int(chosen[rows[0]]), solver, features))
            else:
                parts.append(decide(policy, solver, features, instances, watch))
            if progress:
                progress((done := done + len(rows)) / len(chosen))
        return Answers(Solutions.gather(parts, np.argsort(np.concatenate(pieces))), outlooks)

    def _pieces(self, contexts: Contexts, chosen: Ints, small: bool) -> list[Ints]:
        """Rows that chose the same policy; or all rows, if they share limits."""
        if contexts.instances is not None and contexts.instances.groups is not None:
            return [np.arange(len(chosen))]
        size = PROGRESS_ROWS if small else len(chosen)
        alike = (np.flatnonzero(chosen == index) for index in set(chosen.tolist()))
        return [rows[start : start + size] for rows in alike for start in range(0, len(rows), size)]

    def _decide(self, index: int, solver: Solver, features: Floats) -> Solutions:
        """SAA has the most scenarios and the same decision for everyone, so that one is kept."""
        policy = self._policies[index]
        if not isinstance(policy, FixedScenarios) or solver not in self._solvers:
            return decide(policy, solver, features)
        solved = self._fixed.get(index) or decide(policy, solver, features[:1])
        if solved.optimal[0] or solved.gaps[0] <= solver.problem.gap:
            self._fixed[index] = solved
        return Solutions.gather([solved], np.zeros(len(features), dtype=np.int64))
