"""Scores recorded decisions by their actuals, as a backtest would, and adds them up by period."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import orjson

from pts_engine.evaluation.series import estimated_demand
from pts_engine.evaluation.stock import Stockroom
from pts_engine.evaluation.tallies import service_of
from pts_engine.features.series.span import incomplete_ends
from pts_engine.monitoring.terms import Terms
from pts_engine.problems import parse_problem
from pts_engine.problems.parameters import Instances
from pts_engine.problems.replenishment import Replenishment
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats

Name = tuple[str, int, str]
"""An actual's series, period and moment."""


@dataclass
class Decision:
    """As it is stored. `settle` fills in the last two."""

    id: int
    batch: int
    version: int
    series: str
    period: int
    moment: str | None
    content: str
    shadow: str | None
    """The challenger's version and decision, as JSON."""
    superseded: bool = False
    score: dict[str, Any] | None = None

    @cached_property
    def fields(self) -> dict[str, Any]:
        return dict(orjson.loads(self.content))

    @cached_property
    def challenge(self) -> dict[str, Any] | None:
        return orjson.loads(self.shadow) if self.shadow else None


class _Case(NamedTuple):
    decision: Decision
    outcomes: list[float]
    """For replenishment, the demand in each period until the next order."""
    sold_out: list[bool]


