"""The figures of a model of series, beside those of the rule that a planner would use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pts_engine.evaluation.estimates import estimate, rounding_noise
from pts_engine.evaluation.report import Report, RuleFigures, StockFigures, Validation, build_report
from pts_engine.evaluation.results import OWN_DECISIONS, SIMPLE_RULE, Grouping, Results, results_of
from pts_engine.evaluation.risk import with_realised
from pts_engine.evaluation.scoring import Realised
from pts_engine.evaluation.stock import Ledger
from pts_engine.evaluation.tallies import tally
from pts_engine.features.series.reader import SeriesState
from pts_engine.problems.base import Risk
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.figures import amount

# Beside the policies, under names that none of them can have: the planner's rule, the decisions
# that were really made, and another model's.
META, PLAIN, GIVEN, OTHER = "meta_policy", " rule", " given", " other"


class Result(NamedTuple):
    realised: Realised
    holding: Floats | None = None
    """For replenishment, the part of each cost that is not for shortage."""

    @property
    def costs(self) -> Floats:
        """For a risk-averse problem, the risk scores."""
        return self.realised.scores

    @property
    def stock(self) -> StockFigures | None:
        if self.holding is None or self.realised.service is None:
            return None
        demand, served, left = self.realised.service.mean(axis=0)
        return StockFigures(
            holding_cost=self.holding.mean(),
            shortage_cost=(self.costs - self.holding).mean(),
            fill_rate=served / demand if demand else 1,
            mean_stock=left,
        )

    @classmethod
    def of_ledger(cls, ledger: Ledger, counted: Bools) -> Self:
        costs, service = ledger.costs[counted], [ledger.demand, ledger.served, ledger.left]
        realised = Realised(costs, costs, service=np.column_stack(service)[counted])
        return cls(realised, ledger.holding[counted])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        arrays = ((p.realised.costs, p.costs, p.realised.service, p.holding) for p in parts)
        costs, scores, service, holding = (
            None if own[0] is None else np.concatenate(own) for own in zip(*arrays, strict=True)
        )
        assert costs is not None and scores is not None  # noqa: PT018
        return cls(Realised(costs, scores, service=service), holding)


@dataclass(frozen=True)
class Scores:
    """Of the rows that count."""

    results: dict[str, Result]
    perfect: Floats
    chosen: Ints
    periods: Ints
    series: Ints
    sold_out: int
    left_out: int
    share: float = 1.0
    """Of each period's rows, if these are a sample."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        results = {n: Result.joined([p.results[n] for p in parts]) for n in parts[0].results}
        arrays = ((p.perfect, p.chosen, p.periods, p.series) for p in parts)
        perfect, chosen, periods, series = map(np.concatenate, zip(*arrays, strict=True))
        sold_out, left_out = sum(p.sold_out for p in parts), sum(p.left_out for p in parts)
        return cls(results, perfect, chosen, periods, series, sold_out, left_out)


def series_report(
    scores: Scores,
    state: SeriesState,
    names: Sequence[str],
    risk: Risk | None,
    cover: float | None,
    validation: Validation,
    warnings: Sequence[str],
) -> Report:
    """`names` are those of the library, and `state` names the series."""
    results, periods = scores.results, scores.periods
    meta, plain = results[META], results[PLAIN]
    estimated = (
        f"{scores.sold_out:,} of the {len(periods):,} rows were sold out. Their demand is "
        "estimated, so their costs are estimates too."
    )
    report = build_report(
        {name: results[name].costs for name in names},
        scores.chosen,
        meta=meta.costs,
        saa=results["saa"].costs,
        perfect=scores.perfect,
        validation=validation,
        timing=periods,
        risk_averse=risk is not None,
        rows_left_out=scores.left_out,
        warnings=[*warnings, *[estimated] * bool(scores.sold_out)],
    )
    costs = {name: each.realised.costs for name, each in results.items()}
    report = with_realised(report, risk, costs, costs[META], costs["saa"])
    rule = RuleFigures(
        name="order_up_to" if cover else "seasonal_mean",
        description=_description(cover),
        cost=estimate(plain.costs, periods),
        saving=estimate(plain.costs - meta.costs, periods),
        stock=plain.stock,
    )
    return report.model_copy(
        update={
            "summary": f"{report.summary} {_against(rule, rounding_noise(plain.costs))}",
            "rule": rule,
            "sold_out_rows": scores.sold_out,
            "results": _results(scores, state),
            "meta_policy": report.meta_policy.model_copy(update={"stock": meta.stock}),
            "policies": [
                each.model_copy(update={"stock": results[each.name].stock})
                for each in report.policies
            ],
        }
    )


def _results(scores: Scores, state: SeriesState) -> Results:
    own, layout, panel = scores.results[META].realised, state.featurizer.layout, state.panel
    baseline = scores.results.get(GIVEN, scores.results[PLAIN]).realised.costs
    periods, codes = np.unique(scores.periods, return_inverse=True)
    return results_of(
        tally(own.costs, baseline, own.service),
        (estimate(own.costs, scores.periods), estimate(baseline - own.costs, scores.periods)),
        OWN_DECISIONS if GIVEN in scores.results else SIMPLE_RULE,
        layout.period.name,
        Grouping(codes, [layout.period.text(each) for each in periods.tolist()]),
        {
            key.name: Grouping(panel.keys[scores.series, at], panel.labels[at])
            for at, key in enumerate(layout.keys)
        },
        scores.share,
    )


def _description(cover: float | None) -> str:
    if cover is None:
        return "a recent seasonal mean with its errors"
    return f"ordering up to {cover:g} times the recent seasonal mean of the periods to cover"


def _against(rule: RuleFigures, noise: float) -> str:
    saving, start = rule.saving, f"Against {rule.description} ({SIMPLE_RULE}),"
    interval = f"95% interval {amount(saving.low)} to {amount(saving.high)}"
    if saving.low > noise:
        return f"{start} it saves {amount(saving.mean)} ({interval})."
    if saving.high < -noise:
        return f"{start} it loses {amount(-saving.mean)}."
    return f"{start} it makes no clear difference ({amount(saving.mean)}, {interval})."
