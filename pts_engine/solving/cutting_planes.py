"""The shortcut for any problem with continuous, fixed recourse and few optimal bases.

The pool of bases is learned in training and then never changes. A case that needs more extends a
copy of its own, so that no answer depends on earlier ones, even where optima tie.
"""

from typing import Self

import numpy as np

from pts_engine.problems.base import BaseProblem, Risk
from pts_engine.problems.program import Program
from pts_engine.scenarios import Scenarios
from pts_engine.solving import kelley
from pts_engine.solving.bases import Bases, Factored, FixedRecourse
from pts_engine.solving.first_stage import FirstStage
from pts_engine.solving.stages import Stages
from pts_engine.support.arrays import Floats

# Beyond these sizes the extensive form is the faster.
MAX_DECISIONS = 16
MAX_ROWS = 60
MAX_RECOURSE = 1000
MAX_PLANE_SIZE = 4000
# Pricing a scenario may try every basis, so a larger pool no longer saves time.
MAX_BASES = 600
# Each new basis takes a solve by HiGHS. A context that needs more goes to the extensive form.
MAX_NEW_BASES_PER_SOLVE = 25
# Trial solves that fill the pool in training, so that requests rarely have to. Where many stay
# unproven, more of them would only cost time.
SAMPLES, MAX_FAILED_SAMPLES = 300, 40


def recourse_symbols(program: Program) -> np.ndarray:
    """The outcomes and parameters in the recourse variables' coefficients."""
    columns = program.columns[program.term_entries]
    products = program.products[
        (columns >= len(program.decisions)) & (columns < program.constant_column)
    ]
    return np.unique(program.factors[products][program.powers[products] != 0])


