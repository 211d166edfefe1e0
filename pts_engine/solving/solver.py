"""Solves one problem under many sets of scenarios, by the fastest exact method that applies."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pts_engine.arrays import Bools, Floats, distinct_rows
from pts_engine.errors import InfeasibleError, InputError, SolverError, listing
from pts_engine.problems import Problem
from pts_engine.problems.newsvendor import Newsvendor
from pts_engine.problems.program import Program
from pts_engine.scenarios import Scenarios
from pts_engine.solving import cutting_planes, highs
from pts_engine.solving.bases import Bases
from pts_engine.solving.extensive import extensive_form
from pts_engine.solving.first_stage import FirstStage
from pts_engine.solving.knapsack import Knapsack
from pts_engine.solving.risk import value_at_risk
from pts_engine.solving.stages import Stages


class Shortcut(Protocol):
    """An exact special method. It answers NaN wherever it leaves a case to the general one."""

    def solve(self, scenarios: Scenarios, limits: FirstStage) -> tuple[Floats, Floats]: ...

    def costs(self, decisions: Floats, outcomes: Floats, parameters: Floats) -> Floats: ...


@dataclass(frozen=True, slots=True)
class Solutions:
    """One row per context. Decisions are in the program's units."""

    decisions: Floats
    expected_costs: Floats
    """Infinite where no decision is feasible under the scenarios."""
    optimal: Bools
    gaps: Floats
    """The relative gap to the best bound, where a time limit ended the search."""
    thresholds: Floats
    """For a risk-averse problem, each decision's value at risk under its scenarios."""


