"""Brings the scores up to date, and reads the figures and the alerts from them."""

from itertools import groupby

import orjson

from pts_engine.hosting.monitoring import (
    LOOKBACK,
    Actual,
    Alert,
    Decision,
    Performance,
    PeriodTally,
    Scorer,
    ScoringSpec,
    add_up,
    alerts_of,
    amended,
    performance_of,
    stand_alone,
)
from pts_service.registry.decisions import DecisionLog
from pts_service.registry.periods import Backlog, Latest, Periods, Settled
from pts_service.registry.tables import now
from pts_service.runtime.processes import ChildPool

HOURS_IN_A_DAY = 24


class Figures:
    def __init__(self, periods: Periods, log: DecisionLog, children: ChildPool) -> None:
        self._periods, self._log, self._children = periods, log, children

    def settle(self, name: str) -> None:
        """All that had changed when this was called."""
        due, whole = self._periods.unsettled(name), False
        while due and (backlog := self._periods.backlog(name, due, whole)):
            # Scoring compiles the problem, which takes Pyomo.
            scores = backlog.actuals or backlog.earlier
            found = self._children.run(_settled, backlog) if scores else _settled(backlog)
            if found is None:
                whole = True
            else:
                self._periods.settle(name, backlog, found)

    def performance(self, name: str, since: int | None, until: int | None) -> Performance:
        self.settle(name)
        latest, (tallies, keys) = self._latest(name), self._periods.tallies(name, since, until)
        found = performance_of(
            list(map(PeriodTally.model_validate_json, tallies)),
            list(map(orjson.loads, keys)),
            ScoringSpec.model_validate_json(latest.terms) if latest.terms else None,
            _alerts(latest),
        )
        if fault := self._log.challenge_fault(name):
            found.warnings.append(fault)
        return found

    def alerts(self) -> dict[str, list[Alert]]:
        """By model, as of the last settling."""
        return {name: _alerts(self._latest(name)) for name in self._periods.models()}

    def _latest(self, name: str) -> Latest:
        latest = self._periods.latest(name, LOOKBACK)
        hourly = latest.terms and ScoringSpec.model_validate_json(latest.terms).period.unit == "h"
        return self._periods.latest(name, HOURS_IN_A_DAY * LOOKBACK) if hourly else latest


def _alerts(latest: Latest) -> list[Alert]:
    if latest.terms is None:
        return []
    silent = (now() - latest.waiting_since).total_seconds() if latest.waiting_since else 0
    tallies = list(map(PeriodTally.model_validate_json, latest.tallies))
    return alerts_of(
        tallies, ScoringSpec.model_validate_json(latest.terms), int(now().timestamp()), silent
    )


def _settled(backlog: Backlog) -> Settled | None:
    """None if it is about a few series, and those cannot be scored apart from the others."""
    specs = {
        version: ScoringSpec.model_validate_json(text) for version, text in backlog.terms.items()
    }
    scorer = Scorer(
        specs,
        list(map(Actual.of, backlog.actuals)),
        backlog.ends,
        backlog.following,
    )
    for series, period, version, content, left in backlog.earlier:
        scorer.hand_on(
            Decision(0, 0, version, series, period, None, content, None), orjson.loads(left)
        )
    decisions = [Decision(*each[:-2]) for each in backlog.decisions]
    before = [Decision.as_scored(*each) for each in backlog.decisions if backlog.tallies]
    if backlog.tallies and not stand_alone(before, specs, scorer.actuals):
        return None
    scorer.settle(decisions)
    scores, tallies = [], {}
    for each, stored in zip(decisions, backlog.decisions, strict=True):
        score = orjson.dumps(each.score).decode() if each.score else None
        if (each.superseded, score) != stored[-2:]:
            scores.append((each.id, each.superseded, score))
    old, new = (
        {at: add_up(list(some), specs) for at, some in groupby(each, lambda d: d.period)}
        for each in (before, decisions)
    )
    for period in backlog.changes:
        if backlog.tallies:
            text, by_key = backlog.tallies[period]
            sums = PeriodTally.model_validate_json(text), orjson.loads(by_key)
            tally, keys = amended(sums, old[period], new[period]) if period in new else sums
        else:
            tally, keys = new[period]
        labels = sum(map(len, keys.values()))
        tallies[period] = tally.model_dump_json(), labels, orjson.dumps(keys).decode()
    return Settled(scores, tallies)