class CuttingPlanes:
    def __init__(self, stages: Stages, risk: Risk | None, bases: Bases) -> None:
        program = self._program = stages.program
        self._defaults = program.parameter_values()
        self._fixed_parameters = recourse_symbols(program) - len(program.outcomes)
        self._recourse = FixedRecourse(stages, self._defaults)
        self._risk = (float(risk.cvar), float(risk.weight)) if risk else (0.0, 0.0)
        self._sides, self._first_stage_cost = _linking_tensors(stages)
        self.bases = bases
        self._pool = self._pool_of(self._recourse.factor(bases))

    @staticmethod
    def accepts(problem: BaseProblem, stages: Stages) -> bool:
        """A small continuous recourse, whose coefficients are the same in every row."""
        program, tied = stages.program, problem.tied_parameters()
        varies = np.array([True] * len(program.outcomes) + [n in tied for n in program.parameters])
        return (
            0 < len(program.recourse) <= MAX_RECOURSE
            and len(program.factors) * (len(program.decisions) + 1) <= MAX_PLANE_SIZE
            and not program.recourse.discrete
            and 0 < len(stages.second) <= MAX_ROWS
            and not varies[recourse_symbols(program)].any()
        )

    @classmethod
    def learn(
        cls,
        stages: Stages,
        risk: Risk | None,
        limits: FirstStage,
        decision: Floats,
        outcomes: Floats,
    ) -> Self | None:
        """Collect the bases that solves on these outcomes need. None if they are too many.

        `decision` must have a feasible recourse under the first row of `outcomes`.
        """
        entries = stages.program.entries(outcomes[:1], limits.parameters)
        used = stages.second.dense(entries, len(decision))[0] @ decision
        sides = -stages.second.constants(entries)[0] - used
        first = FixedRecourse(stages, limits.parameters).optimal_basis(sides)
        if first is None:
            return None
        planes, random = cls(stages, risk, first), np.random.default_rng(0)
        failures = 0
        # With many decisions only `costs` is used, and it finds the bases that it needs itself.
        for sample in range(SAMPLES if len(decision) <= MAX_DECISIONS else 0):
            # Scenarios that lie close together lead to other bases than those that lie far apart.
            picked = outcomes[random.integers(len(outcomes), size=(1, 3, 8, 20)[sample % 4])]
            picked = picked[0] + (picked - picked[0]) * random.choice([1, 0.1])
            scenarios = Scenarios.equally_likely(picked[None])
            _, cost, planes._pool, found = planes._solve_one(
                scenarios, limits, MAX_BASES - len(planes.bases)
            )
            planes.bases = sum(found, planes.bases)
            if len(planes.bases) >= MAX_BASES:
                return None
            failures += bool(np.isnan(cost))
            if failures > MAX_FAILED_SAMPLES:
                break
        return planes

    def solve(self, scenarios: Scenarios, limits: FirstStage) -> tuple[Floats, Floats]:
        if not self._valid_for(limits.parameters) or len(self._program.decisions) > MAX_DECISIONS:
            count = len(scenarios)
            return np.zeros((count, len(self._program.decisions))), np.full(count, np.nan)
        decisions, costs, uncovered = self._minimise(self._pool, scenarios, limits)
        for context in np.flatnonzero(np.isfinite(uncovered).all(axis=1)):
            alone = Scenarios(scenarios.values[[context]], scenarios.weights[[context]])
            decisions[context], costs[context], *_ = self._solve_one(
                alone, limits, MAX_NEW_BASES_PER_SOLVE
            )
        return decisions, _finite(costs)

    def costs(self, decisions: Floats, outcomes: Floats, parameters: Floats) -> Floats:
        if not self._valid_for(parameters):
            return np.full(len(decisions), np.nan)
        totals, sides = kelley.price_all(self._pool, decisions, outcomes, parameters)
        unpriced = np.flatnonzero(np.isnan(totals) & np.isfinite(sides).all(axis=1))
        for _ in range(MAX_BASES):
            if not len(unpriced):
                break
            if basis := self._recourse.optimal_basis(sides[unpriced[0]]):
                alone = self._pool_of(self._recourse.factor(basis))
                totals[unpriced], _ = kelley.price_all(
                    alone, decisions[unpriced], outcomes[unpriced], parameters
                )
            unpriced = unpriced[1:][np.isnan(totals[unpriced[1:]])]
        return _finite(totals)

    def _valid_for(self, parameters: Floats) -> bool:
        """The bases hold only while the recourse variables' coefficients keep their values."""
        fixed = self._fixed_parameters
        return not len(fixed) or bool((parameters[fixed] == self._defaults[fixed]).all())

    def _minimise(
        self, pool: kelley.BasisPool, scenarios: Scenarios, limits: FirstStage
    ) -> tuple[Floats, Floats, Floats]:
        domains = self._program.decisions
        region = kelley.Region(domains.lower, domains.upper, domains.integer, limits.half_spaces)
        return kelley.solve_all(
            pool, region, scenarios.values, scenarios.weights, limits.parameters, *self._risk
        )

    def _solve_one(
        self, scenarios: Scenarios, limits: FirstStage, most: int
    ) -> tuple[Floats, float, kelley.BasisPool, list[Bases]]:
        """Solve one context, adding bases until the answer is proven or `most` are added.

        Returns the decision, its cost, the extended pool, and the new bases.
        """
        pool = self._pool
        found: list[Bases] = []
        while True:
            decisions, costs, uncovered = self._minimise(pool, scenarios, limits)
            wanted = np.isfinite(uncovered).all() and len(found) < most
            basis = self._recourse.optimal_basis(uncovered[0]) if wanted else None
            if basis is None or (found and (basis.basic == found[-1].basic).all()):
                return decisions[0], costs[0], pool, found
            found.append(basis)
            parts = zip(pool.bases, self._recourse.factor(basis), strict=True)
            pool = self._pool_of(Factored(*map(np.concatenate, parts)))

    def _pool_of(self, bases: Factored) -> kelley.BasisPool:
        program = self._program
        planes = self._first_stage_cost + np.einsum("kr,prx->kpx", bases.duals, self._sides)
        planes[:, np.flatnonzero(~program.powers.any(axis=1))[0], -1] += bases.offsets
        return kelley.BasisPool(
            program.factors, program.powers, self._sides, np.ascontiguousarray(planes), bases
        )


def _finite(costs: Floats) -> Floats:
    """An infinite cost here is a division by zero, which the general method reports."""
    return np.where(np.isinf(costs), np.nan, costs)


def _linking_tensors(stages: Stages) -> tuple[Floats, Floats]:
    """Per product: the second stage's right-hand side, and the cost outside the recourse."""
    program, size = stages.program, len(stages.program.decisions)
    by_product = np.zeros((len(program.factors), len(program.rows)))
    np.add.at(by_product, (program.products, program.term_entries), program.coefficients)
    second, objective = (
        np.dstack([block.dense(by_product, size), block.constants(by_product)])
        for block in (stages.second, stages.objective)
    )
    return np.ascontiguousarray(-second), objective[:, 0]
