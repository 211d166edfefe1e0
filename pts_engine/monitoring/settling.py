"""Matches recorded decisions with their actuals, and has them scored in the order of time."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from itertools import groupby
from typing import Any

import numpy as np
import orjson

from pts_engine.features.series.span import incomplete_ends
from pts_engine.monitoring.cases import Actual, Case, Decision, Shelves
from pts_engine.monitoring.fitting import fitting
from pts_engine.monitoring.scores import score
from pts_engine.monitoring.spec import ScoringSpec
from pts_engine.problems import parse_problem
from pts_engine.solving.solver import Solver
from pts_engine.tables.matching import fold

Name = tuple[str, int, str]
"""An actual's series, period and moment."""


class _Sales:
    """The actuals that fit one version of series."""

    def __init__(self, actuals: Sequence[Actual], spec: ScoringSpec) -> None:
        self._rows: dict[tuple[str, int], list[dict[str, Any]]] = defaultdict(list)
        self._heard: set[tuple[int, str | None]] = set()
        self._site, self._busy, self._folded = spec.site, {*spec.busy_sites}, cache(fold)
        for each in fitting(actuals, spec).actuals:
            self._rows[self._folded(each.series), each.period].append(each.cells)
            if spec.absent_is_zero and not each.cells.keys().isdisjoint(spec.outcomes):
                self._heard |= {(each.period, None), (each.period, self._sender(each.series))}

    def of(self, series: str, period: int) -> list[dict[str, Any]]:
        return self._rows.get((self._folded(series), period), [])

    def have_come(self, series: str, period: int) -> bool:
        """Whether the series would have a row by now, had it sold anything."""
        return (period, self._sender(series)) in self._heard

    def _sender(self, series: str) -> str | None:
        site = orjson.loads(series).get(self._site) if self._site else None
        return site if site in self._busy else None


