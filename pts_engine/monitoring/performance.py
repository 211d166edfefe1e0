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
    price_warnings,
    sold_out_warnings,
    summarised,
)
from pts_engine.evaluation.tallies import COUNT, FIELDS
from pts_engine.monitoring.alerts import Alert
from pts_engine.monitoring.periods import KeyTallies, PeriodTally
from pts_engine.monitoring.spec import ScoringSpec
from pts_engine.support.arrays import Floats
from pts_engine.support.figures import amount

MOST_LABELS = 1000
"""Of one key. It bounds the size of the answer."""


class VersionEarnings(Earnings):
    version: int


class Changes(Figures):
    """What the changes to approved plans gained against the proposals. Below zero, they lost."""

    summary: str
    lines: int
    changed: int
    scored: int = 0
    """What `saving` is a mean over: lines, or for stock their series and periods."""
    saving: Estimate | None = None
    """The cost of the proposals, less that of what was ordered."""
    total: Estimate | None = None
    """The same, over all that is scored."""


class Performance(Figures):
    """Means per decision, or for stock per series and period; null until some are scored."""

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
    changes: Changes | None = None
    """Null until a plan has been approved."""
    keys: dict[str, list[LabelEarnings]] = {}
    """For each key of the series, its labels from the best saving to the worst."""
    alerts: list[Alert] = []
    """About the latest periods, whichever were asked for."""
    warnings: list[str] = []


def performance_of(
    tallies: Sequence[PeriodTally],
    keys: Sequence[KeyTallies],
    spec: ScoringSpec | None,
    alerts: list[Alert],
) -> Performance:
    """`keys` may be those of only the latest scored periods."""
    decisions = sum(sum(each.decisions.values()) for each in tallies)
    scored = [each for each in tallies if each.versions or each.later]
    if not scored or spec is None:
        summary = "No decision has been scored yet." if decisions else "No decision is recorded."
        return Performance(
            summary=summary, decisions=decisions, changes=_changes(tallies), alerts=alerts
        )
    by_start = _by_start(scored)
    names = {each.start: each.name for each in scored}
    versions, by_version = _stacked(list(by_start.values()))
    by_period = by_version.sum(axis=1)
    (overall,) = earnings(by_period[:, None])
    series = spec.keys is not None
    results = summarised(
        overall,
        SIMPLE_RULE if series else ALL_HISTORY,
        spec.period.name if series else "decision",
        period_earnings([names.get(at) or spec.text(at) for at in by_start], by_period),
        {
            key: label_earnings(*_stacked([period.get(key, {}) for period in keys]), MOST_LABELS)
            for key in {key: None for period in keys for key in period}
        },
        len(by_start) if series else None,
    )
    warnings = sold_out_warnings(sum(each.sold_out for each in scored), results.scored)
    warnings += price_warnings(spec.problem.get("fill_rate") is not None)
    if results.keys and len(keys) < len(scored):
        warnings.append(
            f"The figures by key start at {scored[-len(keys)].name}. For earlier ones, set until."
        )
    shadows = [each.challengers for each in scored if each.challengers]
    count = sum(each.scored or sum(s[COUNT] for s in each.versions.values()) for each in scored)
    return Performance(
        **vars(results) | {"scored": round(count)},
        decisions=decisions,
        versions=_by_version(versions, by_version),
        challengers=_by_version(*_stacked(shadows)) if shadows else [],
        changes=_changes(tallies),
        alerts=alerts,
        warnings=warnings,
    )


def _changes(tallies: Sequence[PeriodTally]) -> Changes | None:
    lines, changed = sum(each.planned for each in tallies), sum(each.changed for each in tallies)
    sums = [each.changes for each in tallies if each.changes]
    if not (lines or sums):
        return None
    summary = f"{changed:,} of {lines:,} planned lines {'was' if changed == 1 else 'were'} changed."
    if not sums:
        return Changes(summary=summary, lines=lines, changed=changed)
    (found,) = earnings(np.array(sums)[:, None])
    scored, saving = found["scored"], found["saving"]
    total = Estimate(**{name: scored * each for name, each in dict(saving).items()})
    if total.mean:
        summary += (
            f" The changes {'gained' if total.mean > 0 else 'lost'} {amount(abs(total.mean))} in "
            "all against the proposals"
            + (", which may be chance." if total.low <= 0 <= total.high else ".")
        )
    return Changes(
        summary=summary, lines=lines, changed=changed, scored=scored, saving=saving, total=total
    )


def _by_start(tallies: Sequence[PeriodTally]) -> dict[int, dict[int, Any]]:
    """For each period, in order: the sums by version, whichever period's orders they came from."""
    found: dict[int, dict[int, Any]] = {}
    for each in tallies:
        for start, versions in ({each.start: each.versions} | each.later).items():
            for version, sums in versions.items():
                period = found.setdefault(start, {})
                period[version] = np.add(period.get(version, 0), sums)
    return dict(sorted(found.items()))


def _stacked(periods: Sequence[Mapping[Any, list[float]]]) -> tuple[list[Any], Floats]:
    """The names that occur, and their sums as (periods, names, `FIELDS`)."""
    names = sorted({name for period in periods for name in period})
    places, sums = (
        {n: at for at, n in enumerate(names)},
        np.zeros((len(periods), len(names), FIELDS)),
    )
    for at, period in enumerate(periods):
        if period:
            sums[at, [places[name] for name in period]] = list(period.values())
    return names, sums


def _by_version(versions: list[int], sums: Floats) -> list[VersionEarnings]:
    pairs = zip(versions, earnings(sums), strict=True)
    return [VersionEarnings(version=version, **fields) for version, fields in pairs]
