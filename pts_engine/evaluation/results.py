"""What decisions earned, as a planner asks: money first, then by period, store and product."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pts_engine.evaluation.estimates import Estimate, Figures
from pts_engine.evaluation.tallies import (
    COUNT,
    DEMAND,
    FIELDS,
    LEFT,
    SERVED,
    STOCKED,
    means_and_margins,
)
from pts_engine.features.reader import Breakdown
from pts_engine.support.arrays import Floats, Ints, sums_by_group
from pts_engine.support.figures import amount

SIMPLE_RULE, ALL_HISTORY = "the simple rule", "planning from all history alike"
OWN_DECISIONS, OWN_RULE = "your own decisions", "your own min and max"
REPORTED_PERIODS, REPORTED_LABELS = 200, 20
"""A report is stored and sent whole, so it lists no more than a chart and a table can show."""
MOST_CELLS = 2_000_000
"""Of the sums by period and label, which then take 16 MB."""
ALIKE = 0.02
"""Numbers of series that differ by less are not worth a remark."""


class Earnings(Figures):
    """Means per decision, over those whose outcome is known."""

    scored: int
    cost: Estimate
    """Below zero, it is a profit."""
    saving: Estimate
    """The baseline's cost less this."""
    fill_rate: float | None
    """For orders of stock: the share of demand that was served in its own period."""
    leftovers: float | None
    """For orders of stock: the units that were left at a period's end."""


class PeriodEarnings(Earnings):
    period: str


class LabelEarnings(Earnings):
    label: str


class Results(Earnings):
    summary: str
    baseline: str
    """What the saving is against, in words."""
    unit: str
    """Such as `day`; or `decision`, if they have no time."""
    decisions_per_unit: float
    """In an average period."""
    share: float = 1
    """Of a period's decisions, those that were scored. Below 1, totals are scaled up from them."""
    periods: list[PeriodEarnings]
    """The latest ones."""
    keys: dict[str, list[LabelEarnings]]
    """For each key of the series, its labels by their saving, from the best to the worst. Of many,
    only both ends."""


def results_of(
    tallies: Floats,
    costs: tuple[Estimate, Estimate],
    baseline: str,
    breakdown: Breakdown,
    share: float,
) -> Results:
    """From a tally for each row. `costs` has the cost and the saving, as the report gives them."""
    (overall,) = earnings(tallies.sum(axis=0)[None, None])
    overall |= {"cost": costs[0], "saving": costs[1]}
    (unit, periods, keys), by_period, by_key = breakdown, [], {}
    if periods:
        sums = sums_by_group(tallies, periods.codes, len(periods.names))
        by_period = period_earnings(periods.names[-REPORTED_PERIODS:], sums[-REPORTED_PERIODS:])
        for key, (codes, labels) in keys.items():
            # Intervals rest on blocks of periods, so neighbours may be merged to save memory.
            count = min(len(periods.names), max(MOST_CELLS // FIELDS // len(labels), 10))
            cells = periods.codes * count // len(periods.names) * len(labels) + codes
            sums = sums_by_group(tallies, cells, count * len(labels)).reshape(
                count, len(labels), -1
            )
            by_key[key] = label_earnings(labels, sums, REPORTED_LABELS)
    if not periods or unit == "decision":
        return summarised(overall, baseline, unit, by_period, by_key)
    return summarised(overall, baseline, unit, by_period, by_key, len(periods.names), share)


def summarised(
    overall: dict[str, Any],
    baseline: str,
    unit: str,
    periods: list[PeriodEarnings],
    keys: dict[str, list[LabelEarnings]],
    units: int | None = None,
    share: float = 1.0,
) -> Results:
    """`units` is the number of periods, if totals are given per period and not per decision."""
    per_unit, per = overall["scored"] / units / share if units else 1, unit
    if units and abs((latest := periods[-1].scored / share) - per_unit) > max(ALIKE * latest, 0.5):
        per += (
            f", for the {per_unit:,.0f} series of an average {unit} (the latest has {latest:,.0f})"
        )
    summary = _summary(overall["cost"], overall["saving"], baseline, per, per_unit)
    return Results(
        **overall, summary=summary, baseline=baseline, unit=unit, decisions_per_unit=per_unit,
        share=share, periods=periods, keys=keys,
    )  # fmt: skip


def sold_out_warnings(sold_out: int, rows: int) -> list[str]:
    said = "Their demand is estimated, so their costs are estimates too."
    return [f"{sold_out:,} of the {rows:,} rows were sold out. {said}"] if sold_out else []


def price_warnings(has_fill_rate: bool) -> list[str]:
    said = (
        "The target is a fill rate, so the costs count each unit short at the price that meets it. "
        "Nobody pays that price: compare the fill rate and the stock, and not the saving."
    )
    return [said] * has_fill_rate


def earnings(sums: Floats, groups: Ints | None = None) -> Iterator[dict[str, Any]]:
    """The fields of `Earnings` for each group, or for some, from (periods, groups, `FIELDS`)."""
    sums = sums if groups is None else sums[:, groups]
    means, margins = means_and_margins(sums)
    for total, mean, margin in zip(sums.sum(axis=0).tolist(), means, margins, strict=True):
        filled = total[SERVED] / total[DEMAND] if total[DEMAND] else 1.0
        yield {
            "scored": round(total[COUNT]),
            "cost": Estimate.around(mean[0], margin[0]),
            "saving": Estimate.around(mean[1], margin[1]),
            "fill_rate": filled if total[STOCKED] else None,
            "leftovers": total[LEFT] / total[STOCKED] if total[STOCKED] else None,
        }


def period_earnings(names: Sequence[str], sums: Floats) -> list[PeriodEarnings]:
    pairs = zip(names, earnings(sums[None]), strict=True)
    return [PeriodEarnings(period=name, **fields) for name, fields in pairs]


def label_earnings(labels: Sequence[str], sums: Floats, most: int) -> list[LabelEarnings]:
    savings, seen = means_and_margins(sums)[0][:, 1], np.flatnonzero(sums[:, :, COUNT].any(axis=0))
    ranked = seen[np.argsort(-savings[seen], kind="stable")]
    if len(ranked) > most:
        ranked = np.append(ranked[: most // 2], ranked[-most // 2 :])
    pairs = zip(ranked.tolist(), earnings(sums, ranked), strict=True)
    return [LabelEarnings(label=labels[at], **fields) for at, fields in pairs]


def _summary(cost: Estimate, saving: Estimate, baseline: str, unit: str, per_unit: float) -> str:
    earns, noise = cost.mean < 0, 1e-9 * abs(cost.mean)
    money = f"{'earn a profit of' if earns else 'cost'} {amount(abs(cost.mean) * per_unit)}"
    start, size = f"The decisions {money} per {unit}.", amount(abs(saving.mean) * per_unit)
    if saving.low > noise or saving.high < -noise:
        low, high = sorted(abs(end) * per_unit for end in (saving.low, saving.high))
        side = "better" if saving.mean > 0 else "worse"
        likely = f"likely {amount(low)} to {amount(high)}"
        return f"{start} That is {size} {side} than {baseline} ({likely})."
    if max(abs(saving.low), abs(saving.high)) <= noise:
        return f"{start} That is the same as {baseline}."
    return f"{start} That is not clearly better or worse than {baseline}."
