"""Solves one problem under many sets of scenarios, by the fastest exact method that applies."""

import copy
from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from pts_engine.errors import InfeasibleError
from pts_engine.problems import Problem
from pts_engine.problems.parameters import Instances
from pts_engine.problems.program import Program
from pts_engine.scenarios import Scenarios
from pts_engine.solving import cutting_planes, diagnosis
from pts_engine.solving.allocation import Allocation
from pts_engine.solving.bases import Bases
from pts_engine.solving.first_stage import FirstStage
from pts_engine.solving.general import GeneralMethod, Solution
from pts_engine.solving.highs import Search
from pts_engine.solving.knapsack import Knapsack
from pts_engine.solving.solutions import Solutions
from pts_engine.solving.stages import Stages
from pts_engine.support.arrays import Bools, Floats, Ints, distinct_rows

# Learning bases starts from a row that has a feasible decision, if one of this many has.
STARTING_ROWS = 5
# The bases' tolerances are absolute, and would swallow a constraint with only smaller coefficients.
SMALLEST_FOR_BASES = 1e-6
# A solve within these sizes takes about a millisecond, and a few at the worst.
INSTANT_CELLS, INSTANT_BASES = 8000, 100


class WouldBlockError(Exception):
    """A non-blocking solver met a case that may take long."""


class Shortcut(Protocol):
    """An exact special method. It answers NaN wherever it leaves a case to the general one."""

    def solve(self, scenarios: Scenarios, limits: FirstStage) -> tuple[Floats, Floats]: ...

    def costs(self, decisions: Floats, outcomes: Floats, parameters: Floats) -> Floats: ...


