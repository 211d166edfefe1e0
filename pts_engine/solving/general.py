"""Solves and prices any problem, one case at a time, through its extensive form."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pts_engine.errors import SolverError, TimeLimitError
from pts_engine.problems.base import Risk
from pts_engine.solving import diagnosis, highs
from pts_engine.solving.extensive import extensive_form, scenario_costs
from pts_engine.solving.first_stage import FirstStage
from pts_engine.solving.linear_program import LinearProgram, Result
from pts_engine.solving.stages import Stages
from pts_engine.support.arrays import Bools, Floats, distinct_rows

# With more weight on CVaR than this, nothing makes the recourse outside the tail optimal.
MOSTLY_CVAR = 0.99
# Decisions with no second stage are priced this many terms at a time, to bound the memory.
CHUNK_TERMS = 100_000


class Solution(NamedTuple):
    """One row of `Solutions`."""

    decision: Floats
    expected_cost: float
    optimal: bool = True
    gap: float = 0.0


@dataclass(frozen=True)
class GeneralMethod:
    stages: Stages
    limits: FirstStage
    risk: Risk | None
    infeasible_cost: float | None
    time_limit: float
    search: highs.Search

    def solve(self, values: Floats, weights: Floats) -> Solution:
        """The expected cost is infinite if there is no feasible decision."""
        clock, served = highs.Clock(self.time_limit), np.ones(len(values), dtype=bool)
        try:
            result = self._optimise(values, weights, clock)
            if not result.solved and self.infeasible_cost is not None:
                served = self._servable(values, weights[:, 0], clock)
                if served.any():
                    shares = weights[served] / weights[served].sum(axis=0)
                    result = self._optimise(values[served], shares, clock)
        except TimeLimitError:
            raise TimeLimitError(self.time_limit) from None
        if not result.solved:
            return Solution(np.zeros(len(self.stages.program.decisions)), np.inf)

        decision = self._checked(result.x)
        solution = Solution(decision, result.objective, result.status == "optimal", result.gap)
        if self.risk is None and served.all():
            return solution
        each = np.full(len(values), self.infeasible_cost or 0.0, dtype=np.float64)
        each[served] = self._scenario_costs(decision, result, values[served], clock)
        return solution._replace(expected_cost=float(weights[:, 0] @ each))

    def costs(self, decisions: Floats, outcomes: Floats) -> Floats:
        """Each total cost with the best recourse found in time; infinite if there is none."""
        if self.stages.single:
            size = CHUNK_TERMS // len(self.stages.program.products) + 1
            chunks = (slice(start, start + size) for start in range(0, len(decisions), size))
            return np.concatenate(
                [self._first_stage_costs(decisions[at], outcomes[at]) for at in chunks]
            )
        first, inverse = distinct_rows(np.hstack([decisions, outcomes]))
        results = (self.best_recourse(decisions[row], outcomes[row]) for row in first)
        return np.array([each.objective if each.solved else np.inf for each in results])[inverse]

    def best_recourse(self, decision: Floats, outcome: Floats) -> Result:
        """Its `x` is the decision, and then the recourse."""
        try:
            return self._run(self._recourse(decision, outcome[None]), outcome[None])
        except TimeLimitError:
            raise SolverError(
                f"No feasible recourse was found in {self.time_limit:g} s when "
                f"{diagnosis.describe(self.stages.program, outcome)}. Raise time_limit."
            ) from None

    def _first_stage_costs(self, decisions: Floats, outcomes: Floats) -> Floats:
        entries = self.stages.program.entries(outcomes, self.limits.parameters)
        objective = self.stages.objective
        variable = (objective.sparse(entries) * decisions[:, objective.columns]).sum(axis=1)
        costs: Floats = variable + objective.constants(entries)[:, 0]
        return costs

    def _form(
        self, values: Floats, weights: Floats | None = None, risk: Risk | None = None
    ) -> LinearProgram:
        weights = np.ones((len(values), 1)) if weights is None else weights
        return extensive_form(self.stages, values, weights, self.limits.parameters, risk)

    def _recourse(self, decision: Floats, values: Floats) -> LinearProgram:
        """The second stages alone: a decision that has been taken is not judged again."""
        lp = self._form(values).fixing(np.arange(len(decision)), decision)
        return lp.keeping(np.arange(len(lp.row_lower)) >= len(self.stages.first))

    def _optimise(self, values: Floats, weights: Floats, clock: highs.Clock) -> Result:
        return self._run(self._form(values, weights, self.risk), values, clock)

    def _run(self, lp: LinearProgram, values: Floats, clock: highs.Clock | None = None) -> Result:
        result = highs.solve(lp, clock.left() if clock else self.time_limit, self.search)
        if result.status == "unbounded":
            raise diagnosis.unboundedness(self.stages.program, lp, values)
        return result

    def _servable(self, values: Floats, weights: Floats, clock: highs.Clock) -> Bools:
        """Scenarios that one decision can serve. Likely and central ones are admitted first."""
        distance = np.abs(values - np.median(values, axis=0)) / (values.std(axis=0) + 1e-300)
        pending = [np.lexsort((distance.sum(axis=1), -weights))]
        served = np.zeros(len(values), dtype=bool)
        if not highs.solve(
            diagnosis.first_stage_form(self.stages, self.limits), clock.left()
        ).solved:
            return served
        while pending:
            group = pending.pop()
            served[group] = True
            if not highs.solve(self._form(values[served]).costless(), clock.left()).solved:
                served[group] = False
                pending += np.array_split(group, 2)[::-1] if len(group) > 1 else []
        return served

    def _checked(self, x: Floats) -> Floats:
        domains = self.stages.program.decisions
        decision = domains.project(x[: len(domains)])
        if (broken := self.limits.violations(decision)).any():
            raise SolverError(
                f"The solver's answer breaks {self.limits.names[broken.argmax()]!r} once it is "
                "rounded. Bring the coefficients of that constraint closer in size."
            )
        return decision

    def _scenario_costs(
        self, decision: Floats, result: Result, values: Floats, clock: highs.Clock
    ) -> Floats:
        parameters = self.limits.parameters
        each = scenario_costs(self.stages, values, parameters, result.x)
        if self.risk and self.risk.weight > MOSTLY_CVAR:
            with suppress(TimeLimitError):
                afresh = self._run(self._recourse(decision, values), values, clock)
                if afresh.solved:
                    each = np.minimum(
                        each, scenario_costs(self.stages, values, parameters, afresh.x)
                    )
        return each
