"""Says when the world no longer fits the model. Each finding must be both large and sure."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

import numpy as np

from pts_engine.errors import listing
from pts_engine.monitoring.periods import (
    ERROR,
    OUTSIDE,
    PLANNED,
    RANGED,
    ROWS,
    VARIANCE,
    PeriodTally,
)
from pts_engine.monitoring.spec import ScoringSpec
from pts_engine.support.arrays import Floats
from pts_engine.support.records import record

Kind = Literal["outcomes", "costs", "drift", "missing", "actuals"]

LOOKBACK = 70
"""In days, or in periods that are longer. Five times the longest stretch shows what is calm."""
CHANCE = 0.001
"""That a calm stretch looks shifted, when it is checked once."""
HASTE = 20
"""A stretch that is shorter than the longest must be so many times surer."""
FEWEST_PERIODS = 5
"""Fewer cannot show how far series move together."""
SHIFT, EXCESS = 0.14, 0.15
"""Smaller shares of the planned outcomes and of the expected costs are no news."""
PLANNED_OUTSIDE, OFTEN_OUTSIDE = 0.2, 0.4
"""A fifth of the outcomes leave p10 to p90 by design, and it takes twice that to be news."""
PRIOR_PERIODS = 20
"""How much the plans' own word on their spread counts, beside what periods have shown."""
UNUSUAL_SHARE, FEWEST_UNUSUAL = 0.5, 4
"""A covariate is news once most rows have it, and not just one or two of a small batch."""
SECONDS_IN_A_DAY = 86_400


@record
class Alert:
    kind: Kind
    message: str
    column: str | None = None
    """The outcome or the covariate, if it is about one."""


@dataclass(frozen=True)
class _Stretch:
    """The sums of each day, or longer period, of which the last `length` are judged."""

    sums: Floats
    length: int
    unit: str

    @property
    def total(self) -> Floats:
        return np.asarray(self.sums[-self.length :].sum(axis=0))

    @property
    def words(self) -> str:
        count = min(self.length, len(self.sums))
        return f"In the last {count} {self.unit}s" if count > 1 else f"In the last {self.unit}"

    def is_sure(self, errors: Floats, variances: Floats, tests: int) -> bool:
        """Whether the errors lean one way. Series move together, so their sums vary more than the
        plans say. The steps from each sum to the next show by how much, whatever their level."""
        from scipy.special import stdtrit

        errors, variances = errors[variances > 0], variances[variances > 0]
        if not len(errors):
            return False
        steps = np.diff(errors / np.sqrt(variances)) ** 2 / 2
        prior = PRIOR_PERIODS * len(self.sums) / self.sums[:, ROWS].sum()
        inflation = max((steps.sum() + prior) / (len(steps) + prior), 1)
        size = abs(errors[-self.length :].sum()) / np.sqrt(
            inflation * variances[-self.length :].sum()
        )
        freedom = len(steps) + prior if len(steps) else self.total[ROWS] - 1
        return bool(size > stdtrit(max(freedom, 1), 1 - CHANCE / tests))