class Solver:
    """A problem under fixed parameters. Solving changes nothing in it, so threads may share it."""

    def __init__(self, problem: Problem, program: Program, bases: Bases | None = None) -> None:
        self.problem, self.program, self.bases = problem, program, bases
        self._time_limit = problem.time_limit
        self._risk = problem.aversion
        self._non_blocking = False
        self.stages = Stages(program)
        self.first_stage = FirstStage(self.stages, program.parameter_values())
        self._shortcut: Shortcut | None = None
        self._allocation: Allocation | None = None
        if (rates := problem.unit_rates()) is not None:
            self._shortcut = Knapsack(rates, program)
        elif problem.orders and not self._risk:
            self._allocation = Allocation(problem, problem.orders, program)
        elif bases:
            self._shortcut = cutting_planes.CuttingPlanes(self.stages, self._risk, bases)

    def with_parameters(
        self, parameters: Mapping[str, float] | None, time_limit: float | None = None
    ) -> "Solver":
        """The same problem, with some parameters or the time limit changed from their defaults."""
        changed = self.at(self.program.parameter_values(parameters))
        changed._time_limit = time_limit or self.problem.time_limit
        return changed

    def at(self, parameters: Floats) -> "Solver":
        """The same solver, under one value for each of the program's parameters."""
        changed = copy.copy(self)
        changed.first_stage = FirstStage(self.stages, parameters)
        return changed

    def non_blocking(self) -> "Solver":
        """The same solver, but raising `WouldBlockError` rather than starting on anything long."""
        changed = copy.copy(self)
        changed._non_blocking = True
        return changed

    def prepared_for(self, outcomes: Floats) -> "Solver":
        """A solver that has learned the recourse bases for outcomes like these, if that helps."""
        if self.has_shortcut or not cutting_planes.CuttingPlanes.accepts(self.problem, self.stages):
            return self
        entries = self.program.entries(outcomes[:1], self.first_stage.parameters)
        largest = np.abs(self.stages.second.dense(entries)[0]).max(axis=1)
        if ((largest > 0) & (largest < SMALLEST_FOR_BASES)).any():
            return self
        for row in range(min(STARTING_ROWS, len(outcomes))):
            start = self.solve(Scenarios.certain(outcomes[[row]]))
            if np.isfinite(start.expected_costs[0]):
                planes = cutting_planes.CuttingPlanes.learn(
                    self.stages, self._risk, self.first_stage, start.decisions[0], outcomes[row:]
                )
                return Solver(self.problem, self.program, planes.bases) if planes else self
        return self

    @property
    def has_shortcut(self) -> bool:
        """Whether solves are usually done without HiGHS."""
        few = len(self.program.decisions) <= cutting_planes.MAX_DECISIONS
        orders = self._allocation is not None or isinstance(self._shortcut, Knapsack)
        return orders or (self._shortcut is not None and few)

    @property
    def mean_suffices(self) -> bool:
        """Whether the expected cost is the cost under the mean scenario."""
        return self._risk is None and self.stages.single and self.stages.linear_in_outcomes

    @property
    def usually_instant(self) -> bool:
        few_bases = self.bases is None or len(self.bases) <= INSTANT_BASES
        simple = self._allocation is None and not self.program.decisions.discrete
        return self.has_shortcut and few_bases and simple

    def solve(self, scenarios: Scenarios, instances: Instances | None = None) -> Solutions:
        """The best decision for each context, checked against every first-stage constraint.

        `instances` gives each context its places parameters, in place of this solver's.
        """
        if self._non_blocking and not (
            self.usually_instant and scenarios.values.size <= INSTANT_CELLS
        ):
            raise WouldBlockError
        if instances is not None and len(scenarios) < len(instances):
            scenarios = scenarios.take(np.zeros(len(instances), np.int64))
        count = len(scenarios)
        scenarios = self.projected(scenarios)
        if self._allocation:
            instances = instances or self._alike(count)
            return self._allocation.solve(scenarios, instances, self._time_limit)
        if instances is not None:
            solvers, rows = zip(*self._by_parameters(instances), strict=True)
            parts = [
                each.solve(scenarios.take(places))
                for each, places in zip(solvers, rows, strict=True)
            ]
            return Solutions.gather(parts, np.argsort(np.concatenate(rows)))
        if self.mean_suffices:
            scenarios = Scenarios.certain(scenarios.mean())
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
        )
        unsolved = np.isnan(costs) | self.first_stage.violations(solutions.decisions).any(axis=1)
        if unsolved.any():
            self._solve_in_general(scenarios, unsolved, solutions)
        return solutions

    def unlimited(self, scenarios: Scenarios, instances: Instances) -> Floats:
        """For orders: each one's best amount whatever the limits, to last until its next."""
        assert self._allocation is not None
        return self._allocation.unlimited(scenarios, instances)

    def costs(
        self, decisions: Floats, outcomes: Floats, instances: Instances | None = None
    ) -> Floats:
        """Each decision's total cost under its row of outcomes; infinite with no recourse."""
        if self._allocation:
            instances = instances or self._alike(len(decisions))
            return self._allocation.costs(decisions, outcomes, instances)
        if instances is not None:
            costs = np.empty(len(decisions))
            for solver, places in self._by_parameters(instances):
                costs[places] = solver.costs(decisions[places], outcomes[places])
            return costs
        if self._shortcut:
            decisions, outcomes = np.ascontiguousarray(decisions), np.ascontiguousarray(outcomes)
            costs = self._shortcut.costs(decisions, outcomes, self.first_stage.parameters)
        else:
            costs = np.full(len(decisions), np.nan)
        unpriced = np.flatnonzero(np.isnan(costs))
        if len(unpriced):
            costs[unpriced] = self._general().costs(decisions[unpriced], outcomes[unpriced])
        return costs

    def recourse(self, decision: Floats, outcome: Floats) -> Floats | None:
        """The best second stage after one decision and outcome, or None if none is feasible."""
        best = self._general().best_recourse(decision, outcome)
        return self.program.recourse.project(best.x[len(decision) :]) + 0.0 if best.solved else None

    def amounts(self, decisions: Floats, instances: Instances | None = None) -> Floats:
        """Decisions in the user's units."""
        parameters = self.first_stage.parameters if instances is None else instances.parameters
        return decisions * self.program.units_under(parameters) + 0.0

    def values(self, instances: Instances | None) -> dict[str, Floats]:
        """Each parameter by name: for each row, or once for all."""
        return (instances or self._alike(1)).values(self.program.parameters)

    def warm_up(self, scenarios: Scenarios, instances: Instances | None) -> None:
        if self._allocation:
            self.solve(scenarios, instances)
        elif self._shortcut:
            scenarios = self.projected(scenarios)
            decisions, _ = self._shortcut.solve(scenarios, self.first_stage)
            self._shortcut.costs(decisions, scenarios.mean(), self.first_stage.parameters)

    def infeasibility(
        self, scenarios: Scenarios, group: Instances | None = None
    ) -> InfeasibleError:
        """The error for one context, or one group of them, that `solve` found infeasible."""
        if self._allocation:
            return self._allocation.infeasibility(group or self._alike(1))
        values, _ = self.projected(scenarios).support(0)
        limits = self.first_stage if group is None else self.at(group.parameters[0]).first_stage
        return diagnosis.infeasibility(self.stages, limits, values)

    def _alike(self, count: int) -> Instances:
        return Instances(np.tile(self.first_stage.parameters, (count, 1)))

    def _by_parameters(self, instances: Instances) -> Iterator[tuple["Solver", Ints]]:
        """A solver for each distinct row of parameters, and the rows that have them."""
        first, inverse = distinct_rows(instances.parameters)
        alike = np.split(np.argsort(inverse, kind="stable"), np.bincount(inverse).cumsum()[:-1])
        for row, rows in zip(first, alike, strict=False):
            yield self.at(instances.parameters[row]), rows

    def projected(self, scenarios: Scenarios) -> Scenarios:
        """Scenarios within the outcomes' domains, in the one layout that is compiled for."""
        return Scenarios(
            np.ascontiguousarray(self.program.outcomes.project(scenarios.values), np.float64),
            np.ascontiguousarray(scenarios.weights, np.float64),
        )

    def _general(self) -> GeneralMethod:
        if self._non_blocking:
            raise WouldBlockError
        return GeneralMethod(
            self.stages,
            self.first_stage,
            self._risk,
            self.problem.infeasible_cost,
            self._time_limit,
            Search(self.problem.gap, self.program.lean_search),
        )

    def _solve_in_general(self, scenarios: Scenarios, contexts: Bools, into: Solutions) -> None:
        general = self._general()
        solved: dict[bytes, Solution] = {}
        for at in np.flatnonzero(contexts):
            values, weights = scenarios.support(int(at))
            key = values.tobytes() + weights.tobytes()
            if key not in solved:
                solved[key] = general.solve(values, weights)
            found = solved[key]
            into.decisions[at], into.expected_costs[at] = found.decision, found.expected_cost
            into.optimal[at], into.gaps[at] = found.optimal, found.gap
