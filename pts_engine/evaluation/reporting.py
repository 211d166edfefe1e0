"""Builds the report of a training run or a backtest from its ledgers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pts_engine.evaluation.coverage import coverage_figures
from pts_engine.evaluation.estimates import estimate, rounding_noise
from pts_engine.evaluation.ledger import Ledger, StockEntries
from pts_engine.evaluation.report import (
    PolicyFigures,
    RealisedFigures,
    Report,
    RuleFigures,
    StockFigures,
    Validation,
    Win,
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
from pts_engine.evaluation.summary import summary
from pts_engine.evaluation.tallies import tally
from pts_engine.evaluation.wins import wins
from pts_engine.features.reader import Reader
from pts_engine.features.segments import segments
from pts_engine.policies.protocol import Forecaster
from pts_engine.policies.series.planners_rule import StockRule
from pts_engine.problems.base import Risk
from pts_engine.rows import Rows
from pts_engine.support.arrays import Bools, Floats, Ints

# The ledgers beside the policies', under names that no policy can have: the vote, the planner's
# rule, the decisions that were really made, another model's, and the user's own rule.
META, RULE, GIVEN, OTHER, OWN = " vote", " rule", " given", " other", " own rule"


@dataclass(frozen=True)
class Trial:
    """Several ways of deciding, tried on the same rows."""

    rows: Rows
    ledgers: dict[str, Ledger]
    perfect: Floats
    chosen: Ints
    """The vote's choice for each row, as a place among the report's policies."""
    warming_up: Bools
    covered: Floats
    """As `coverage.covered` gives it, for the vote."""

    @staticmethod
    def joined(parts: Sequence["Trial"]) -> "Trial":
        ledgers = {n: Ledger.joined([p.ledgers[n] for p in parts]) for n in parts[0].ledgers}
        arrays = zip(*((p.perfect, p.chosen, p.warming_up, p.covered) for p in parts), strict=True)
        return Trial(Rows.joined([p.rows for p in parts]), ledgers, *map(np.concatenate, arrays))

    def counted(self) -> "Trial":
        kept = counted_rows(self.rows, self.warming_up)
        ledgers = {name: each.take(kept) for name, each in self.ledgers.items()}
        arrays = self.perfect[kept], self.chosen[kept], self.warming_up[kept], self.covered[kept]
        return Trial(self.rows.bare().take(kept), ledgers, *arrays)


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
    forecasts = [each.name for each in reader.encoder.forecasts]
    won = _wins(trial, names, forecasts, reader)

    def figures(name: str, ledger: Ledger, selected: float) -> PolicyFigures:
        return PolicyFigures(
            name=name,
            cost=estimate(ledger.scores, timing),
            gap_closed=(saa - ledger.scores).mean() / gap if gap > noise else None,
            selected=selected,
            difference_from_best=estimate(ledger.scores - ledgers[best].scores, timing),
            stock=stock_figures(ledger),
            realised=_realised_figures(ledger, risk),
            wins=won.get(META if ledger is meta else name, []),
        )

    # Results are in money, so for a risk-averse problem they are of costs and not of scores.
    baselines = {GIVEN: OWN_DECISIONS, OWN: OWN_RULE, RULE: SIMPLE_RULE, "saa": ALL_HISTORY}
    against, baseline = next(
        (words, ledgers[n].costs) for n, words in baselines.items() if n in ledgers
    )
    means = estimate(meta.costs, timing), estimate(baseline - meta.costs, timing)
    tallies = tally(meta.costs, baseline, meta.service)
    sold_out = 0 if rows.sold_out is None else int(rows.sold_out.sum())
    report = Report(
        summary="",
        measure="risk_adjusted_cost" if risk else "cost",
        validation=validation,
        rows=len(rows),
        rows_left_out=rows.left_out,
        meta_policy=figures("meta_policy", meta, 1),
        policies=[
            figures(n, ledgers[n], (trial.chosen == at).mean()) for at, n in enumerate(names)
        ],
        best_policy=best,
        saving=estimate(saa - meta.scores, timing),
        saa_cost=saa.mean(),
        perfect_information_cost=trial.perfect.mean(),
        warnings=[
            *warnings,
            *sold_out_warnings(sold_out, len(rows)),
            *price_warnings("fill_rate" in rows.problem.parameter_list()),
        ],
        rule=_rule_figures(rule, trial) if rule else None,
        sold_out_rows=sold_out,
        saa_realised=_realised_figures(ledgers["saa"], risk),
        results=results_of(tallies, means, against, reader.breakdown(rows), share),
        coverage=coverage_figures(trial.covered, rows),
    )
    return report.model_copy(update={"summary": summary(report, forecasts, noise)})


def _wins(
    trial: Trial, names: Sequence[str], forecasts: Sequence[str], reader: Reader
) -> dict[str, list[Win]]:
    """Of the vote and of each outside forecast, against the best of the other policies."""
    scores = {name: each.scores for name, each in trial.ledgers.items()}
    groupings, found = segments(reader, trial.rows), {}
    for name in (META, *filter(names.__contains__, forecasts)):
        rival = min((n for n in names if n != name), key=lambda n: scores[n].mean(), default="saa")
        savings, noise = scores[rival] - scores[name], rounding_noise(scores[rival])
        found[name] = wins(savings, rival, groupings, trial.rows.timing, noise)
    return found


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