def alerts_of(
    tallies: Sequence[PeriodTally], spec: ScoringSpec, now: int, silent: float
) -> list[Alert]:
    """From the latest periods, in order. `now` is a stamp, and `silent` says for how many seconds
    decisions have waited since the last actuals came."""
    daily = (spec.period.per_year or 0) > 300
    unit, lengths = ("day", (7, 14)) if daily else (spec.period.name, (2, 4, 8))
    by_day = groupby(tallies, lambda each: each.start // SECONDS_IN_A_DAY if daily else each.start)
    days = [list(day) for _, day in by_day][-LOOKBACK:]
    scored = [day for day in days if any(each.versions for each in day)]
    if spec.keys and len(scored) < min(FEWEST_PERIODS, lengths[-1] // 2):
        scored = []
    return [
        *_outcomes(scored, spec.outcomes, unit, lengths),
        *_costs(scored, unit, lengths),
        *_covariates(days, lengths[0]),
        *_stopped(days, spec, unit, now, silent),
    ]


Days = Sequence[Sequence[PeriodTally]]


def _sums(rows: Sequence[Sequence[list[float] | None]]) -> Floats:
    return np.array(
        [np.sum(present, axis=0) for day in rows if (present := list(filter(None, day)))]
    )


def _outcomes(days: Days, names: list[str], unit: str, lengths: Sequence[int]) -> Iterator[Alert]:
    subjects: dict[str | None, list[str]] = {None: names} if len(names) > 1 else {}
    subjects |= {name: [name] for name in names}
    for subject, members in subjects.items():
        sums = _sums(
            [[each.outcomes.get(name) for each in day for name in members] for day in days]
        )
        tests = 1 if subject is None else len(names)
        for stretch in (_Stretch(sums, length, unit) for length in lengths if len(sums)):
            if finding := _departure(
                stretch, tests * (1 if stretch.length == lengths[-1] else HASTE)
            ):
                what = "the outcomes" if subject is None else repr(subject)
                yield Alert("outcomes", f"{stretch.words}, {what} {finding}", subject)
                if subject is None:
                    return
                break


def _departure(stretch: _Stretch, tests: int) -> str | None:
    sums, total = stretch.sums, stretch.total
    shift, share = (
        total[ERROR] / max(total[PLANNED], 1e-300),
        total[OUTSIDE] / max(total[RANGED], 1),
    )
    left = f"left the planned range in {share:.0%} of cases, where about 20% is normal"
    advice = "If the change will last, retrain."
    if abs(shift) > SHIFT and stretch.is_sure(sums[:, ERROR], sums[:, VARIANCE], tests):
        size = f"{abs(shift):.0%}" if abs(shift) < 10 else "far"
        also = f", and {left}" if share > OFTEN_OUTSIDE else ""
        return f"ran {size} {'above' if shift > 0 else 'below'} the plan{also}. {advice}"
    # Small samples of a share are skewed, so it is held against a share that is too high already.
    excess = sums[:, OUTSIDE] - (PLANNED_OUTSIDE + 0.08) * sums[:, RANGED]
    if share > OFTEN_OUTSIDE and stretch.is_sure(excess, 0.22 * sums[:, RANGED], tests):
        return f"{left}. {advice}"
    return None


def _costs(days: Days, unit: str, lengths: Sequence[int]) -> Iterator[Alert]:
    sums = _sums([[each.costs for each in day] for day in days])
    if not len(sums):
        return
    # No plan says how much a cost varies. The earlier errors do, and the rows of one period.
    errors, rows = sums[:, ERROR], sums[:, ROWS]
    steps = np.diff(errors / np.sqrt(rows)) ** 2 / 2
    variances = np.maximum(sums[:, VARIANCE], rows * (steps.mean() if len(steps) else 0))
    for stretch in (_Stretch(sums, length, unit) for length in lengths):
        excess = stretch.total[ERROR] / max(stretch.total[PLANNED], 1e-300)
        enough = stretch.total[ROWS] >= lengths[-1]
        if enough and excess > EXCESS and stretch.is_sure(errors, variances, HASTE):
            size = f"{excess:.0%}" if excess < 10 else "far"
            yield Alert(
                "costs",
                f"{stretch.words}, the decisions did {size} worse than expected: costs were "
                "higher, or profits lower. Check the actuals, and retrain if they are right.",
            )
            return


def _covariates(days: Days, length: int) -> Iterator[Alert]:
    def counts(some: Days) -> tuple[int, Counter[tuple[str, str]]]:
        tallies, found = [each for day in some for each in day], Counter[tuple[str, str]]()
        for each in tallies:
            found.update({(n, k): c for n, kinds in each.unusual.items() for k, c in kinds.items()})
        return sum(sum(each.decisions.values()) for each in tallies), found

    (rows, recent), (earlier_rows, earlier) = counts(days[-length:]), counts(days[:-length])
    drifted, missing = [], []
    for (name, kind), count in recent.items():
        if count >= max(UNUSUAL_SHARE * rows, FEWEST_UNUSUAL):
            rare = len(days) > 3 * length and earlier[name, kind] < 0.25 * earlier_rows
            drifted += [name] * (kind == "beyond")
            missing += [name] * (
                kind == "missing" or (kind == "gap" and rare and count > 0.95 * rows)
            )
    findings: list[tuple[Kind, list[str], str]] = [
        ("drift", drifted, "drifted beyond anything in training. Check the values, or retrain"),
        ("missing", missing, "been missing. Check where the values come from"),
    ]
    for what, names, finding in findings:
        if len(names) == 1:
            yield Alert(
                what, f"For most of the latest decisions, {names[0]!r} has {finding}.", names[0]
            )
        elif names:
            yield Alert(what, f"For most of the latest decisions, {listing(names)} have {finding}.")


def _stopped(days: Days, spec: ScoringSpec, unit: str, now: int, silent: float) -> Iterator[Alert]:
    scored = [at for at, day in enumerate(days) if any(each.versions for each in day)]
    waiting = [day[0] for day in days[scored[-1] + 1 if scored else 0 :]]
    due = [each for each in waiting if not spec.dated or spec.later(each.start, 1) <= now]
    patience = max(spec.horizon + 1, 7 if unit == "day" else 2)
    seconds = SECONDS_IN_A_DAY * (1 if unit == "day" else 365.25 / (spec.period.per_year or 52))
    if len(due) > patience or (due and silent > patience * seconds):
        yield Alert(
            "actuals",
            f"No actuals have come for the decisions from {due[0].name} on. Until they do, nothing "
            "is scored" + (", and orders rest on old sales." if spec.keys is not None else "."),
        )
