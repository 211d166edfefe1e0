"""Scores risk-averse decisions one row at a time, as the cost table needs.

Rockafellar and Uryasev's loss averages to a decision's mean-CVaR objective if its threshold is the
decision's true value at risk, and to more otherwise. So it also rewards a good threshold. If each
policy set its own, a better forecast would pass for a better decision. One referee sets them all.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from pts_engine.evaluation.forecasts import rank_by_forecast
from pts_engine.evaluation.report import RealisedFigures, Report
from pts_engine.features.observations import Observations
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.policies.thinning import thin_scenarios
from pts_engine.problems.base import Risk
from pts_engine.problems.parameters import take_instances
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.figures import amount

# The most scenarios that a decision is priced on: where that is arithmetic, and where it is solves.
MOST_SCENARIOS, MOST_SOLVED = 100, 20
CHUNK_ROWS = 64


@dataclass(frozen=True)
class Referee:
    """The policy whose scenarios give every decision its threshold, and its view of some rows."""

    policy: FittedPolicy
    features: Floats

    @classmethod
    def among(
        cls, policies: Mapping[str, FittedPolicy], solver: Solver, rows: Observations
    ) -> Self | None:
        """The best forecaster of these rows; or none, if the problem has no risk."""
        if solver.problem.aversion is None:
            return None
        best = rank_by_forecast([(policies, rows.features, rows.outcomes)])[0]
        return cls(policies[best], rows.features)

    def take(self, rows: Ints) -> Self:
        return type(self)(self.policy, self.features[rows])

    def scores(
        self, solver: Solver, rows: Observations, decisions: Floats, costs: Floats
    ) -> Floats:
        """Each row's loss, given its decision and what that really cost."""
        risk = solver.problem.aversion
        assert risk is not None
        chunks = np.array_split(np.arange(len(rows)), len(rows) // CHUNK_ROWS + 1)
        thresholds = np.concatenate(
            [self._thresholds(solver, rows, decisions, own, risk) for own in chunks]
        )
        # A decision that fails in all of the referee's scenarios has no value at risk.
        thresholds = np.where(np.isfinite(thresholds), thresholds, costs)
        tail = thresholds + np.maximum(costs - thresholds, 0) / (1 - risk.cvar)
        return (1 - risk.weight) * costs + risk.weight * tail

    def _thresholds(
        self, solver: Solver, rows: Observations, decisions: Floats, own: Ints, risk: Risk
    ) -> Floats:
        most = MOST_SCENARIOS if solver.has_shortcut or solver.stages.single else MOST_SOLVED
        scenarios = thin_scenarios(self.policy.scenarios(self.features[own]), most)
        scenarios = scenarios.take(np.arange(len(own)) % len(scenarios))
        weights = scenarios.weights[:, :, 0]
        used, costs = weights > 0, np.full(weights.shape, np.inf)
        owners = own[used.nonzero()[0]]
        costs[used] = solver.costs(
            decisions[owners],
            solver.program.outcomes.project(scenarios.values[used]),
            take_instances(rows.instances, owners),
        )
        if solver.problem.infeasible_cost is not None:
            costs[np.isinf(costs)] = solver.problem.infeasible_cost
        return _values_at_risk(costs, weights * np.isfinite(costs), risk.cvar)


def _values_at_risk(costs: Floats, weights: Floats, level: float) -> Floats:
    """For each row, the least cost that the given share of its weight does not exceed."""
    ranked = np.argsort(costs, axis=1)
    reached = np.take_along_axis(weights, ranked, axis=1).cumsum(axis=1)
    places = (reached < (level - 1e-12) * reached[:, -1:]).sum(axis=1)
    rows = np.arange(len(costs))
    return np.asarray(costs[rows, ranked[rows, places]])


def with_realised(
    report: Report, risk: Risk | None, costs: Mapping[str, Floats], meta: Floats, saa: Floats
) -> Report:
    """A report of risk scores, with the mean and the CVaR of the costs that really came."""
    if risk is None:
        return report

    def figures(own: Floats) -> RealisedFigures:
        threshold = np.quantile(own, risk.cvar, method="inverted_cdf")
        excess = np.maximum(own - threshold, 0).mean() / (1 - risk.cvar)
        return RealisedFigures(mean=own.mean(), cvar=threshold + excess)

    own, plain = figures(meta), figures(saa)
    said = (
        f"Over all rows, its costs have a mean of {amount(own.mean)} and a CVaR of "
        f"{amount(own.cvar)}, and SAA's {amount(plain.mean)} and {amount(plain.cvar)}."
    )
    return report.model_copy(
        update={
            "summary": f"{report.summary} {said}",
            "meta_policy": report.meta_policy.model_copy(update={"realised": own}),
            "policies": [
                each.model_copy(update={"realised": figures(costs[each.name])})
                for each in report.policies
            ],
            "saa_realised": plain,
        }
    )
