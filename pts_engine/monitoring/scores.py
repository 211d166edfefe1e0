"""What recorded decisions cost, beside their baseline and their challenger, as in a backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import orjson

from pts_engine.evaluation.playing import best_orders
from pts_engine.inventory.stock import Stock, play
from pts_engine.inventory.system import System
from pts_engine.policies.series.censoring import estimated_demand
from pts_engine.problems.parameters import Instances
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats

Shelves = Mapping[str, list[float]]
"""The stock that the baseline has, and a challenger by its version: on hand and each delivery."""


class Posting(NamedTuple):
    """What a decision cost in one period."""

    offset: int
    """How many periods after its own."""
    cost: float
    baseline: float
    challenger: float
    service: list[float] | None
    """For orders of stock: the units wanted, served and left."""
    sold_out: bool


@dataclass
class Decision:
    """As it is stored. Settling fills in the last three."""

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
    """With the means of its postings, which are not stored."""
    postings: list[Posting] = field(default_factory=list)

    @cached_property
    def fields(self) -> dict[str, Any]:
        return dict(orjson.loads(self.content))

    @cached_property
    def challenge(self) -> dict[str, Any] | None:
        return orjson.loads(self.shadow) if self.shadow else None


class Case(NamedTuple):
    """A decision with what came."""

    decision: Decision
    outcomes: list[float | None]
    """Where stock is carried over: the sales in each period until the next order."""
    sold_out: list[bool]
    shelves: Shelves
    """What earlier decisions have left."""


def score(solver: Solver, names: Sequence[str], cases: Sequence[Case]) -> None:
    """Writes each decision's postings and its score. `names` are those of the outcomes."""
    parameters = [
        [c.decision.fields["parameters"][n] for n in solver.program.parameters] for c in cases
    ]
    instances, demand = Instances(np.array(parameters)), _demand(cases, solver)
    carried: Sequence[dict[str, Any]] = [{}] * len(cases)
    if system := solver.problem.system(solver.values(instances)):
        carried = _play(solver, system, instances, cases, demand)
    else:
        _price(solver, instances, cases, demand)
    for case, wanted, left in zip(cases, demand.tolist(), carried, strict=True):
        if postings := case.decision.postings:
            actual = {n: v for n, v in zip(names, case.outcomes, strict=False) if v is not None}
            case.decision.score = left | {
                "cost": fmean(each.cost for each in postings),
                "baseline": fmean(each.baseline for each in postings),
                "actual": actual,
                "demand": wanted[: len(actual)],
            }


def _demand(cases: Sequence[Case], solver: Solver) -> Floats:
    """The outcomes, with returns and unknown ones as no demand, and an estimate where sold out."""
    demand = np.zeros((len(cases), max(len(each.outcomes) for each in cases)))
    for row, case in enumerate(cases):
        demand[row, : len(case.outcomes)] = [each or 0 for each in case.outcomes]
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
        demand[places] = estimated_demand(quantiles, np.maximum(demand[places], 0), draws)
    return solver.program.outcomes.project(demand)


def _amounts(cases: Sequence[Case]) -> Floats:
    """(2, rows, decisions): those that were made, and the challenger's or else the same."""
    made = [case.decision.fields["answer"] for case in cases]
    other = [case.decision.challenge or answer for case, answer in zip(cases, made, strict=True)]
    names = made[0]["decision"]
    return np.array(
        [[[row["decision"][n] for n in names] for row in each] for each in (made, other)]
    )


def _price(solver: Solver, instances: Instances, cases: Sequence[Case], demand: Floats) -> None:
    made, challenged = _amounts(cases)
    baseline = np.array([each.decision.fields["baseline"] for each in cases], np.float64)
    units = solver.program.units_under(instances.parameters)

    def costs(amounts: Floats) -> Floats:
        found = solver.costs(amounts / units, demand, instances)
        charge = solver.problem.infeasible_cost
        return found if charge is None else np.where(np.isinf(found), charge, found)

    real = costs(made)
    others = [
        real if (each == made).all() else costs(each)
        for each in (np.where(np.isnan(baseline), made, baseline), challenged)
    ]
    # No saving is claimed against a decision that had no feasible recourse.
    found = np.column_stack([real, *(np.where(np.isinf(each), real, each) for each in others)])
    service = solver.problem.service(solver.values(instances), made, demand)
    served = [None] * len(cases) if service is None else service.tolist()
    for case, (cost, base, other), each in zip(cases, found.tolist(), served, strict=True):
        if cost < np.inf:
            case.decision.postings = [Posting(0, cost, base, other, each, any(case.sold_out))]


def _play(
    solver: Solver, system: System, instances: Instances, cases: Sequence[Case], demand: Floats
) -> list[dict[str, Any]]:
    """The recorded stock with the recorded order, beside two shelves that are only imagined.

    The baseline's orders up to its level. The challenger's orders up to the stock that its own
    order would have made of the recorded one. Returns what each case hands on, and after how long.
    """
    decisions, rows = [case.decision for case in cases], np.arange(len(cases))
    owners = [
        ["baseline", *([str(d.challenge["version"])] if d.challenge else [])] for d in decisions
    ]
    width = max((len(each) for case in cases for each in case.shelves.values()), default=0)
    counts = system.stock.counts(width).repeat(3, axis=1)
    for row, case in enumerate(cases):
        for at, owner in enumerate(owners[row], start=1):
            if shelf := case.shelves.get(owner):
                counts[row, at] = shelf + [0] * (counts.shape[2] - len(shelf))
    made, challenged = _amounts(cases)[:, :, 0]
    levels = np.array([d.fields["level"] for d in decisions]), challenged + counts[:, 0].sum(axis=1)
    steps = solver.problem.path_length(solver.values(instances), solver.program)
    paths = np.array([system.paths_up_to(np.maximum(each, 0), steps) for each in levels])
    groups = np.array([f"{d.batch} {d.fields.get('group', -d.id)}" for d in decisions])
    grouped = Instances(instances.parameters, np.unique(groups, return_inverse=True)[1])
    imagined = best_orders(solver, grouped, counts[:, 1:], paths[:, :, None])
    stock = Stock.of(counts).ordered(rows, np.column_stack([made, imagined]), system.lead_time)

    carried: list[dict[str, Any]] = [{} for _ in cases]
    for offset, moved in enumerate(play(stock, demand.T[:, :, None], system.backorders)):
        costs = np.add(*system.costs(moved.left, moved.short)).tolist()
        service = np.column_stack([each[:, 0] for each in (moved.demand, moved.served, moved.left)])
        left = moved.stock.counts()[:, 1:].tolist()
        for row, (case, units) in enumerate(zip(cases, service.tolist(), strict=True)):
            if offset < len(case.outcomes) and case.outcomes[offset] is not None:
                cost, base, other = costs[row]
                posting = Posting(offset, cost, base, other, units, case.sold_out[offset])
                case.decision.postings.append(posting)
            if offset + 1 == len(case.outcomes):
                shelves = dict(zip(owners[row], left[row], strict=False))
                carried[row] = {"carried": shelves, "periods": offset + 1}
    return carried
