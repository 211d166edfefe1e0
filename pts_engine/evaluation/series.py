"""The figures of a model of series, beside those of the rule that a planner would use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pts_engine.deciding.contexts import Routed
from pts_engine.evaluation.report import (
    Report,
    RuleFigures,
    StockFigures,
    Validation,
    amount,
    build_report,
    estimate,
    rounding_noise,
)
from pts_engine.evaluation.risk import Referee, with_realised
from pts_engine.evaluation.scoring import perfect_information, realise
from pts_engine.evaluation.stock import Simulation
from pts_engine.features.series.reader import SeriesRows
from pts_engine.policies.series.censoring import draw_above
from pts_engine.policies.series.library import RULE
from pts_engine.policies.series.paths import LinePolicy
from pts_engine.problems.replenishment import Replenishment
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.parallel import Runner

META = "meta_policy"


class Result(NamedTuple):
    costs: Floats
    """For a risk-averse problem, the risk scores."""
    stock: StockFigures | None = None
    realised: Floats | None = None
    """The costs behind the risk scores."""

    @classmethod
    def of_choices(cls, results: Sequence["Result"], chosen: Ints) -> "Result":
        """Each row's figures from the result that it chose."""
        picked = chosen, np.arange(len(chosen))
        costs, realised = np.array([(each.costs, each.realised) for each in results]).swapaxes(0, 1)
        return cls(costs[picked], realised=realised[picked])


def with_estimated_demand(rows: SeriesRows, referee: LinePolicy | None) -> SeriesRows:
    """Sold-out rows get a draw of what the demand may have been, the same for every policy."""
    sold_out = np.flatnonzero(rows.sold_out & ~np.isnan(rows.outcomes[:, 0]))
    if referee is None or not len(sold_out):
        return rows
    outcomes, sales = rows.outcomes.copy(), rows.outcomes[sold_out]
    lines = rows.lines[sold_out, : sales.shape[1]].reshape(-1, rows.width)
    draws = np.random.default_rng(0).random(sales.size)
    demand = draw_above(referee.quantiles(lines), sales.ravel(), draws).reshape(sales.shape)
    outcomes[sold_out] = np.round(demand) if (sales % 1 == 0).all() else demand
    return replace(rows, outcomes=outcomes)


@dataclass(frozen=True)
class Judge:
    """Realises the costs of policies on some rows, with limits shared and stock carried over."""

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
            return {name: Result(each.scores, realised=each.costs) for name, each in found}
        halves = [half for half in (list(policies.values())[at::2] for at in (0, 1)) if half]
        played = run((self._play, half) for half in halves)
        return {name: played[at % 2][at // 2] for at, name in enumerate(policies)}

    def order_up_to(self, cover: float) -> Result:
        assert self.simulation is not None
        (ledger,) = self.simulation.play([self.simulation.order_up_to(cover)])
        return Result(ledger.costs[self.counted], ledger.figures(self.simulation.counted))

    def report(
        self,
        results: Mapping[str, Result],
        names: Sequence[str],
        chosen: Ints,
        cover: float | None,
        validation: Validation,
        warnings: Sequence[str],
    ) -> Report:
        """`results` has the library, SAA, the meta-policy and, without a cover, the rule."""
        rows, meta = self.rows.take(self.counted), results[META]
        sold_out = int(rows.sold_out.sum())
        estimated = (
            f"{sold_out:,} of the {len(rows):,} rows were sold out. Their demand is estimated, so "
            "their costs are estimates too."
        )
        report = build_report(
            {name: results[name].costs for name in names},
            chosen[self.counted],
            meta=meta.costs,
            saa=results["saa"].costs,
            perfect=np.zeros(len(rows)) if cover else perfect_information(self.solver, rows),
            validation=validation,
            timing=rows.periods,
            risk_averse=self.solver.problem.aversion is not None,
            rows_left_out=rows.rows_left_out,
            warnings=[*warnings, *[estimated] * bool(sold_out)],
        )
        costs = {name: each.realised for name, each in results.items() if each.realised is not None}
        if risk := self.solver.problem.aversion:
            report = with_realised(report, risk, costs, costs[META], costs["saa"])
        plain = self.order_up_to(cover) if cover else results[RULE]
        rule = RuleFigures(
            name="order_up_to" if cover else "seasonal_mean",
            description=_description(cover),
            cost=estimate(plain.costs, rows.periods),
            saving=estimate(plain.costs - meta.costs, rows.periods),
            stock=plain.stock,
        )
        return report.model_copy(
            update={
                "summary": f"{report.summary} {_against(rule, rounding_noise(plain.costs))}",
                "rule": rule,
                "sold_out_rows": sold_out,
                "meta_policy": report.meta_policy.model_copy(update={"stock": meta.stock}),
                "policies": [
                    each.model_copy(update={"stock": results[each.name].stock})
                    for each in report.policies
                ],
            }
        )

    def _play(self, policies: Sequence[Routed]) -> list[Result]:
        assert self.simulation is not None
        ledgers = self.simulation.play([self.simulation.source(p, p.rows) for p in policies])
        counted = self.simulation.counted
        return [Result(each.costs[counted], each.figures(counted)) for each in ledgers]


def _description(cover: float | None) -> str:
    if cover is None:
        return "a recent seasonal mean with its errors"
    return f"ordering up to {cover:g} times the recent seasonal mean of the periods to cover"


def _against(rule: RuleFigures, noise: float) -> str:
    saving, start = rule.saving, f"Against {rule.description},"
    interval = f"95% interval {amount(saving.low)} to {amount(saving.high)}"
    if saving.low > noise:
        return f"{start} it saves {amount(saving.mean)} ({interval})."
    if saving.high < -noise:
        return f"{start} it loses {amount(-saving.mean)}."
    return f"{start} it makes no clear difference ({amount(saving.mean)}, {interval})."
