"""Builds the report of a training run or a backtest from its ledgers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pts_engine.evaluation.estimates import Estimate, estimate, rounding_noise
from pts_engine.evaluation.ledger import Ledger, StockEntries
from pts_engine.evaluation.report import (
    PolicyFigures,
    RealisedFigures,
    Report,
    RuleFigures,
    StockFigures,
    Validation,
)
from pts_engine.evaluation.results import (
    ALL_HISTORY,
    OWN_DECISIONS,
    OWN_RULE,
    SIMPLE_RULE,
    price_warnings,
    results_of,
    sold_out_warnings,
)
from pts_engine.evaluation.simulation import counted_rows
from pts_engine.evaluation.tallies import tally
from pts_engine.features.reader import Reader
from pts_engine.policies.protocol import Forecaster
from pts_engine.policies.series.planners_rule import StockRule
from pts_engine.problems.base import Risk
from pts_engine.rows import Rows
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.figures import amount

# The ledgers beside the policies', under names that no policy can have: the vote, the planner's
# rule, the decisions that were really made, another model's, and the user's own rule.
META, RULE, GIVEN, OTHER, OWN = " vote", " rule", " given", " other", " own rule"
SAA = "SAA, which plans from all history alike"


@dataclass(frozen=True)
class Trial:
    """Several ways of deciding, tried on the same rows."""

    rows: Rows
    ledgers: dict[str, Ledger]
    perfect: Floats
    chosen: Ints
    """The vote's choice for each row, as a place among the report's policies."""
    warming_up: Bools

    @staticmethod
    def joined(parts: Sequence["Trial"]) -> "Trial":
        ledgers = {n: Ledger.joined([p.ledgers[n] for p in parts]) for n in parts[0].ledgers}
        arrays = zip(*((p.perfect, p.chosen, p.warming_up) for p in parts), strict=True)
        perfect, chosen, warming_up = map(np.concatenate, arrays)
        return Trial(Rows.joined([p.rows for p in parts]), ledgers, perfect, chosen, warming_up)

    def counted(self) -> "Trial":
        kept = counted_rows(self.rows, self.warming_up)
        ledgers = {name: each.take(kept) for name, each in self.ledgers.items()}
        arrays = self.perfect[kept], self.chosen[kept], self.warming_up[kept]
        return Trial(self.rows.take(kept), ledgers, *arrays)


def build_report(
    trial: Trial,
    names: Sequence[str],
    rule: Forecaster | None,
    reader: Reader,
    validation: Validation,
    warnings: Sequence[str],
    share: float = 1.0,
) -> Report:
    """`names` are the policies to show, and `reader` names the rows. Of a sample, `share` is the
    part of each period's rows that it has."""
    trial = trial.counted()
    rows, ledgers, risk = trial.rows, trial.ledgers, trial.rows.problem.aversion
    timing, meta, saa = rows.timing, ledgers[META], ledgers["saa"].scores
    best = min(names, key=lambda name: ledgers[name].scores.mean())
    gap, noise = float((saa - trial.perfect).mean()), rounding_noise(saa)

    def figures(name: str, ledger: Ledger, selected: float) -> PolicyFigures:
        return PolicyFigures(
            name=name,
            cost=estimate(ledger.scores, timing),
            gap_closed=(saa - ledger.scores).mean() / gap if gap > noise else None,
            selected=selected,
            difference_from_best=estimate(ledger.scores - ledgers[best].scores, timing),
            stock=stock_figures(ledger),
            realised=_realised_figures(ledger, risk),
        )

    meta_policy, saving = figures("meta_policy", meta, 1), estimate(saa - meta.scores, timing)
    saa_realised = _realised_figures(ledgers["saa"], risk)
    rule_figures = _rule_figures(rule, trial) if rule else None
    sentences = [
        f"{_saving_clause(saving, noise, risk is not None)}; "
        f"{_selection_clause(meta_policy.difference_from_best, noise, best, len(names))}.",
        _risk_sentence(meta_policy.realised, saa_realised),
        _rule_sentence(rule_figures, rounding_noise(ledgers[RULE].scores))
        if rule_figures
        else None,
    ]
    # Results are in money, so for a risk-averse problem they are of costs and not of scores.
    baselines = {GIVEN: OWN_DECISIONS, OWN: OWN_RULE, RULE: SIMPLE_RULE, "saa": ALL_HISTORY}
    against, baseline = next(
        (words, ledgers[n].costs) for n, words in baselines.items() if n in ledgers
    )
    means = estimate(meta.costs, timing), estimate(baseline - meta.costs, timing)
    tallies = tally(meta.costs, baseline, meta.service)
    sold_out = 0 if rows.sold_out is None else int(rows.sold_out.sum())
    return Report(
        summary=" ".join(filter(None, sentences)),
        measure="risk_adjusted_cost" if risk else "cost",
        validation=validation,
        rows=len(rows),
        rows_left_out=rows.left_out,
        meta_policy=meta_policy,
        policies=[
            figures(n, ledgers[n], (trial.chosen == at).mean()) for at, n in enumerate(names)
        ],
        best_policy=best,
        saving=saving,
        saa_cost=saa.mean(),
        perfect_information_cost=trial.perfect.mean(),
        warnings=[
            *warnings,
            *sold_out_warnings(sold_out, len(rows)),
            *price_warnings("fill_rate" in rows.problem.parameter_list()),
        ],
        rule=rule_figures,
        sold_out_rows=sold_out,
        saa_realised=saa_realised,
        results=results_of(tallies, means, against, reader.breakdown(rows), share),
    )