class Solver:
    """A problem under fixed parameters. Solving changes nothing in it, so threads may share it."""

    def __init__(self, problem: Problem, program: Program, bases: Bases | None = None) -> None:
        self.problem, self.program, self.bases = problem, program, bases
        self._time_limit = problem.time_limit
        self._risk = problem.aversion
        self._stages = Stages(program)
        self.first_stage = FirstStage(self._stages, program.parameter_values())
        self._shortcut: Shortcut | None = None
        if isinstance(problem, Newsvendor) and problem.separable:
            self._shortcut = Knapsack(problem, program)
        elif bases:
            self._shortcut = cutting_planes.CuttingPlanes(self._stages, self._risk, bases)

    def under(
        self, parameters: Mapping[str, float] | None, time_limit: float | None = None
    ) -> "Solver":
        """The same problem, with some parameters or the time limit changed from their defaults."""
        changed = copy.copy(self)
        changed._time_limit = time_limit or self.problem.time_limit
        changed.first_stage = FirstStage(self._stages, self.program.parameter_values(parameters))
        return changed

    def prepared_for(self, outcomes: Floats) -> "Solver":
        """A solver that has learned the recourse bases for outcomes like these, if that helps."""
        if self._shortcut or not cutting_planes.applies_to(self._stages):
            return self
        decision = self.solve(Scenarios.certain(outcomes[:1])).decisions[0]
        planes = cutting_planes.CuttingPlanes.learn(
            self._stages, self._risk, self.first_stage, decision, outcomes
        )
        return Solver(self.problem, self.program, planes.bases) if planes else self

    @property
    def has_shortcut(self) -> bool:
        return self._shortcut is not None

    def solve(self, scenarios: Scenarios) -> Solutions:
        """The best decision for each context, checked against every first-stage constraint."""
        count = len(scenarios)
        scenarios = self._projected(scenarios)
        if self._shortcut:
            decisions, costs = self._shortcut.solve(scenarios, self.first_stage)
        else:
            decisions, costs = (
                np.zeros((count, len(self.program.decisions))),
                np.full(count, np.nan),
            )
        solutions = Solutions(
            self.program.decisions.project(decisions),
            costs,
            optimal=np.ones(count, dtype=bool),
            gaps=np.zeros(count),
            thresholds=np.zeros(count),
        )
        unsolved = np.isnan(costs) | self.first_stage.violations(solutions.decisions).any(axis=1)
        if unsolved.any():
            self._solve_in_general(scenarios, unsolved, solutions)
        if self._risk:
            for context in np.flatnonzero(~np.isinf(costs)):
                # CVaR alone leaves recourse outside the tail slack, so price it afresh.
                values, weights = scenarios.support(int(context))
                each = self.costs(np.tile(solutions.decisions[context], (len(values), 1)), values)
                costs[context] = weights[:, 0] @ each
                solutions.thresholds[context] = value_at_risk(each, weights[:, 0], self._risk.cvar)
        return solutions

    def costs(self, decisions: Floats, outcomes: Floats) -> Floats:
        """Each decision's total cost under its row of outcomes; infinite with no recourse."""
        if self._shortcut:
            decisions, outcomes = np.ascontiguousarray(decisions), np.ascontiguousarray(outcomes)
            costs = self._shortcut.costs(decisions, outcomes, self.first_stage.parameters)
        else:
            costs = np.full(len(decisions), np.nan)
        unpriced = np.flatnonzero(np.isnan(costs))
        if len(unpriced):
            first, inverse = distinct_rows(np.hstack([decisions[unpriced], outcomes[unpriced]]))
            priced = [self._price(decisions[row], outcomes[row]) for row in unpriced[first]]
            costs[unpriced] = np.array(priced)[inverse]
        return costs

    def warm_up(self, scenarios: Scenarios) -> None:
        if self._shortcut:
            scenarios = self._projected(scenarios)
            decisions, _ = self._shortcut.solve(scenarios, self.first_stage)
            self._shortcut.costs(decisions, scenarios.mean(), self.first_stage.parameters)

    def infeasibility(self, scenarios: Scenarios, context: int) -> InfeasibleError:
        """The error for a context that `solve` found infeasible."""
        values, weights = self._projected(scenarios).support(context)
        lp = extensive_form(self._stages, values, weights, self.first_stage.parameters, None)
        origins = np.append(self._stages.first.rows, np.tile(self._stages.second.rows, len(values)))
        rows = np.unique(origins[highs.conflicting_rows(lp, self._time_limit)])
        names = [self.program.constraints[row] for row in rows]
        culprits = f"the constraints {listing(names)}" if names else "all the constraints"
        return InfeasibleError(
            f"The problem is infeasible: no decision satisfies {culprits} within the variables' "
            "bounds. Relax one of them, or change the parameters."
        )

    def _projected(self, scenarios: Scenarios) -> Scenarios:
        """Scenarios within the outcomes' domains, in the one layout that is compiled for."""
        return Scenarios(
            np.ascontiguousarray(self.program.outcomes.project(scenarios.values), np.float64),
            np.ascontiguousarray(scenarios.weights, np.float64),
        )

    def _solve_in_general(self, scenarios: Scenarios, contexts: Bools, into: Solutions) -> None:
        solved: dict[bytes, highs.Result] = {}
        for context in np.flatnonzero(contexts):
            values, weights = scenarios.support(int(context))
            key = values.tobytes() + weights.tobytes()
            if key not in solved:
                solved[key] = self._solve_one(values, weights)
            result = solved[key]
            into.decisions[context] = result.x
            into.expected_costs[context] = result.objective
            into.optimal[context], into.gaps[context] = result.status == "optimal", result.gap

    def _solve_one(self, values: Floats, weights: Floats) -> highs.Result:
        """The result holds the decision alone, and an infinite objective if there is none."""
        domains = self.program.decisions
        lp = extensive_form(self._stages, values, weights, self.first_stage.parameters, self._risk)
        result = self._run(lp)
        if result.status == "infeasible":
            return highs.Result("infeasible", np.zeros(len(domains)), np.inf)
        decision = domains.project(result.x[: len(domains)])
        if domains.discrete and self.first_stage.violations(decision).any():
            # Rounding broke a constraint. Keep the integers, and let the rest adjust to them.
            repaired = self._run(_fixing(lp, decision, domains.integer))
            if repaired.status != "infeasible":
                decision = domains.project(repaired.x[: len(domains)])
                result = replace(result, objective=repaired.objective)
        if (broken := self.first_stage.violations(decision)).any():
            raise SolverError(
                f"The solver's answer breaks {self.first_stage.names[broken.argmax()]!r} once it "
                "is rounded. Bring the coefficients of that constraint closer in size."
            )
        return replace(result, x=decision)

    def _price(self, decision: Floats, outcome: Floats) -> float:
        lp = extensive_form(
            self._stages, outcome[None], np.ones((1, 1)), self.first_stage.parameters, None
        )
        result = self._run(_fixing(lp, decision, np.ones(len(decision), dtype=bool)))
        return np.inf if result.status == "infeasible" else result.objective

    def _run(self, lp: highs.LinearProgram) -> highs.Result:
        result = highs.solve(lp, self._time_limit)
        if result.status == "unbounded":
            raise InputError(
                "The problem is unbounded: its cost can fall without limit. Give the variables "
                "that earn money a max, or add the constraint that limits them."
            )
        return result


def _fixing(lp: highs.LinearProgram, decision: Floats, chosen: Bools) -> highs.LinearProgram:
    """The program with the chosen decisions held at their values."""
    columns = np.flatnonzero(chosen)
    lower, upper, integer = lp.lower.copy(), lp.upper.copy(), lp.integer.copy()
    lower[columns] = upper[columns] = decision[columns]
    integer[columns] = False
    return replace(lp, lower=lower, upper=upper, integer=integer)
