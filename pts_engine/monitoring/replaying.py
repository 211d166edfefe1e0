"""Plays recorded orders on their recorded stock, beside three shelves that are only imagined.

The baseline's shelf orders by its rule. The challenger's orders up to the stock that its own order
would have made of the recorded one, and so does that of the model's own proposals. That one is the
recorded shelf itself until a buyer changes a line, and again once the change has worn off.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pts_engine.evaluation.playing import best_orders, order_costs
from pts_engine.inventory.periods import Stock, Turn, play
from pts_engine.inventory.purchasing import COST, MIN_VALUE
from pts_engine.inventory.system import System
from pts_engine.inventory.ways import BY_RULE, USUAL
from pts_engine.monitoring.cases import PROPOSAL, Case, Decision, Posting, amounts_of
from pts_engine.problems.parameters import Instances
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Bools, Floats, padded, stacked
from pts_engine.support.hashing import uniform

RECORDED, BASELINE, CHALLENGER, PROPOSED = LANES = range(4)
UNPOSTED = "unposted costs"
"""Is handed on with the shelves."""
LEVEL = f"{PROPOSAL} level"
"""So is this: the stock that the model last proposed to order up to."""
NOISE = 1e-6
"""Shelves that differ by fewer units are the same."""


def replay(
    solver: Solver, instances: Instances, cases: Sequence[Case], demand: Floats
) -> list[dict[str, Any]]:
    """Writes the postings. Returns what each case hands on, and after how long."""
    decisions, rows = [case.decision for case in cases], np.arange(len(cases))
    instances, system = _as_recorded(solver, instances, decisions)
    # When an order really came is not recorded, so all shelves meet one draw.
    ids = np.array([each.id for each in decisions])
    stock = Stock.of(system, len(LANES))
    for age, amounts in enumerate(system.placed.T):
        stock = stock.ordered(rows, amounts[:, None], system.arrival(uniform(ids, age + 1), age))
    owners = [
        ["baseline", *([str(d.challenge["version"])] if d.challenge else [])] for d in decisions
    ]
    stock = _with_shelves(stock, cases, owners, system.backorders)
    made, challenged, proposed = amounts_of(cases)[:, :, 0]
    apart = np.array([PROPOSAL in case.shelves for case in cases])
    # A proposal of nothing does not ask for the surplus that a change has left on the real shelf.
    ceilings = np.array([case.shelves.get(LEVEL, [np.inf])[0] for case in cases])
    surplus = np.where(proposed > 0, 0, np.maximum(system.position - ceilings, 0))
    rivals = [challenged, *([proposed - surplus] if apart.any() else [])]
    imagined = _imagined_orders(solver, instances, system, decisions, stock, rivals)
    orders = np.column_stack([made, imagined[:, :2], np.where(apart, imagined[:, -1], proposed)])
    levels = (system.position + proposed - surplus).tolist()
    stock = stock.ordered(rows, orders, system.arrival(uniform(ids, 0)))

    carried: list[dict[str, Any]] = [{} for _ in cases]
    goods = system.shelf_life, system.newest_first, system.backorders
    turns = (Turn(each, *goods, system.ends <= at) for at, each in enumerate(demand.T))
    # What happens in a period with no known sales goes to the next one that has them.
    unposted = order_costs(solver.problem, instances, orders)
    # Release 0.2.0 had no shelf for the proposals, which were the recorded orders.
    earlier = (case.shelves.get(UNPOSTED, [0, 0, 0]) for case in cases)
    unposted += [[*each, each[RECORDED]][: len(LANES)] for each in earlier]
    for offset, moved in enumerate(play(stock, turns)):
        unposted += system.waste_cost[:, None] * moved.waste
        running = (
            system.holding_cost[:, None] * moved.left + system.shortage_cost[:, None] * moved.short
        )
        service = np.column_stack([each[:, 0] for each in (moved.demand, moved.served, moved.left)])
        costs, left = (running + unposted).tolist(), [each[:, 1:].tolist() for each in moved.stock]
        more = [each[:, PROPOSED] - each[:, RECORDED] for each in moved.stock]
        differs = np.abs(np.hstack(more)).max(axis=1) > NOISE
        for row, (case, units) in enumerate(zip(cases, service.tolist(), strict=True)):
            if offset < len(case.outcomes) and case.outcomes[offset] is not None:
                cost, base, other, own = costs[row]
                posting = Posting(offset, cost, base, other, own, units, case.sold_out[offset])
                case.decision.postings.append(posting)
                unposted[row] = 0
            if offset + 1 == len(case.outcomes):
                shelves = dict(zip(owners[row], left[0][row], strict=False))
                lots = zip(owners[row], left[1][row], strict=False)
                shelves |= {f"{owner} expiring": each for owner, each in lots if any(each)}
                shelves |= {UNPOSTED: unposted[row].tolist()} if unposted[row].any() else {}
                if differs[row]:
                    shelves[PROPOSAL], shelves[LEVEL] = more[0][row].tolist(), [levels[row]]
                    shelves[f"{PROPOSAL} expiring"] = more[1][row].tolist()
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


def _with_shelves(
    stock: Stock, cases: Sequence[Case], owners: Sequence[Sequence[str]], backorders: Bools
) -> Stock:
    """The imagined shelves go on from what earlier decisions have left, if any have."""
    width = max((len(each) for case in cases for each in case.shelves.values()), default=0)
    counts, expiring = padded(stock.counts, width), padded(stock.expiring, width)
    for row, case in enumerate(cases):
        for lane, owner in enumerate(owners[row], start=BASELINE):
            if shelf := case.shelves.get(owner):
                lots = np.array(case.shelves.get(f"{owner} expiring", []))
                counts[row, lane] = padded(np.array(shelf), counts.shape[2])
                expiring[row, lane] = padded(lots, expiring.shape[2])
        # As a difference, so that a recount or a loss is not put down to the buyer's changes.
        if more := case.shelves.get(PROPOSAL):
            by_then = (counts[row, RECORDED] + padded(np.array(more), counts.shape[2])).cumsum()
            by_then = np.minimum.accumulate(by_then[::-1])[::-1]
            by_then = by_then if backorders[row] else np.maximum(by_then, 0)
            counts[row, PROPOSED] = np.diff(by_then, prepend=0)
            lots = padded(np.array(case.shelves[f"{PROPOSAL} expiring"]), expiring.shape[2])
            expiring[row, PROPOSED] = (expiring[row, RECORDED] + lots).clip(0, max(by_then[0], 0))
    return Stock(counts, expiring)


def _imagined_orders(
    solver: Solver,
    instances: Instances,
    system: System,
    decisions: Sequence[Decision],
    stock: Stock,
    rivals: Sequence[Floats],
) -> Floats:
    """The baseline's, and then for each rival what it adds to the recorded stock."""
    position = stock.counts[:, RECORDED].sum(axis=1)
    levels = [np.array([each.fields["level"] for each in decisions])]
    levels += [each + position for each in rivals]
    players = [instances.with_extras({"way": np.full(len(position), USUAL)})] * len(levels)
    if "rule" in instances.extras:
        terms = {
            name: each
            for name, each in solver.values(instances).items()
            if name in (COST, MIN_VALUE)
        }
        rules, costly = [padded(instances.extras["rule"], 3)], (system.order_cost > 0) | bool(terms)
        # One that ordered nothing is not charged an order for catching up. A proposal may owe that
        # to stock that only the real shelf has, so its own is refilled where the rule would be.
        points = np.full(len(position), -np.inf), rules[0][:, 0]
        for amounts, idle in zip(rivals, points, strict=False):
            wanted = amounts + system.position
            point = np.where((amounts <= 0) & costly, np.minimum(idle, wanted), wanted)
            rules.append(np.column_stack([point, wanted, 0 * wanted]))
        way = np.full(len(position), BY_RULE)
        # The rivals have weighed their purchase orders already.
        free = {name: 0 * each for name, each in terms.items()}
        players = [
            instances.with_extras({"way": way, "rule": rule, **(free if at else terms)})
            for at, rule in enumerate(rules)
        ]
    steps = int(solver.problem.path_lengths(solver.values(players[0]), solver.program).max())
    paths = np.array([system.paths_up_to(np.maximum(each, 0), steps) for each in levels])
    for row, decision in enumerate(decisions):
        if expected := decision.fields.get("expected"):
            paths[0, row] = padded(np.array(expected), steps)[:steps]
    theirs = Stock(*(each[:, BASELINE : BASELINE + len(players)] for each in stock))
    return best_orders(solver, players, theirs, theirs.counts[:, :, :0], paths[:, :, None])
