"""Decides a period's lines, and sets them out by purchase order and by what needs a look."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np

from pts_engine.buying.coming import Buying
from pts_engine.buying.results import Concern, OrderLine, PurchaseOrder, Purchases
from pts_engine.buying.standing import Standing, standing, usual_review
from pts_engine.deciding.outlook import summarise
from pts_engine.deciding.prescription import Prescription
from pts_engine.deciding.suppliers import BLOCKED, described
from pts_engine.features.reader import Request
from pts_engine.inventory.purchasing import COST
from pts_engine.inventory.system import System
from pts_engine.prescribing import over_parts
from pts_engine.rows import Rows
from pts_engine.solving.solutions import Solutions
from pts_engine.support.arrays import Bools, Floats, Ints, places_by_value

LIKELY = 0.1
"""A shortage with less chance is what a safety stock leaves on purpose, and is not listed."""
NOTABLE = 0.01
"""Nor is waste below this share of what a line has and orders."""
CLOSED = "This is no order day for any line."


class Decided(NamedTuple):
    solved: Solutions
    standing: Standing
    answers: list[Prescription]


def purchases(buying: Buying, decided: Decided) -> Purchases:
    decider, request, _, _, _ = buying
    system = request.rows.system
    assert system is not None and request.rows.instances is not None  # noqa: PT018
    solved, found, _ = decided
    amounts = decider.solver.amounts(solved.decisions, request.rows.instances)[:, 0]
    lines = _lines(buying, system, decided, amounts)
    orders = _orders(buying, solved, lines, system.first_arrival)

    def ranked(listed: Bools, units: Floats, price: Floats, when: Floats | None) -> list[Concern]:
        rows, money = np.flatnonzero(listed), units * price
        rows = rows[np.lexsort((-units[rows], -money[rows]))]
        dates = [None] * len(rows) if when is None else _dates(buying, when[rows])
        columns: Any = rows.tolist(), units[rows].tolist(), money[rows].tolist(), dates
        return [Concern(lines[row].keys, *rest) for row, *rest in zip(*columns, strict=True)]

    excess = np.array([line.excess for line in lines])
    had = np.array([max(line.on_hand, 0) + line.on_order for line in lines]) + amounts
    late, since = request.rows.values.get("overdue", np.zeros((len(lines), 2))).T
    blocked = [
        f"The purchase order{f' of {described(each.by)}' * bool(each.by)} cannot reach its minimum "
        f"{BLOCKED}."
        for each in orders
        if each.status == "blocked"
    ]
    return Purchases(
        buying.date(),
        lines,
        orders,
        shortages=ranked(
            found.chance >= LIKELY, found.shortage, system.shortage_cost, found.runs_out
        ),
        overstock=ranked(excess > 0, excess, system.unit_cost, found.runs_out),
        waste=ranked(found.waste > NOTABLE * had, found.waste, system.waste_cost, None),
        overdue=ranked(late > 0, late, system.unit_cost, since),
        warnings=buying.warnings + blocked + [CLOSED] * (not system.orders_now.any()),
    )


def decide(buying: Buying, watcher: Callable[[Ints, Rows], None] | None = None) -> Decided:
    """`watcher` is shown the places and the rows of each part, with all their points."""
    decider, solver, system = buying.decider, buying.decider.solver, buying.request.rows.system
    assert system is not None

    def of_part(places: Ints, part: Request) -> Decided:
        routed = decider.route(part.rows)
        scenarios = solver.projected(routed.routing.scenarios())
        solved = solver.solve(scenarios, part.rows.instances)
        summaries = summarise(scenarios, solver.program.outcomes, 1)
        answers = decider.prescriptions(part, solver, routed, solved, summaries)
        if watcher:
            watcher(places, part.rows)
        amounts = solver.amounts(solved.decisions, part.rows.instances)[:, 0]
        return Decided(solved, standing(decider, part.rows, scenarios, amounts), answers)

    # The paths must reach the usual next order, and show a whole season.
    ahead = np.maximum(usual_review(system), system.season - system.longest_protection)
    request = buying.request._replace(rows=buying.request.rows.with_extras(ahead=ahead))
    places, found = zip(*over_parts(decider.parts(request), of_part), strict=True)
    solved, standings, answers = zip(*found, strict=True)
    back, every = np.argsort(np.concatenate(places)), [*chain(*answers)]
    columns = (np.concatenate(each)[back] for each in zip(*standings, strict=True))
    return Decided(
        Solutions.gather(list(solved), back), Standing._make(columns), [every[at] for at in back]
    )


def _lines(buying: Buying, system: System, decided: Decided, amounts: Floats) -> list[OrderLine]:
    solved, found, answers = decided
    on_hand, on_order = (
        system.counts[:, 0],
        system.counts[:, 1:].sum(axis=1) + system.placed.sum(axis=1),
    )
    excess, bought = np.maximum(on_hand + on_order - found.maximum, 0), solved.purchases
    days = 365.25 / (buying.decider.reader.period.per_year or 365.25)
    cells = buying.catalogue.cells()
    columns: dict[str, Any] = {
        "keys": buying.keys,
        "item": [{name: each[row] for name, each in cells.items()} for row in range(len(amounts))],
        "quantity": amounts,
        "for_supplier": bought.unlimited - bought.alone if bought else 0 * amounts,
        "unit_cost": system.unit_cost,
        "value": amounts * system.unit_cost,
        "due": _dates(buying, system.first_arrival),
        "on_hand": on_hand,
        "on_order": on_order,
        "days_of_cover": [None if np.isnan(n) else n for n in (found.cover * days).tolist()],
        "runs_out": _dates(buying, found.runs_out),
        "reorder_point": found.reorder_point,
        "maximum": found.maximum,
        "excess": excess,
        "excess_value": excess * system.unit_cost,
        "warnings": [each.warnings for each in answers],
    }
    if bought:  # A shared limit cuts what was bought ahead first.
        columns["for_supplier"] = np.minimum(
            columns["for_supplier"], np.maximum(amounts - bought.alone, 0)
        )
    plain = (each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values())
    return [OrderLine(**dict(zip(columns, row, strict=True))) for row in zip(*plain, strict=True)]


def _orders(
    buying: Buying, solved: Solutions, lines: Sequence[OrderLine], arrivals: Ints
) -> list[PurchaseOrder]:
    values, orders = buying.request.rows.values, []
    suppliers = values.get("supplier", 0 * arrivals).astype(np.int64)
    for rows in places_by_value(suppliers):
        blocked = bool(solved.purchases and solved.purchases.blocked[rows[0]])
        charge = values[COST][rows[0]] if solved.purchases else 0.0
        by, rows = buying.request.suppliers[suppliers[rows[0]]], rows[solved.decisions[rows, 0] > 0]
        ordered = [lines[row] for row in rows.tolist()]
        quantities = np.array([line.quantity for line in ordered])
        status: Literal["placed", "put_off", "blocked"] = (
            "placed" if ordered else "blocked" if blocked else "put_off"
        )
        orders.append(
            PurchaseOrder(
                dict(by),
                status,
                ordered,
                quantity=float(quantities.sum()),
                value=float(sum(line.value for line in ordered)),
                size=float(quantities @ values["storage"][rows]),
                cost=float(
                    charge * bool(ordered) + values.get("order_cost", 0 * arrivals)[rows].sum()
                ),
                due=buying.date(int(arrivals[rows].max())) if ordered else None,
            )
        )
    return orders


def _dates(buying: Buying, periods: Floats | Ints) -> list[str | None]:
    texts = {n: buying.date(int(n)) for n in np.unique(periods[~np.isnan(periods)]).tolist()}
    return [*map(texts.get, periods.tolist())]
