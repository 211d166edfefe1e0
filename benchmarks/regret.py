"""Expected profit lost against the true optimal policy, on the paper's generators."""

from functools import cache

import numpy as np
import pandas as pd

from pts_engine import MetaPolicy, Scenarios
from pts_engine.generators.paper import benchmark, draw_days
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats

CONTEXTS = 1000
SCORING_DRAWS = 300
ORACLE_DRAWS = 2000
SEED = 20_260_101  # Far from the training sets' seeds, which count up from zero.


class Yardstick:
    """Fixed contexts, draws of their outcomes, and what the best decisions cost on those."""

    def __init__(
        self, name: str, contexts: int = CONTEXTS, oracle_draws: int = ORACLE_DRAWS
    ) -> None:
        self._benchmark = benchmark(name)
        self._random = np.random.default_rng(SEED)
        self.days = draw_days(contexts, self._random)
        self.segments = self._benchmark.segments(self.days)
        self._outcomes = self._draw(SCORING_DRAWS)
        problem = self._benchmark.problem
        self._solver = Solver(problem, problem.compile()).prepared_for(self._outcomes[:, 0])
        truth = Scenarios.equally_likely(self._draw(oracle_draws))
        self.least_costs = self._expected_costs(self._solver.solve(truth).decisions)

    def costs(self, model: MetaPolicy, policy: str | None = None) -> Floats:
        """The expected cost of the model's decision, by context."""
        answers = model.prescribe_many(self.days, policy=policy)
        return self._expected_costs(pd.DataFrame([a.decision for a in answers]).to_numpy())

    def regret(self, model: MetaPolicy, policy: str | None = None) -> float:
        return float((self.costs(model, policy) - self.least_costs).mean())

    def _draw(self, count: int) -> Floats:
        days = self.days.loc[self.days.index.repeat(count)]
        return self._benchmark.demand(days, self._random).reshape(len(self.days), count, -1)

    def _expected_costs(self, decisions: Floats) -> Floats:
        outcomes = self._outcomes.reshape(-1, self._outcomes.shape[2])
        costs = self._solver.costs(np.repeat(decisions, SCORING_DRAWS, axis=0), outcomes)
        return np.asarray(costs.reshape(len(decisions), SCORING_DRAWS).mean(axis=1))


@cache
def yardstick(name: str) -> Yardstick:
    return Yardstick(name)
