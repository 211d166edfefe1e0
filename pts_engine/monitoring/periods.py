"""What is kept of a period's scored decisions, so that figures never need to read those again."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel

from pts_engine.evaluation.tallies import tally, totals
from pts_engine.monitoring.settling import Decision
from pts_engine.monitoring.terms import Terms
from pts_engine.support.arrays import Floats

ROWS, ERROR, VARIANCE, PLANNED, RANGED, OUTSIDE = range(6)
"""The sums by which outcomes are held against their plans."""
WILDEST = 4.0
"""An error counts for at most this many standard deviations."""
P10_TO_P90 = 2.563
"""In standard deviations of a normal distribution."""


class PeriodTally(BaseModel):
    start: int
    name: str
    decisions: dict[int, int]
    """By version, as are the next two. Those that were superseded do not count."""
    versions: dict[int, list[float]] = {}
    """As `tally` has them."""
    challengers: dict[int, list[float]] = {}
    """Likewise, with the recorded decisions as their baseline."""
    sold_out: int = 0
    outcomes: dict[str, list[float]] = {}
    costs: list[float] | None = None
    """As for an outcome, of the costs against the expected ones."""
    unusual: dict[str, dict[str, int]] = {}
    """By covariate and kind, how many decisions had such a value."""


KeyTallies = dict[str, dict[str, list[float]]]
"""By key and label."""


def add_up(
    decisions: Sequence[Decision], terms: Mapping[int, Terms]
) -> tuple[PeriodTally, KeyTallies]:
    """The settled decisions of one period."""
    current = [each for each in decisions if not each.superseded]
    unusual: dict[str, Counter[str]] = defaultdict(Counter)
    for each in current:
        for name, kind in each.fields["unusual"].items():
            unusual[name][kind] += 1
    found = PeriodTally(
        start=current[-1].period,
        name=terms[current[-1].version].text(current[-1].period),
        decisions=Counter(each.version for each in current),
        unusual={name: dict(kinds) for name, kinds in unusual.items()},
    )
    scored = [(each, each.score) for each in current if each.score]
    if not scored:
        return found, {}

    costs, baseline = (np.array([s[name] for _, s in scored]) for name in ("cost", "baseline"))
    stocked = all(score["service"] for _, score in scored)
    rows = tally(costs, baseline, np.array([s["service"] for _, s in scored]) if stocked else None)
    found.versions = _by((each.version for each, _ in scored), rows)
    found.sold_out = sum(score["sold_out"] for _, score in scored)
    if challenged := [(each.challenge, score) for each, score in scored if each.challenge]:
        own, other = (np.array([s[n] for _, s in challenged]) for n in ("challenger", "cost"))
        found.challengers = _by((c["version"] for c, _ in challenged), tally(own, other, None))
    found.outcomes = _against_plans(scored)
    # An order that waits is expected to cost something over other periods than its own.
    if not any("level" in each.fields for each, _ in scored):
        expected = np.array([each.fields["answer"]["expected_cost"] for each, _ in scored])
        errors = costs - expected
        found.costs = [len(errors), errors.sum(), 0, np.abs(expected).sum(), 0, 0]
        found.costs[VARIANCE] = float(errors.var() * len(errors))

    labels = [orjson.loads(each.series or "{}") for each, _ in scored]
    shared = [key for key in labels[-1] if all(key in own for own in labels)]
    return found, {key: _by((own[key] for own in labels), rows) for key in shared}


def _by(names: Iterable[Any], rows: Floats) -> dict[Any, list[float]]:
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(name, len(places)) for name in names])
    return dict(zip(places, totals(rows, codes, len(places)).tolist(), strict=True))


def _against_plans(scored: Sequence[tuple[Decision, dict[str, Any]]]) -> dict[str, list[float]]:
    names, figures = [], []
    for each, score in scored:
        for (name, plan), came in zip(
            each.fields["answer"]["outcomes"].items(), score["demand"], strict=True
        ):
            names.append(name)
            figures.append([came, plan["mean"], plan["p10"], plan["p50"], plan["p90"]])
    came, mean, low, median, high = np.array(figures).T
    # Where most outcomes are zero the quantiles are equal, and only the mean shows the others.
    ranged, spread = high > low, np.maximum((high - low) / P10_TO_P90, 2 * np.abs(mean - median))
    errors = np.where(ranged, (came - mean).clip(-WILDEST * spread, WILDEST * spread), came - mean)
    variances = np.where(ranged, spread, errors) ** 2
    outside = ranged & ((came < low) | (came > high))
    sums = np.column_stack([np.ones(len(came)), errors, variances, np.abs(mean), ranged, outside])
    return _by(names, sums)
