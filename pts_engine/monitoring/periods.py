"""What is kept of a period's scored decisions, so that figures never need to read those again."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel

from pts_engine.evaluation.tallies import COUNT, tally
from pts_engine.monitoring.cases import Decision
from pts_engine.monitoring.spec import ScoringSpec
from pts_engine.support.arrays import Floats, sums_by_group

ROWS, ERROR, VARIANCE, PLANNED, RANGED, OUTSIDE = range(6)
"""The sums by which outcomes are held against their plans."""
WILDEST = 4.0
"""An error counts for at most this many standard deviations, so one cannot raise an alert."""
P10_TO_P90 = 2.563
"""In standard deviations of a normal distribution."""


class PeriodTally(BaseModel):
    start: int
    name: str
    decisions: dict[int, int]
    """By version, as are the next two. Those that were superseded do not count."""
    versions: dict[int, list[float]] = {}
    """As `tally` has them."""
    later: dict[int, dict[int, list[float]]] = {}
    """By the start of a later period: the same for orders of this one that still answer for it."""
    scored: int | None = None
    """How many decisions that is. Release 0.2.0 stored none, and had a row for each."""
    challengers: dict[int, list[float]] = {}
    """Likewise, with the recorded decisions as their baseline."""
    planned: int = 0
    changed: int = 0
    """The lines of approved plans, and those of them that a buyer changed."""
    changes: list[float] | None = None
    """As `tally` has them, with the proposals as the baseline: of those lines, and of later
    decisions whose stock a change still bears on."""
    sold_out: int = 0
    outcomes: dict[str, list[float]] = {}
    costs: list[float] | None = None
    """As for an outcome, of the costs against the expected ones."""
    unusual: dict[str, dict[str, int]] = {}
    """By covariate and kind, how many decisions had such a value."""


KeyTallies = dict[str, dict[str, list[float]]]
"""By key and label."""
Sums = tuple[PeriodTally, KeyTallies]


def add_up(decisions: Sequence[Decision], specs: Mapping[int, ScoringSpec]) -> Sums:
    """The settled decisions of one period."""
    current = [each for each in decisions if not each.superseded]
    unusual: dict[str, Counter[str]] = defaultdict(Counter)
    for each in current:
        for name, kind in each.fields["unusual"].items():
            unusual[name][kind] += 1
    found = PeriodTally(
        start=current[-1].period,
        name=specs[current[-1].version].text(current[-1].period),
        decisions=Counter(each.version for each in current),
        planned=len(planned := [each for each in current if "proposed" in each.fields]),
        changed=sum(each.changed for each in planned),
        unusual={name: dict(kinds) for name, kinds in unusual.items()},
    )
    scored = [(each, each.score) for each in current if each.postings and each.score]
    if not scored:
        return found, {}

    posted = [(each, posting) for each, _ in scored for posting in each.postings]
    costs, baseline, challenger, proposal = np.array([posting[1:5] for _, posting in posted]).T
    services = [posting.service for _, posting in posted]
    rows = tally(costs, baseline, np.array(services) if all(services) else None)
    for (offset, version), sums in _by(((p.offset, d.version) for d, p in posted), rows).items():
        start = specs[version].later(found.start, offset)
        (found.later.setdefault(start, {}) if offset else found.versions)[version] = sums
    found.scored, found.sold_out = len(scored), sum(posting.sold_out for _, posting in posted)
    if any(challenged := [each.challenge is not None for each, _ in posted]):
        versions = (each.challenge["version"] for each, _ in posted if each.challenge)
        found.challengers = _by(versions, tally(challenger[challenged], costs[challenged], None))
    if (borne := (proposal != costs) | ["proposed" in each.fields for each, _ in posted]).any():
        found.changes = tally(costs[borne], proposal[borne], None).sum(axis=0).tolist()
    found.outcomes = _against_plans(scored)
    # An order that waits is expected to cost something over other periods than its own.
    if not any("level" in each.fields for each, _ in scored):
        expected = np.array([each.fields["answer"]["expected_cost"] for each, _ in scored])
        errors = costs - expected
        found.costs = [len(errors), errors.sum(), 0, np.abs(expected).sum(), 0, 0]
        found.costs[VARIANCE] = float(errors.var() * len(errors))

    labels = [orjson.loads(each.series or "{}") for each, _ in posted]
    shared = [key for key in labels[-1] if all(key in each for each in labels)]
    return found, {key: _by((each[key] for each in labels), rows) for key in shared}


def amended(whole: Sums, old: Sums, new: Sums) -> Sums:
    """A period's, once some of its orders of stock have new scores."""
    tallies, names = (whole[0], old[0], new[0]), ("versions", "later", "challengers", "outcomes")
    changed = {name: _amended(*(getattr(each, name) for each in tallies)) or {} for name in names}
    changed["changes"] = _amended(*(each.changes for each in tallies))
    counted = [e.scored or round(sum(s[COUNT] for s in e.versions.values())) for e in tallies]
    changed["scored"] = counted[0] - counted[1] + counted[2] or None
    changed["sold_out"] = whole[0].sold_out - old[0].sold_out + new[0].sold_out
    return whole[0].model_copy(update=changed), _amended(whole[1], old[1], new[1]) or {}


def _amended(whole: Any, old: Any, new: Any) -> Any:
    """Of sums that start with their count, or of dicts of such. None if nothing is left."""
    if not (old or new):
        return whole
    if isinstance(old or new, dict):
        whole, old, new = whole or {}, old or {}, new or {}
        found = whole | {n: _amended(whole.get(n), old.get(n), new.get(n)) for n in old | new}
        return {name: each for name, each in found.items() if each}
    sums = np.add(whole or 0, np.subtract(new or 0, old or 0))
    return sums.tolist() if round(sums[COUNT]) else None


def _by(names: Iterable[Any], rows: Floats) -> dict[Any, list[float]]:
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(name, len(places)) for name in names], np.int64)
    return dict(zip(places, sums_by_group(rows, codes, len(places)).tolist(), strict=True))


def _against_plans(scored: Sequence[tuple[Decision, dict[str, Any]]]) -> dict[str, list[float]]:
    names, figures = [], []
    for each, score in scored:
        for (name, plan), came in zip(
            each.fields["answer"]["outcomes"].items(), score["demand"], strict=False
        ):
            names.append(name)
            figures.append([came, plan["mean"], plan["p10"], plan["p50"], plan["p90"]])
    came, mean, low, median, high = np.reshape(figures, (-1, 5)).T
    # Where most outcomes are zero the quantiles are equal, and only the mean shows the others.
    ranged, spread = high > low, np.maximum((high - low) / P10_TO_P90, 2 * np.abs(mean - median))
    errors = np.where(ranged, (came - mean).clip(-WILDEST * spread, WILDEST * spread), came - mean)
    variances = np.where(ranged, spread, errors) ** 2
    outside = ranged & ((came < low) | (came > high))
    sums = np.column_stack([np.ones(len(came)), errors, variances, np.abs(mean), ranged, outside])
    return _by(names, sums)
