"""Plays recorded orders on their recorded stock, beside two shelves that are only imagined.

The baseline's shelf orders by its rule. The challenger's orders up to the stock that its own order
would have made of the recorded one.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pts_engine.evaluation.playing import best_orders, order_costs
from pts_engine.inventory.periods import Stock, Turn, play
from pts_engine.inventory.purchasing import TERMS
from pts_engine.inventory.system import System
from pts_engine.inventory.ways import BY_RULE, USUAL
from pts_engine.monitoring.cases import Case, Decision, Posting, amounts_of
from pts_engine.problems.parameters import Instances
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, padded, stacked
from pts_engine.support.hashing import uniform

RECORDED, BASELINE, CHALLENGER = range(3)
UNPOSTED = "unposted costs"
"""Is handed on with the shelves."""


def replay(
    solver: Solver, instances: Instances, cases: Sequence[Case], demand: Floats
) -> list[dict[str, Any]]:
    """Writes the postings. Returns what each case hands on, and after how long."""
    decisions, rows = [case.decision for case in cases], np.arange(len(cases))
    instances, system = _as_recorded(solver, instances, decisions)
    # When an order really came is not recorded, so all three shelves meet one draw.
    ids = np.array([each.id for each in decisions])
    stock = Stock.of(system, 3)
    for age, amounts in enumerate(system.placed.T):
        stock = stock.ordered(rows, amounts[:, None], system.arrival(uniform(ids, age + 1), age))
    owners = [
        ["baseline", *([str(d.challenge["version"])] if d.challenge else [])] for d in decisions
    ]
    stock = _with_shelves(stock, cases, owners)
    made, challenged = amounts_of(cases)[:, :, 0]
    imagined = _imagined_orders(solver, instances, system, decisions, stock, challenged)
    orders = np.column_stack([made, imagined])
    stock = stock.ordered(rows, orders, system.arrival(uniform(ids, 0)))

    carried: list[dict[str, Any]] = [{} for _ in cases]
    goods = system.shelf_life, system.newest_first, system.backorders
    turns = (Turn(each, *goods, system.ends <= at) for at, each in enumerate(demand.T))
    # What happens in a period with no known sales goes to the next one that has them.
    unposted = order_costs(solver.problem, instances, orders)
    unposted += [case.shelves.get(UNPOSTED, [0, 0, 0]) for case in cases]
    for offset, moved in enumerate(play(stock, turns)):
        unposted += system.waste_cost[:, None] * moved.waste
        running = (
            system.holding_cost[:, None] * moved.left + system.shortage_cost[:, None] * moved.short
        )
        service = np.column_stack([each[:, 0] for each in (moved.demand, moved.served, moved.left)])
        costs, left = (running + unposted).tolist(), [each[:, 1:].tolist() for each in moved.stock]
        for row, (case, units) in enumerate(zip(cases, service.tolist(), strict=True)):
            if offset < len(case.outcomes) and case.outcomes[offset] is not None:
                cost, base, other = costs[row]
                posting = Posting(offset, cost, base, other, units, case.sold_out[offset])
                case.decision.postings.append(posting)
                unposted[row] = 0
            if offset + 1 == len(case.outcomes):
                shelves = dict(zip(owners[row], left[0][row], strict=False))
                lots = zip(owners[row], left[1][row], strict=False)
                shelves |= {f"{owner} expiring": each for owner, each in lots if any(each)}
                shelves |= {UNPOSTED: unposted[row].tolist()} if unposted[row].any() else {}
                carried[row] = {"carried": shelves, "periods": offset + 1}
    return carried


def _as_recorded(
    solver: Solver, instances: Instances, decisions: Sequence[Decision]
) -> tuple[Instances, System]:
    """Some may have had their stock from a table, and others from their row."""
    recorded = [each.fields.get("extras", {}) for each in decisions]
    system = solver.problem.system(solver.values(instances))
    assert system is not None
    otherwise = {"stock": system.counts, "expiring": system.expiring, "ends": system.ends}
    none = np.zeros((len(decisions), 1))
    extras = {
        name: stacked(
            [
                np.array([each.get(name, usual)])
                for each, usual in zip(recorded, otherwise.get(name, none), strict=True)
            ]
        )
        for name in {name for each in recorded for name in each}
    }
    groups = np.array([f"{d.batch} {d.fields.get('group', -d.id)}" for d in decisions])
    names, numbers = np.unique(groups, return_inverse=True)
    instances = replace(instances, groups=numbers, group_names=names.tolist(), extras=extras)
    system = solver.problem.system(solver.values(instances))
    assert system is not None
    return instances, system


def _with_shelves(stock: Stock, cases: Sequence[Case], owners: Sequence[Sequence[str]]) -> Stock:
    """The imagined shelves go on from what earlier decisions have left, if any have."""
    width = max((len(each) for case in cases for each in case.shelves.values()), default=0)
    counts, expiring = padded(stock.counts, width), padded(stock.expiring, width)
    for row, case in enumerate(cases):
        for lane, owner in enumerate(owners[row], start=BASELINE):
            if shelf := case.shelves.get(owner):
                lots = np.array(case.shelves.get(f"{owner} expiring", []))
                counts[row, lane] = padded(np.array(shelf), counts.shape[2])
                expiring[row, lane] = padded(lots, expiring.shape[2])
    return Stock(counts, expiring)


def _imagined_orders(
    solver: Solver,
    instances: Instances,
    system: System,
    decisions: Sequence[Decision],
    stock: Stock,
    challenged: Floats,
) -> Floats:
    wanted = challenged + stock.counts[:, RECORDED].sum(axis=1)
    levels = np.array([each.fields["level"] for each in decisions]), wanted
    players = [instances.with_extras({"way": np.full(len(wanted), USUAL)})] * 2
    if "rule" in instances.extras:
        wanted = challenged + system.position
        # A challenger that ordered nothing is not charged an order for catching up.
        terms = {name: each for name, each in solver.values(instances).items() if name in TERMS[:2]}
        point = np.where(
            (challenged == 0) & ((system.order_cost > 0) | bool(terms)), -np.inf, wanted
        )
        rules = padded(instances.extras["rule"], 3), np.column_stack([point, wanted, 0 * wanted])
        way = np.full(len(wanted), BY_RULE)
        # The challenger has weighed its purchase orders already.
        sides = zip(rules, (terms, {name: 0 * each for name, each in terms.items()}), strict=True)
        players = [instances.with_extras({"way": way, "rule": rule, **own}) for rule, own in sides]
    steps = int(solver.problem.path_lengths(solver.values(players[0]), solver.program).max())
    paths = np.array([system.paths_up_to(np.maximum(each, 0), steps) for each in levels])
    for row, decision in enumerate(decisions):
        if expected := decision.fields.get("expected"):
            paths[0, row] = padded(np.array(expected), steps)[:steps]
    theirs = Stock(*(each[:, BASELINE:] for each in stock))
    return best_orders(solver, players, theirs, theirs.counts[:, :, :0], paths[:, :, None])
