"""How well each policy and the meta-policy do on rows that they never saw."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from pts_engine.evaluation.estimates import Estimate, Figures, estimate, rounding_noise
from pts_engine.evaluation.results import Results
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.figures import amount
from pts_engine.support.uncertainty import Timing

Validation = Literal["random_folds", "forward_in_time", "backtest"]

SAA = "SAA, which plans from all history alike"


class StockFigures(Figures):
    """From playing the periods through, with stock carried over. Means per series and period."""

    holding_cost: float
    shortage_cost: float
    fill_rate: float
    """The share of demand that was served from stock in its own period."""
    mean_stock: float
    """What is left at the end of a period."""


class RuleFigures(Figures):
    """The rule that a planner would use."""

    name: Literal["seasonal_mean", "order_up_to"]
    description: str
    cost: Estimate
    saving: Estimate
    """Its cost less the meta-policy's, row by row."""
    stock: StockFigures | None = None


class RealisedFigures(Figures):
    """Of the costs that really came, over all the rows together."""

    mean: float
    cvar: float
    """At the problem's level."""


class Sampling(Figures):
    """What was left out of a cost table that would have taken too long."""

    rows: int
    held_out_rows: int
    """Those that `rows` were drawn from, at random."""
    dropped: dict[str, int]
    """The policies that left the race, each with the rows that it was tried on. The vote never
    picks them, and they have no figures."""


class PolicyFigures(Figures):
    name: str
    cost: Estimate
    gap_closed: float | None
    """The share of the gap from SAA to perfect information that it closes; null with no gap."""
    selected: float
    """The share of rows for which the vote chose it."""
    difference_from_best: Estimate
    """Its cost less the best single policy's, row by row."""
    stock: StockFigures | None = None
    """For replenishment."""
    realised: RealisedFigures | None = None
    """For a risk-averse problem."""


class Report(Figures):
    summary: str
    measure: Literal["cost", "risk_adjusted_cost"]
    validation: Validation
    rows: int
    """The rows that the figures come from."""
    rows_left_out: int
    """Rows with a missing outcome."""
    meta_policy: PolicyFigures
    policies: list[PolicyFigures]
    best_policy: str
    saving: Estimate
    """SAA's cost less the meta-policy's, row by row."""
    saa_cost: float
    perfect_information_cost: float
    warnings: list[str]
    rule: RuleFigures | None = None
    """For series."""
    sold_out_rows: int = 0
    """Those whose demand, and so whose cost, is an estimate."""
    saa_realised: RealisedFigures | None = None
    """For a risk-averse problem."""
    sampling: Sampling | None = None
    """Only if rows were sampled or policies dropped."""
    results: Results | None = None
    """The same rows as a planner reads them. Models of release 0.1.0 have none."""


def build_report(
    costs: Mapping[str, Floats],
    chosen: Ints,
    *,
    saa: Floats,
    perfect: Floats,
    validation: Validation,
    timing: Timing,
    risk_averse: bool,
    rows_left_out: int,
    warnings: Sequence[str],
    meta: Floats | None = None,
) -> Report:
    """`chosen` is the meta-policy's choice for each row, as an index into `costs`.

    `meta` has its costs, where the choices bear on each other through limits or stock.
    """
    table = np.column_stack(list(costs.values()))
    meta = table[np.arange(len(table)), chosen] if meta is None else meta
    best = list(costs)[table.mean(axis=0).argmin()]
    gap = float((saa - perfect).mean())

    def figures(name: str, own: Floats, selected: float) -> PolicyFigures:
        return PolicyFigures(
            name=name,
            cost=estimate(own, timing),
            gap_closed=(saa - own).mean() / gap if gap > rounding_noise(saa) else None,
            selected=selected,
            difference_from_best=estimate(own - costs[best], timing),
        )

    meta_policy, saving = figures("meta_policy", meta, 1), estimate(saa - meta, timing)
    saves = _saving_clause(saving, rounding_noise(saa), risk_averse)
    selects = _selection_clause(
        meta_policy.difference_from_best, rounding_noise(saa), best, len(costs)
    )
    return Report(
        summary=f"{saves}; {selects}.",
        measure="risk_adjusted_cost" if risk_averse else "cost",
        validation=validation,
        rows=len(table),
        rows_left_out=rows_left_out,
        meta_policy=meta_policy,
        policies=[figures(n, costs[n], (chosen == at).mean()) for at, n in enumerate(costs)],
        best_policy=best,
        saving=saving,
        saa_cost=saa.mean(),
        perfect_information_cost=perfect.mean(),
        warnings=list(warnings),
    )


def with_unmeasured_gain(report: Report) -> Report:
    """For a model that tied with SAA on held-out rows, and differs now that it has all rows."""
    said = (
        "The model has learned something that only its latest or rarest rows show, such as a "
        "launch. It decides differently from planning from all history alike, but no rows are "
        "left to measure the gain on. Backtest it on later rows."
    )
    results = report.results and report.results.model_copy(update={"summary": said})
    return report.model_copy(update={"summary": said, "results": results})


def _saving_clause(saving: Estimate, noise: float, risk_averse: bool) -> str:
    unit = "in risk-adjusted cost per decision" if risk_averse else "per decision"
    interval = f"95% interval {amount(saving.low)} to {amount(saving.high)}"
    if saving.low > noise:
        return f"The model saves {amount(saving.mean)} {unit} against {SAA} ({interval})"
    if saving.high < -noise:
        return f"The model loses {amount(-saving.mean)} {unit} against {SAA}"
    if max(abs(saving.low), abs(saving.high)) <= noise:
        return f"The model costs the same as {SAA}, on these rows"
    return f"The model shows no clear gain over {SAA} ({amount(saving.mean)} {unit}, {interval})"


def _selection_clause(difference: Estimate, noise: float, best: str, policies: int) -> str:
    if policies == 1:
        return f"with {best} alone there was nothing to select"
    if difference.high < -noise:
        return (
            f"selection helped, by {amount(-difference.mean)} over the best single policy, {best}"
        )
    if difference.low > noise:
        return (
            f"selection did worse than the best single policy, {best}, by {amount(difference.mean)}"
        )
    return f"selection made no clear difference from the best single policy, {best}"
