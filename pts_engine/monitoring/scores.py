"""What recorded decisions cost, beside their baseline and their challenger, as in a backtest."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from pts_engine.monitoring.cases import Case, Posting, amounts_of
from pts_engine.monitoring.replaying import replay
from pts_engine.policies.series.censoring import estimated_demand
from pts_engine.problems.parameters import Instances
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats

MONEY = "price", "cost", "holding_cost", "shortage_cost", "waste_cost", "order_cost"
"""Of an order of stock, the only numbers that an actual corrects. The others made the order."""


def score(solver: Solver, names: Sequence[str], cases: Sequence[Case]) -> None:
    """Writes each decision's postings and its score. `names` are those of the outcomes."""
    instances, demand = Instances(_parameters(solver, cases)), _demand(cases, solver)
    carried: Sequence[dict[str, Any]] = [{}] * len(cases)
    if solver.problem.carries_stock:
        carried = replay(solver, instances, cases, demand)
    else:
        _price(solver, instances, cases, demand)
    for case, wanted, left in zip(cases, demand.tolist(), carried, strict=True):
        case.decision.score = left or None
        if postings := case.decision.postings:
            actual = {n: v for n, v in zip(names, case.outcomes, strict=False) if v is not None}
            case.decision.score = left | {
                "cost": fmean(each.cost for each in postings),
                "baseline": fmean(each.baseline for each in postings),
                "actual": actual,
                "demand": wanted[: len(actual)],
            }
            if left:  # With these, one series can be taken out of its periods' sums again.
                case.decision.score["postings"] = list(map(tuple, postings))


def _parameters(solver: Solver, cases: Sequence[Case]) -> Floats:
    """Those of each decision, but a number that it had to guess is that of its actuals."""
    problem, found = solver.problem, []
    tied = {
        name: each
        for name, each in problem.tied_parameters().items()
        if (name in MONEY if problem.carries_stock else not each.stock)
    }
    for case in cases:
        fields = case.decision.fields
        numbers = dict(fields["parameters"])
        for name, each in tied.items():
            cells = [row.get(str(each.column)) for row in case.rows]
            cells = [c for c in cells if isinstance(c, int | float) and each.allows(c)]
            # A cell that the decision saw too may have been outranked by its request.
            if {*cells} - {fields["inputs"].get(each.column)}:
                numbers[name] = fmean(cells)  # type: ignore[arg-type]
        found.append([numbers[name] for name in solver.program.parameters])
    return np.array(found)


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


def _price(solver: Solver, instances: Instances, cases: Sequence[Case], demand: Floats) -> None:
    made, challenged, proposed = amounts_of(cases)
    baseline = np.array([each.decision.fields["baseline"] for each in cases], np.float64)
    units = solver.program.units_under(instances.parameters)

    def costs(amounts: Floats) -> Floats:
        found = solver.costs(amounts / units, demand, instances)
        charge = solver.problem.infeasible_cost
        return found if charge is None else np.where(np.isinf(found), charge, found)

    real = costs(made)
    others = [
        real if (same := (each == made).all(axis=1)).all() else np.where(same, real, costs(each))
        for each in (np.where(np.isnan(baseline), made, baseline), challenged, proposed)
    ]
    # No saving is claimed against a decision that had no feasible recourse.
    found = np.column_stack([real, *(np.where(np.isinf(each), real, each) for each in others)])
    service = solver.problem.service(solver.values(instances), made, demand)
    served = [None] * len(cases) if service is None else service.tolist()
    for case, (cost, base, other, own), each in zip(cases, found.tolist(), served, strict=True):
        if cost < np.inf:
            case.decision.postings = [Posting(0, cost, base, other, own, each, any(case.sold_out))]
