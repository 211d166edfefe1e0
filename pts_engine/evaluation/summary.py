"""A report in words: one comparison to a sentence, in money per period."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pts_engine.evaluation.estimates import Estimate
from pts_engine.evaluation.report import PolicyFigures, Report, Win
from pts_engine.evaluation.results import SIMPLE_RULE
from pts_engine.support.figures import amount

SAA = "SAA, which plans from all history alike"


class Money(NamedTuple):
    """Turns means per decision into totals per period."""

    decisions: float
    unit: str
    noise: float
    """Smaller means are the solver's rounding."""

    def total(self, mean: float) -> str:
        return amount(mean * self.decisions)

    def per_period(self, mean: float) -> str:
        return f"{self.total(mean)} {self.unit}"


def summary(report: Report, forecasts: Sequence[str], noise: float) -> str:
    """`forecasts` names the policies that are outside forecasts."""
    results = report.results
    assert results is not None
    measure = "in risk-adjusted cost " * (report.measure != "cost")
    money = Money(results.decisions_per_unit, f"{measure}per {results.unit}", noise)
    sentences = [
        _against_saa(report.saving, money),
        *_against_rule(report, money),
        *_of_selection(report, money),
        *(_of_forecast(each, report, money) for each in report.policies if each.name in forecasts),
        *_of_risk(report),
    ]
    return " ".join(sentences)


def with_unmeasured_gain(report: Report) -> Report:
    """For a model that tied with SAA on held-out rows, and differs now that it has all rows."""
    said = (
        "The model has learned something that only its latest or rarest rows show, such as a "
        "launch. It decides differently from planning from all history alike, but no rows are "
        "left to measure the gain on. Backtest it on later rows."
    )
    results = report.results and report.results.model_copy(update={"summary": said})
    return report.model_copy(update={"summary": said, "results": results})


def _against_saa(saving: Estimate, money: Money) -> str:
    interval = f"95% interval {money.total(saving.low)} to {money.total(saving.high)}"
    if saving.low > money.noise:
        return f"The model saves {money.per_period(saving.mean)} against {SAA} ({interval})."
    if saving.high < -money.noise:
        return f"The model loses {money.per_period(-saving.mean)} against {SAA}."
    if max(abs(saving.low), abs(saving.high)) <= money.noise:
        return f"The model costs the same as {SAA}, on these rows."
    return f"The model shows no clear gain over {SAA}."


def _against_rule(report: Report, money: Money) -> Iterator[str]:
    if not (rule := report.rule):
        return
    finding = "makes no clear difference"
    if rule.saving.low > money.noise:
        finding = f"gains {money.per_period(rule.saving.mean)}"
    elif rule.saving.high < -money.noise:
        finding = f"loses {money.per_period(-rule.saving.mean)}"
    yield f"Against {rule.description} ({SIMPLE_RULE}), it {finding}."


def _of_selection(report: Report, money: Money) -> Iterator[str]:
    best, own = report.best_policy, report.meta_policy
    if len(report.policies) == 1:
        yield f"With {best} alone there was nothing to select."
        return
    difference, finding = own.difference_from_best, "made no clear difference"
    if difference.high < -money.noise:
        finding = f"helped by {money.per_period(-difference.mean)}"
    elif difference.low > money.noise:
        finding = f"did worse by {money.per_period(difference.mean)}"
    yield f"Against the best single policy, {best}, selection {finding}."
    if own.wins:
        yield f"It gained {_listed(own.wins, money)}."


def _of_forecast(forecast: PolicyFigures, report: Report, money: Money) -> str:
    start = f"The forecast {forecast.name} was chosen for {forecast.selected:.0%} of the decisions"
    if forecast.wins:
        return f"{start}, and beats {forecast.wins[0].against} by {_listed(forecast.wins, money)}."
    if forecast.name == report.best_policy:
        return f"{start}, and does best overall."
    return f"{start}, and has no clear win."


def _listed(wins: Sequence[Win], money: Money) -> str:
    first, *others = wins
    parts = [f"{money.per_period(first.saving.mean * first.share)} where {first.where}"]
    parts += [f"{money.total(each.saving.mean * each.share)} where {each.where}" for each in others]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _of_risk(report: Report) -> Iterator[str]:
    if (own := report.meta_policy.realised) and (saa := report.saa_realised):
        yield (
            f"Over all rows, its costs have a mean of {amount(own.mean)} and a CVaR of "
            f"{amount(own.cvar)}, and SAA's {amount(saa.mean)} and {amount(saa.cvar)}."
        )