@dataclass
class Scorer:
    specs: Mapping[int, ScoringSpec]
    """By version."""
    actuals: Sequence[Actual]
    ends: Sequence[int]
    """The earliest and the latest time of all actuals."""
    following: Iterable[tuple[str, int]] = ()
    """The series and the period of later decisions, each of which ends what an earlier one covers.
    """
    carried: dict[tuple[str, int], Shelves] = field(default_factory=dict)
    """By series and period: the stock that the baseline and the challenger bring to it."""

    def settle(self, decisions: Sequence[Decision]) -> None:
        """They are whole periods', in the order of those and then of their ids."""
        decided = defaultdict(list)
        for series, period in sorted({*self.following, *((d.series, d.period) for d in decisions)}):
            decided[series].append(period)
        for _, group in groupby(decisions, lambda each: each.period):
            together, by_version = list(group), defaultdict(list)
            latest = {self._subject(each): each for each in together}
            for each in together:
                each.superseded, each.score = latest[self._subject(each)] is not each, None
                if not each.superseded and (case := self._case(each, decided[each.series])):
                    by_version[each.version].append(case)
            for version, cases in by_version.items():
                spec = self.specs[version]
                score(_solver(orjson.dumps(spec.problem)), spec.outcomes, cases)
                for case in cases:
                    self.hand_on(case.decision, case.decision.score or {})

    def hand_on(self, decision: Decision, score: Mapping[str, Any]) -> None:
        """Let the next decision of a series start from the stock that an earlier one left."""
        if "carried" in score:
            periods = score.get("periods") or decision.span
            following = self._later(decision.version, decision.period, periods)
            self.carried[decision.series, following] = score["carried"]

    @cached_property
    def _later(self) -> Callable[[int, int, int], int]:
        return cache(lambda version, period, steps: self.specs[version].later(period, steps))

    def _subject(self, decision: Decision) -> object:
        """Without series, decisions are about the same thing only if one actual answers both."""
        if decision.series:
            return decision.series
        by_id, by_time = (("", decision.period, m) for m in (f"#{decision.id}", decision.moment))
        return by_time if by_time in self._named and by_id not in self._named else by_id

    def _case(self, decision: Decision, decided: Sequence[int]) -> Case | None:
        """`decided` has the periods of all decisions for its series."""
        spec, period = self.specs[decision.version], decision.period
        shelves = self.carried.get((decision.series, period), {})
        # Once a series has begun, its stock is also played through a closed day, as in a backtest.
        passed = bool(shelves) and period <= self.ends[1]
        if not (self.actuals or passed):
            return None
        if spec.keys is None:
            rows = [self._named.get(self._subject(decision), {})]
            found = [(rows[0].get(name), False) for name in spec.outcomes]
        else:
            rows = self._sales(decision.version).of(decision.series, decision.period)
            found = [
                each for at in self._span(decision, decided) for each in self._totals(decision, at)
            ]
        # Each period of stock counts on its own. Any other decision needs all of its outcomes.
        known = [value is not None for value, _ in found]
        if not (passed or any(known) if "level" in decision.fields else all(known)):
            return None
        return Case(decision, [e[0] for e in found], [e[1] for e in found], shelves, rows)

    def _span(self, decision: Decision, decided: Sequence[int]) -> list[int]:
        """The periods that it answers for: until its series orders again, or should have."""
        played, following = "level" in decision.fields, bisect_right(decided, decision.period)
        steps = range(decision.span if played else 1)
        periods = [self._later(decision.version, decision.period, step) for step in steps]
        return [at for at in periods if following == len(decided) or at < decided[following]]

    def _totals(self, decision: Decision, period: int) -> list[tuple[Any, bool]]:
        spec, sales = self.specs[decision.version], self._sales(decision.version)
        rows = sales.of(decision.series, period)
        if period in self._incomplete[decision.version]:
            rows = []
        elif not rows and spec.absent_is_zero and sales.have_come(decision.series, period):
            return [(0.0, False)] * len(spec.outcomes)
        flag = any(row.get(spec.sold_out or "") for row in rows)
        values = ([row[name] for row in rows if name in row] for name in spec.outcomes)
        return [(sum(known) if known else None, flag) for known in values]

    @cached_property
    def _named(self) -> dict[object, dict[str, Any]]:
        return {each[:3]: each.cells for each in self.actuals}

    @cached_property
    def _sales(self) -> Callable[[int], _Sales]:
        return cache(lambda version: _Sales(self.actuals, self.specs[version]))

    @cached_property
    def _incomplete(self) -> dict[int, list[int]]:
        found = {}
        for version, spec in self.specs.items():
            ends = incomplete_ends(spec.times(np.array(self.ends)), spec.period, spec.margins)
            found[version] = spec.starts(np.array(ends, np.int64)).tolist()
        return found


def stand_alone(
    decisions: Sequence[Decision], specs: Mapping[int, ScoringSpec], actuals: Sequence[Actual]
) -> bool:
    """Whether these orders of stock, as they were last scored, can be scored again without any
    other series. Release 0.2.0 kept no postings."""
    keys = {tuple(sorted(spec.keys or ())) for spec in specs.values()}
    keys |= {tuple(orjson.loads(series)) for series in {each.series for each in actuals}}
    return (
        bool(decisions)
        and len(keys) == 1
        and not any(spec.absent_is_zero for spec in specs.values())
        and all("level" in each.fields and "group" not in each.fields for each in decisions)
        and all(each.postings or "cost" not in (each.score or {}) for each in decisions)
    )


def answered(
    decisions: Iterable[Decision], specs: Mapping[int, ScoringSpec], names: Iterable[Name]
) -> list[bool]:
    """For each actual: whether an order of stock answers for its period. The `decisions` come in
    the order of their periods, and then of their ids."""
    by_series = defaultdict(list)
    for each in decisions:
        by_series[fold(each.series)].append(each)
    later = cache(lambda version, period, steps: specs[version].later(period, steps))

    def covers(series: str, period: int) -> bool:
        if not (made := bisect_right(by_series[series], period, key=lambda each: each.period)):
            return False
        last = by_series[series][made - 1]
        return "level" in last.fields and period < later(last.version, last.period, last.span)

    return [covers(fold(series), period) for series, period, _ in names]


@lru_cache(maxsize=8)
def _solver(problem: bytes) -> Solver:
    parsed = parse_problem(orjson.loads(problem))
    return Solver(parsed, parsed.compile())