@dataclass
class Scorer:
    terms: Mapping[int, Terms]
    """By version."""
    actuals: Mapping[Name, dict[str, Any]]
    ends: Sequence[int]
    """The earliest and the latest time of all actuals."""
    carried: dict[tuple[str, int], dict[str, Any]] = field(default_factory=dict)
    """By series and period: the stock that the baseline and the challenger bring to it."""

    def settle(self, decisions: Iterable[Decision]) -> None:
        """They are whole periods', in the order of those and then of their ids."""
        for _, group in groupby(decisions, lambda each: each.period):
            own = list(group)
            latest = {self._subject(each): each for each in own}
            by_version = defaultdict(list)
            for each in own:
                each.superseded, each.score = latest[self._subject(each)] is not each, None
                if not each.superseded and (case := self._case(each)):
                    by_version[each.version].append(case)
            for version, cases in by_version.items():
                self._score(self.terms[version], cases)

    def hand_on(self, decision: Decision, score: Mapping[str, Any]) -> None:
        """Let the next decision of a series start from the stock that an earlier one left."""
        if "carried" in score:
            review = int(decision.fields["parameters"]["review_period"])
            following = self._later(decision.version, decision.period, review)
            self.carried[decision.series, following] = score["carried"]

    @cached_property
    def _later(self) -> Callable[[int, int, int], int]:
        return cache(lambda version, period, steps: self.terms[version].later(period, steps))

    def _subject(self, decision: Decision) -> object:
        """Without series, decisions are about the same thing only if one actual answers both."""
        if decision.series:
            return decision.series
        by_id, by_time = (("", decision.period, m) for m in (f"#{decision.id}", decision.moment))
        return by_time if by_time in self.actuals and by_id not in self.actuals else by_id

    def _case(self, decision: Decision) -> _Case | None:
        terms, period = self.terms[decision.version], decision.period
        if not self.actuals:
            return None
        if terms.keys is None:
            rows = [self.actuals.get(self._subject(decision), {})]  # type: ignore[call-overload]
            found = [(rows[0].get(name), False) for name in terms.outcomes]
        else:
            steps = range(1, int(decision.fields["parameters"].get("review_period", 1)))
            steps = steps if "level" in decision.fields else range(0)
            periods = [period, *(self._later(decision.version, period, step) for step in steps)]
            found = [each for at in periods for each in self._totals(decision, at)]
        # A flag with no sales at all says nothing about demand.
        if any(value is None or (flag and value <= 0) for value, flag in found):
            return None
        return _Case(decision, [each[0] for each in found], [each[1] for each in found])

    def _totals(self, decision: Decision, period: int) -> list[tuple[Any, bool]]:
        terms = self.terms[decision.version]
        rows = self._by_period.get(period, {}).get(decision.series, [])
        if period in self._incomplete[decision.version]:
            rows = []
        elif not rows and terms.absent_is_zero and period in self._reported:
            return [(0.0, False)] * len(terms.outcomes)
        flag = any(row.get(terms.sold_out or "") for row in rows)
        values = ([row[name] for row in rows if name in row] for name in terms.outcomes)
        return [(sum(own) if own else None, flag) for own in values]

    @cached_property
    def _by_period(self) -> dict[int, dict[str, list[dict[str, Any]]]]:
        rows: dict[int, dict[str, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
        for (series, period, _), cells in self.actuals.items():
            rows[period][series].append(cells)
        return rows

    @cached_property
    def _reported(self) -> set[int]:
        outcomes = {name for terms in self.terms.values() for name in terms.outcomes}
        return {name[1] for name, cells in self.actuals.items() if outcomes & cells.keys()}

    @cached_property
    def _incomplete(self) -> dict[int, list[int]]:
        found = {}
        for version, terms in self.terms.items():
            ends = incomplete_ends(terms.times(np.array(self.ends)), terms.period, terms.margins)
            found[version] = terms.starts(np.array(ends, np.int64)).tolist()
        return found

    def _score(self, terms: Terms, cases: Sequence[_Case]) -> None:
        solver, decisions = _solver(orjson.dumps(terms.problem)), [each.decision for each in cases]
        names = solver.program.parameters
        values = np.array([[d.fields["parameters"][name] for name in names] for d in decisions])
        demand = _demand(cases, solver)
        if isinstance(solver.problem, Replenishment):
            scores = self._played(solver.problem, decisions, values, demand)
        else:
            scores = _priced(solver, decisions, Instances(values), demand)
        for case, own, score in zip(cases, demand.tolist(), scores, strict=True):
            if score and np.isfinite(score["cost"]):
                count = len(terms.outcomes)
                actual = dict(zip(terms.outcomes, case.outcomes, strict=False))
                said = {"actual": actual, "demand": own[:count], "sold_out": any(case.sold_out)}
                case.decision.score = score | said

    def _played(
        self,
        problem: Replenishment,
        decisions: Sequence[Decision],
        values: Floats,
        demand: Floats,
    ) -> list[dict[str, Any]]:
        """The recorded stock with the recorded order, beside two shelves that are only imagined.

        The baseline's orders up to its level. The challenger's orders up to the stock that its
        own order would have made of the recorded one.
        """
        brought = [self.carried.get((each.series, each.period), {}) for each in decisions]
        names = np.array([f"{d.batch} {d.fields.get('group', -d.id)}" for d in decisions])
        instances = Instances(values, np.unique(names, return_inverse=True)[1])
        slots = max((len(own) - 2 for each in brought for own in each.values()), default=0)
        room, rows = Stockroom(problem, instances, slots), np.arange(len(decisions))
        stock, shelves = np.tile(room.given, (3, 1, 1)), [_shelves(each) for each in decisions]
        for row, each in enumerate(brought):
            for at, name in enumerate(shelves[row], start=1):
                if own := each.get(name):
                    stock[at, row] = np.pad(own, (0, stock.shape[2] - len(own)))
        made, challenged = _amounts(decisions)[:, :, 0]
        levels = [np.array([d.fields["level"] for d in decisions]), challenged + stock[0].sum(1)]
        steps = problem.path_length(room.solver.values(Instances(room.parameters)))
        paths = np.array([room.up_to(np.maximum(each, 0), rows, steps) for each in levels])
        stock[:, rows, 1 + room.lead] += [made, *room.orders(paths, stock[1:], rows)]

        costs, service = np.zeros((3, len(rows))), np.zeros((3, len(rows)))
        for step, wanted in enumerate(demand.T):
            later, served, left, short = room.after(stock, wanted)
            share = (step < room.review) / room.review
            stock = np.where(share[:, None] > 0, later, stock)
            costs += share * (room.rates[0] * left + room.rates[1] * short)
            service += share * [wanted, served[0], left[0]]
        scores = _scores(decisions, costs, service.T)
        for row, (decision, score) in enumerate(zip(decisions, scores, strict=True)):
            score["carried"] = dict(zip(shelves[row], stock[1:, row].tolist(), strict=False))
            self.hand_on(decision, score)
        return scores


@lru_cache(maxsize=8)
def _solver(problem: bytes) -> Solver:
    parsed = parse_problem(orjson.loads(problem))
    return Solver(parsed, parsed.compile())


def _shelves(decision: Decision) -> list[str]:
    return ["baseline", *([str(decision.challenge["version"])] if decision.challenge else [])]


def _demand(cases: Sequence[_Case], solver: Solver) -> Floats:
    """The outcomes, with returns as no demand, and an estimate for those that sold out."""
    demand = np.zeros((len(cases), max(len(each.outcomes) for each in cases)))
    for row, case in enumerate(cases):
        demand[row, : len(case.outcomes)] = case.outcomes
    cells = [
        (row, at)
        for row, case in enumerate(cases)
        for at, flag in enumerate(case.sold_out)
        if flag and "demand" in case.decision.fields
    ]
    if cells:
        quantiles, draws = (
            np.array([cases[row].decision.fields[name][at] for row, at in cells], np.float64)
            for name in ("demand", "draws")
        )
        places = tuple(np.array(cells).T)
        demand[places] = estimated_demand(quantiles, demand[places], draws)
    if isinstance(solver.problem, Replenishment):
        return np.maximum(demand, 0)
    return solver.program.outcomes.project(demand)


def _amounts(decisions: Sequence[Decision]) -> Floats:
    """(2, rows, decisions): those that were made, and the challenger's or else the same."""
    made = [each.fields["answer"]["decision"] for each in decisions]
    other = [(each.challenge or each.fields["answer"])["decision"] for each in decisions]
    return np.array([[[row[name] for name in made[0]] for row in own] for own in (made, other)])


def _priced(
    solver: Solver, decisions: Sequence[Decision], instances: Instances, demand: Floats
) -> list[dict[str, Any]]:
    made, challenged = _amounts(decisions)
    baseline = np.array([each.fields["baseline"] for each in decisions], np.float64)
    units = solver.program.units_under(instances.parameters)

    def costs(amounts: Floats) -> Floats:
        found = solver.costs(amounts / units, demand, instances)
        charge = solver.problem.infeasible_cost
        return found if charge is None else np.where(np.isinf(found), charge, found)

    own = costs(made)
    others = [
        own if (each == made).all() else costs(each)
        for each in (np.where(np.isnan(baseline), made, baseline), challenged)
    ]
    # No saving is claimed against a decision that had no feasible recourse.
    found = np.array([own, *(np.where(np.isinf(each), own, each) for each in others)])
    service = service_of(solver.problem, solver.values(instances), made, demand)
    return _scores(decisions, found, service)


def _scores(
    decisions: Sequence[Decision], costs: Floats, service: Floats | None
) -> list[dict[str, Any]]:
    served = [None] * len(decisions) if service is None else service.tolist()
    return [
        {"cost": own, "baseline": baseline, "service": units}
        | ({"challenger": challenger} if each.challenge else {})
        for each, (own, baseline, challenger), units in zip(
            decisions, costs.T.tolist(), served, strict=True
        )
    ]
