"""What policies' decisions cost on rows of series, with limits shared and stock carried over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pts_engine.deciding.contexts import Routed
from pts_engine.evaluation.risk import Referee
from pts_engine.evaluation.scoring import perfect_information, realise, realise_given
from pts_engine.evaluation.series_report import PLAIN, Result, Scores
from pts_engine.evaluation.stock import Simulation
from pts_engine.features.series.reader import SeriesRows
from pts_engine.policies.series.censoring import draw_above
from pts_engine.policies.series.library import RULE
from pts_engine.policies.series.paths import SERIES, LinePolicy
from pts_engine.problems.replenishment import Replenishment
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.hashing import uniform
from pts_engine.support.parallel import Runner


def with_estimated_demand(rows: SeriesRows, referee: LinePolicy | None) -> SeriesRows:
    """Sold-out rows get a draw of what the demand may have been, the same for every policy."""
    sold_out = np.flatnonzero(rows.sold_out & ~np.isnan(rows.outcomes[:, 0]))
    if referee is None or not len(sold_out):
        return rows
    outcomes, sales = rows.outcomes.copy(), rows.outcomes[sold_out]
    lines = rows.lines[sold_out, : sales.shape[1]].reshape(-1, rows.width)
    draws = demand_draws(lines, rows.periods[sold_out].repeat(sales.shape[1]))
    demand = estimated_demand(referee.quantiles(lines), sales.ravel(), draws)
    outcomes[sold_out] = demand.reshape(sales.shape)
    return replace(rows, outcomes=outcomes)


def demand_draws(lines: Floats, periods: Ints) -> Floats:
    """They follow from the series and the period, so recorded decisions meet the same demand."""
    return uniform(lines[:, SERIES].astype(np.int64), periods)


def estimated_demand(quantiles: Floats, sales: Floats, draws: Floats) -> Floats:
    demand = draw_above(quantiles, sales, draws)
    return np.where((quantiles % 1 == 0).all(axis=1) & (sales % 1 == 0), np.round(demand), demand)


@dataclass(frozen=True)
class Judge:
    solver: Solver
    rows: SeriesRows
    simulation: Simulation | None
    risk_referee: Referee | None = None

    @classmethod
    def of(cls, solver: Solver, rows: SeriesRows) -> "Judge":
        problem = solver.problem
        return cls(
            solver, rows, Simulation(problem, rows) if isinstance(problem, Replenishment) else None
        )

    def refereed_by(self, policies: Mapping[str, Routed]) -> "Judge":
        """For a risk-averse problem, the best forecaster among them sets all thresholds."""
        rows = replace(self.rows, features=policies["saa"].rows)
        return replace(self, risk_referee=Referee.among(policies, self.solver, rows))

    @property
    def counted(self) -> Ints:
        return (
            np.flatnonzero(self.simulation.counted)
            if self.simulation
            else np.arange(len(self.rows))
        )

    def results(self, policies: Mapping[str, Routed], run: Runner) -> dict[str, Result]:
        if self.simulation is None:
            solver, referee = self.solver, self.risk_referee
            calls = (
                (realise, name, each, solver, replace(self.rows, features=each.rows), referee)
                for name, each in policies.items()
            )
            found = zip(policies, run(calls), strict=True)
            return {name: Result(each) for name, each in found}
        halves = [half for half in (list(policies.values())[at::2] for at in (0, 1)) if half]
        played = run((self._play, half) for half in halves)
        return {name: played[at % 2][at // 2] for at, name in enumerate(policies)}

    def order_up_to(self, cover: float) -> Result:
        assert self.simulation is not None
        (ledger,) = self.simulation.play([self.simulation.order_up_to(cover)])
        return Result.of_ledger(ledger, self.simulation.counted)

    def given(self, amounts: Floats) -> Result:
        """Of the decisions that were really made."""
        if self.simulation is None:
            return Result(realise_given(self.solver, self.rows, amounts, self.risk_referee))
        (ledger,) = self.simulation.play([], amounts[:, 0])
        return Result.of_ledger(ledger, self.simulation.counted)

    def scores(self, results: Mapping[str, Result], chosen: Ints, cover: float | None) -> Scores:
        """`results` has the library, SAA, the meta-policy and, without a cover, the rule."""
        rows = self.rows.take(self.counted)
        return Scores(
            {**results, PLAIN: self.order_up_to(cover) if cover else results[RULE]},
            np.zeros(len(rows)) if cover else perfect_information(self.solver, rows),
            chosen[self.counted],
            rows.periods,
            rows.series[:, 0],
            int(rows.sold_out.sum()),
            rows.rows_left_out,
        )

    def _play(self, policies: Sequence[Routed]) -> list[Result]:
        assert self.simulation is not None
        ledgers = self.simulation.play([self.simulation.source(p, p.rows) for p in policies])
        return [Result.of_ledger(each, self.simulation.counted) for each in ledgers]