def stock_figures(ledger: Ledger) -> StockFigures | None:
    if ledger.stock is None or ledger.service is None or not len(ledger.costs):
        return None
    (demand, served, left), means = (
        ledger.service.mean(axis=0),
        StockEntries._make(ledger.stock.mean(axis=0)),
    )
    return StockFigures(
        **{n: v for n, v in means._asdict().items() if n in StockFigures.model_fields},
        fill_rate=served / demand if demand else 1,
        mean_stock=left,
        stock_value=float(means.value) if means.value else None,
    )


def _realised_figures(ledger: Ledger, risk: Risk | None) -> RealisedFigures | None:
    if risk is None:
        return None
    threshold = np.quantile(ledger.costs, risk.cvar, method="inverted_cdf")
    excess = np.maximum(ledger.costs - threshold, 0).mean() / (1 - risk.cvar)
    return RealisedFigures(mean=ledger.costs.mean(), cvar=threshold + excess)


def _rule_figures(rule: Forecaster, trial: Trial) -> RuleFigures:
    ledger, timing = trial.ledgers[RULE], trial.rows.timing
    played = rule.description if isinstance(rule, StockRule) else None
    return RuleFigures(
        name="order_up_to" if played else "seasonal_mean",
        description=played or "a recent seasonal mean with its errors",
        cost=estimate(ledger.scores, timing),
        saving=estimate(ledger.scores - trial.ledgers[META].scores, timing),
        stock=stock_figures(ledger),
    )


def _risk_sentence(meta: RealisedFigures | None, saa: RealisedFigures | None) -> str | None:
    if not (meta and saa):
        return None
    return (
        f"Over all rows, its costs have a mean of {amount(meta.mean)} and a CVaR of "
        f"{amount(meta.cvar)}, and SAA's {amount(saa.mean)} and {amount(saa.cvar)}."
    )


def _rule_sentence(rule: RuleFigures, noise: float) -> str:
    saving, start = rule.saving, f"Against {rule.description} ({SIMPLE_RULE}),"
    interval = f"95% interval {amount(saving.low)} to {amount(saving.high)}"
    if saving.low > noise:
        return f"{start} it saves {amount(saving.mean)} ({interval})."
    if saving.high < -noise:
        return f"{start} it loses {amount(-saving.mean)}."
    return f"{start} it makes no clear difference ({amount(saving.mean)}, {interval})."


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
