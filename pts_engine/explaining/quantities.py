"""Why this quantity: a decision as a sum of parts, from the usual level to the limits."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pts_engine.deciding.prescription import Adjustment, Cause, Part, Quantity
from pts_engine.errors import PrescribeError
from pts_engine.explaining.expectations import Effect
from pts_engine.inventory.curves import LIMITS, CostCurves
from pts_engine.problems.base import Orders
from pts_engine.problems.parameters import Instances
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solutions import Bought
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats
from pts_engine.support.figures import amount
from pts_engine.support.specification import LARGEST_NUMBER

_LABELS: dict[Cause | Adjustment, str] = {
    "usual": "Usual level",
    "season": "Place in the calendar",
    "recent": "Recent sales",
    "other_covariates": "Other columns",
    "margin": "Margin for uncertainty",
    "stock": "In stock",
    "in_transit": "On its way",
    "too_late": "Too late to serve",
    "surplus": "Stock to spare",
    "bounds": "Smallest or largest order",
    "packs": "Rounding",
    "risk": "Caution",
    "limits": "Limits",
}
_REASONS: dict[Cause | Adjustment, str] = {
    "usual": "What is expected in ordinary conditions.",
    "season": "This day of the week, or this time of the day or year, against the others.",
    "recent": "What the latest figures of this and similar series show, and those of past years.",
    "other_covariates": "The smaller effects, together.",
    "stock": "You have this already.",
    "in_transit": "You have ordered this already.",
    "too_late": "Stock may run out before this order arrives, and those sales are lost.",
    "surplus": "You have more than you need, and an order cannot be below zero.",
    "bounds": "The order must lie within its bounds.",
    "packs": "Orders come in whole units or packs, and may have a minimum.",
    "risk": "The problem asks to guard against the worst outcomes. This includes any rounding.",
    "limits": "The capacity or the budget is used up, and goes to where it earns the most.",
}
_EXPIRING = "This much of your stock is expected to expire unsold."
_WITH_LOT = "Safety stock and lot size"
_CLOSED = "Orders are placed only on the order days.", "No order day"


def quantities(
    solver: Solver,
    scenarios: Scenarios,
    effects: Sequence[Effect],
    decision: dict[str, float],
    period: str | None,
    instances: Instances | None,
    bought: Bought | None,
) -> dict[str, Quantity]:
    """For one context. `solver` is under its parameters, and `period` is that of its series."""
    decided = np.array(list(decision.values()))
    if orders := solver.problem.orders:
        by_decision = list(
            _of_orders(orders, solver, scenarios, effects, decided, period, instances, bought)
        )
    else:
        by_decision = list(_of_any(solver, effects, decided))
    return {
        name: _quantity(parts, total)
        for (name, total), parts in zip(decision.items(), by_decision, strict=True)
    }


def _quantity(parts: list[Part], total: float) -> Quantity:
    noise = 1e-6 * max(abs(part.amount) for part in parts)
    first, *others = [parts[0], *(part for part in parts[1:] if abs(part.amount) > noise)]
    first = replace(first, amount=total - sum(part.amount for part in others))
    terms = [
        f"{'plus' if part.amount > 0 else 'less'} {amount(abs(part.amount))} for "
        + (part.label if part.kind == "covariate" else part.label.lower())
        for part in others
    ]
    start = f"{amount(total)} is the usual level of {amount(first.amount)}"
    return Quantity(", ".join([start, *terms]) + ".", [first, *others])


def _part(
    kind: Cause | Adjustment, size: float, reason: str = "", label: str | None = None
) -> Part:
    if kind == "covariate":
        reason = f"What this value of {label} does, against its usual one."
    return Part(kind, label or _LABELS[kind], float(size) + 0.0, reason or _REASONS[kind])


def _of_any(solver: Solver, effects: Sequence[Effect], decided: Floats) -> Iterator[list[Part]]:
    """Each effect counts by how it moves the best decision for outcomes that are certain.

    If no decision suits them, the effect counts with the next.
    """
    outcomes = np.cumsum([each.amounts for each in effects], axis=0)
    levels = [np.zeros_like(decided)]
    for at, effect in enumerate(effects):
        levels.append(levels[-1])
        if not at or effect.amounts.any():
            with suppress(PrescribeError):
                solved = solver.solve(Scenarios.certain(outcomes[[at]]))
                if np.isfinite(solved.expected_costs[0]):
                    levels[-1] = solver.amounts(solved.decisions)[0]
    usual = "The best decision if the outcomes were sure to be the usual ones."
    margin = "The outcomes may differ from what is expected, and this decision does best over all."
    for *moves, rest in np.diff([*levels, decided], axis=0).T:
        parts = [
            _part(each.cause, move, usual * (each.cause == "usual"), each.covariate)
            for each, move in zip(effects, moves, strict=True)
        ]
        yield [*parts, _part("margin", rest, margin)]


def _of_orders(
    orders: Orders,
    solver: Solver,
    scenarios: Scenarios,
    effects: Sequence[Effect],
    decided: Floats,
    period: str | None,
    instances: Instances | None,
    bought: Bought | None,
) -> Iterator[list[Part]]:
    own = Instances(
        solver.first_stage.parameters[None], extras=instances.extras if instances else {}
    )
    values = solver.values(own)
    curves, rules = orders.curves(scenarios, values, solver.program), orders.rules(values, 1)
    alone = bought.alone if bought else _without_limits(solver, scenarios, decided, own)
    unlimited = bought.unlimited if bought else alone
    for item, order in enumerate(decided):
        coverage = orders.coverage(scenarios, values, solver.program, item)
        covered, on_hand = coverage.outcomes, coverage.on_hand
        usual = _usual_reason(int(covered.sum()), period)
        parts = [
            _part(e.cause, float(e.amounts @ covered), usual * (e.cause == "usual"), e.covariate)
            for e in effects
        ]
        at_hand = [
            _part("stock", -on_hand, "Customers are waiting for this." * int(on_hand < 0)),
            _part("in_transit", -coverage.in_transit),
            _part("too_late", -coverage.lost_before),
            _part("stock", coverage.expiring, _EXPIRING, "Expiring stock"),
        ]
        expected = sum(part.amount for part in parts)
        needed, ideal = expected + sum(p.amount for p in at_hand), curves.cheapest()[0, item]
        under, over = _stakes(curves, item)
        margin = ideal - needed
        if coverage.closed:
            ideal, margin = needed, 0
        elif ideal == 0 and coverage.reason:
            margin = min(margin, 0)
        elif ideal == 0:  # Then stock beyond the margin that it would have kept is to spare.
            weights = scenarios.weights[:, :, [min(item, scenarios.weights.shape[2] - 1)]]
            demand = Scenarios((scenarios.values @ covered)[:, :, None], weights)
            level = demand.quantiles(np.array([under / (under + over)])).item() if under > 0 else 0
            margin = min(level - expected, margin)
        bounded = np.clip(ideal, rules.lower[0, item], rules.upper[0, item])
        yield [
            *parts,
            _part(
                "margin",
                margin,
                coverage.reason or _margin_reason(under, over, margin),
                coverage.reason and _WITH_LOT,
            ),
            *at_hand,
            _part("surplus", ideal - needed - margin),
            _part("bounds", bounded - ideal, *_CLOSED * coverage.closed),
            _part("risk" if solver.problem.aversion else "packs", alone[item] - bounded),
            _supplier_part(unlimited[item], alone[item]),
            _part("limits", order - unlimited[item]),
        ]


def _supplier_part(order: float, alone: float) -> Part:
    if order > alone:
        reason = "It is bought ahead, to make the purchase order worth its cost and its minimum."
    elif order > 0:
        reason = "The purchase order is full, and its room goes to the lines that would lose most."
    else:
        reason = "The purchase order is not placed now, or has no room for this line."
    return _part("limits", order - alone, reason, "The supplier's order")


def _stakes(curves: CostCurves, item: int) -> tuple[float, float]:
    """What a unit too few costs, and a unit too many."""
    slope = float(curves.slope[0, item])
    return -slope, float(curves.rises[0, item].sum()) + slope


def _without_limits(
    solver: Solver, scenarios: Scenarios, decided: Floats, own: Instances
) -> Floats:
    limits = np.isin(list(solver.program.parameters), LIMITS)
    if not limits.any():
        return decided
    loose = replace(own, parameters=np.where(limits, LARGEST_NUMBER, own.parameters))
    return np.asarray(solver.amounts(solver.solve(scenarios, loose).decisions, loose)[0])


def _usual_reason(periods: int, period: str | None) -> str:
    if period is None:
        return ""
    if periods == 1:
        return f"The recent average per {period}."
    return f"The recent average, over the {periods} {period}s until the order after this arrives."


def _margin_reason(under: float, over: float, margin: float) -> str:
    if under <= 0:
        return "A sale earns nothing over its cost, so ordering does not pay."
    stakes = f"A unit too few costs {amount(under)}, and a unit too many up to {amount(over)}."
    if margin < 0 <= under - over:
        return f"{stakes} But demand is mostly below its average, so it pays to have less."
    return f"{stakes} So it pays to have {'less' if margin < 0 else 'more'} than is expected."
