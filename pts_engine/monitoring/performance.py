"""What the recorded decisions have earned, from the tallies of their periods."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pts_engine.evaluation.estimates import Estimate, Figures
from pts_engine.evaluation.results import (
    ALL_HISTORY,
    SIMPLE_RULE,
    Earnings,
    LabelEarnings,
    PeriodEarnings,
    earnings,
    label_earnings,
    period_earnings,
    summarised,
)
from pts_engine.evaluation.tallies import FIELDS
from pts_engine.monitoring.alerts import Alert
from pts_engine.monitoring.periods import KeyTallies, PeriodTally
from pts_engine.monitoring.terms import Terms
from pts_engine.support.arrays import Floats

MOST_LABELS = 1000


class VersionEarnings(Earnings):
    version: int


class Performance(Figures):
    """Means per decision. They are null until some decision is scored."""

    summary: str
    decisions: int
    """Those that no newer one has superseded."""
    scored: int = 0
    """Those whose outcomes have come."""
    cost: Estimate | None = None
    """Below zero, it is a profit."""
    saving: Estimate | None = None
    """The baseline's cost less this."""
    baseline: str | None = None
    """What the saving is against, in words."""
    fill_rate: float | None = None
    leftovers: float | None = None
    unit: str = "decision"
    """Such as `day`."""
    decisions_per_unit: float = 1
    periods: list[PeriodEarnings] = []
    versions: list[VersionEarnings] = []
    challengers: list[VersionEarnings] = []
    """Versions that decided in the shadows. Their saving is against the recorded decisions."""
    keys: dict[str, list[LabelEarnings]] = {}
    """For each key of the series, its labels from the best saving to the worst."""
    alerts: list[Alert] = []
    """About the latest periods, whichever were asked for."""
    warnings: list[str] = []


def performance_of(
    tallies: Sequence[PeriodTally],
    keys: Sequence[KeyTallies],
    terms: Terms | None,
    alerts: list[Alert],
) -> Performance:
    """`keys` may be those of only the latest scored periods."""
    decisions = sum(sum(each.decisions.values()) for each in tallies)
    scored = [each for each in tallies if each.versions]
    if not scored or terms is None:
        summary = "No decision has been scored yet." if decisions else "No decision is recorded."
        return Performance(summary=summary, decisions=decisions, alerts=alerts)
    versions, by_version = _stacked([each.versions for each in scored])
    by_period = by_version.sum(axis=1)
    (overall,) = earnings(by_period[:, None])
    series = terms.keys is not None
    results = summarised(
        overall,
        SIMPLE_RULE if series else ALL_HISTORY,
        terms.period.name if series else "decision",
        overall["scored"] / len(scored) if series else 1,
        period_earnings([each.name for each in scored], by_period),
        {
            key: label_earnings(*_stacked([own.get(key, {}) for own in keys]), MOST_LABELS)
            for key in {key: None for own in keys for key in own}
        },
    )
    warnings = []
    if sold_out := sum(each.sold_out for each in scored):
        warnings.append(
            f"{sold_out:,} of the {results.scored:,} scored decisions sold out. Their demand is "
            "estimated, so their costs are estimates too."
        )
    if results.keys and len(keys) < len(scored):
        warnings.append(
            f"The figures by key start at {scored[-len(keys)].name}. For earlier ones, set until."
        )
    shadows = [each.challengers for each in scored if each.challengers]
    return Performance(
        **vars(results),
        decisions=decisions,
        versions=_by_version(versions, by_version),
        challengers=_by_version(*_stacked(shadows)) if shadows else [],
        alerts=alerts,
        warnings=warnings,
    )


def _stacked(periods: Sequence[Mapping[Any, list[float]]]) -> tuple[list[Any], Floats]:
    """The names that occur, and their sums as (periods, names, `FIELDS`)."""
    names = sorted({name for own in periods for name in own})
    places, sums = (
        {n: at for at, n in enumerate(names)},
        np.zeros((len(periods), len(names), FIELDS)),
    )
    for at, own in enumerate(periods):
        if own:
            sums[at, [places[name] for name in own]] = list(own.values())
    return names, sums


def _by_version(versions: list[int], sums: Floats) -> list[VersionEarnings]:
    pairs = zip(versions, earnings(sums), strict=True)
    return [VersionEarnings(version=version, **own) for version, own in pairs]
