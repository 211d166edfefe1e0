"""A plan with its changed lines: what they add up to, and which terms they break."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from pts_engine.buying.results import Concern, OrderLine, PurchaseOrder, Purchases, Totals
from pts_engine.monitoring.entries import Entry
from pts_engine.planning.proposal import Proposal, as_ordered
from pts_engine.planning.stored import Row
from pts_engine.support.arrays import Bools, Floats, places_by_value

SLACK = 1e-9
"""What adding up fractions may leave over."""


class Amended:
    def __init__(self, proposal: Proposal, changes: Mapping[int, float]) -> None:
        """`changes` has quantities by the places of their lines."""
        self.proposal, self._terms = proposal, {n: np.array(t) for n, t in proposal.terms.items()}
        self._proposed = np.array([line["proposed"] for line in proposal.lines], np.float64)
        self.quantities = self._proposed.copy()
        self.quantities[list(changes)] = list(changes.values())
        self._changed = self.quantities != self._proposed
        self._orders = self._terms["order"].astype(np.int64)

    @property
    def totals(self) -> Totals:
        placed, costs = self.quantities > 0, self._terms["unit_cost"]
        firsts = np.flatnonzero(placed)[np.unique(self._orders[placed], return_index=True)[1]]
        return Totals(
            lines=int(placed.sum()),
            quantity=float(self.quantities.sum()),
            value=float(self.quantities @ costs),
            purchase_orders=len(firsts),
            ordering_cost=float(
                self._terms["charge"][firsts].sum() + self._terms["order_cost"] @ placed
            ),
            proposed_quantity=float(self._proposed.sum()),
            proposed_value=float(self._proposed @ costs),
            changed=int(self._changed.sum()),
            flagged=len(self.flags),
        )

    @cached_property
    def flags(self) -> dict[int, list[str]]:
        """By the place of a changed line. The proposal itself breaks nothing."""
        found: dict[int, list[str]] = {}
        for broken, text, *numbers in self._breaches():
            for line in np.flatnonzero(broken & self._changed).tolist():
                found.setdefault(line, []).append(
                    text.format(*(f"{n[line]:,.10g}" for n in numbers))
                )
        return found

    def line(self, place: int) -> Row:
        quantity, cost = float(self.quantities[place]), float(self._terms["unit_cost"][place])
        return self.proposal.lines[place] | {
            "quantity": quantity,
            "unit_cost": cost,
            "value": quantity * cost,
            "purchase_order": self.proposal.orders[self._orders[place]]["by"],
            "flags": self.flags.get(place, []),
        }

    @property
    def lines_by_order(self) -> list[list[int]]:
        """The places of those above zero."""
        return [each[self.quantities[each] > 0].tolist() for each in places_by_value(self._orders)]

    def together_with(self, place: int) -> list[int]:
        """The lines that a purchase order or a limit ties to this one."""
        return [*np.flatnonzero(self._terms["together"] == self._terms["together"][place]).tolist()]

    @property
    def purchases(self) -> Purchases:
        """Goods that perish lack a line's fields of stock."""
        names, terms = [each.name for each in fields(OrderLine)], self._terms
        lines = [OrderLine(*map(self.line(at).get, names)) for at in range(len(self.quantities))]  # type: ignore[arg-type]
        orders = []
        for order, places in zip(self.proposal.orders, places_by_value(self._orders), strict=True):
            charge, places = terms["charge"][places[0]], places[self.quantities[places] > 0]
            amounts, ordered = self.quantities[places], [lines[at] for at in places.tolist()]
            orders.append(
                PurchaseOrder(
                    order["by"],
                    "placed" if ordered else "blocked" if order["blocked"] else "put_off",
                    ordered,
                    quantity=float(amounts.sum()),
                    value=float(amounts @ terms["unit_cost"][places]),
                    size=float(amounts @ terms["storage"][places]),
                    cost=float(charge * bool(ordered) + terms["order_cost"][places].sum()),
                    due=max(
                        (each.due for each in ordered if each.due),
                        key=lambda n: (len(n), n),
                        default=None,
                    ),
                )
            )
        concerns = {
            n: [Concern(**each) for each in rows] for n, rows in self.proposal.concerns.items()
        }
        return Purchases(
            self.proposal.date, lines, orders, **concerns, warnings=self.proposal.warnings
        )

    def entries(self, proposed: Sequence[Entry]) -> list[Entry]:
        """What is recorded: each row with its quantities, beside those that were proposed."""
        entries, width = list(proposed), len(self.quantities) // len(proposed)
        for row in np.unique(np.flatnonzero(self._changed) // width).tolist():
            lines = [*map(self.line, range(row * width, (row + 1) * width))]
            amounts = (
                {line["decision"]: line[n] for line in lines} for n in ("proposed", "quantity")
            )
            entries[row] = as_ordered(entries[row], *amounts)
        return entries

    def _breaches(self) -> Iterator[tuple[Any, ...]]:
        """Which lines break a term, in words with places for the numbers that follow."""
        amounts, terms = self.quantities, self._terms
        step, least = terms["step"], np.maximum(terms["least"] * (amounts > 0), terms["lower"])
        packs = amounts / np.where(step > 0, step, np.inf)
        yield np.abs(packs - packs.round()) > SLACK, "It is no multiple of the pack of {}.", step
        yield amounts < least - SLACK, "It is below the smallest order of {}.", least
        yield (
            _above(amounts, terms["upper"]) & (terms["upper"] > 0),
            "It is above the largest order of {}.",
            terms["upper"],
        )
        yield (amounts > 0) & (terms["upper"] == 0), "This line cannot be ordered in this period."
        value, size = (self._total("order", per_unit) for per_unit in ("unit_cost", "storage"))
        short = _above(terms["min_value"], value) & (
            np.bincount(self._orders, amounts)[self._orders] > 0
        )
        yield (
            short,
            "Its purchase order is worth {}, below the minimum of {}.",
            value,
            terms["min_value"],
        )
        yield (
            _above(size, terms["max_size"]),
            "Its purchase order takes {}, above its size of {}.",
            size,
            terms["max_size"],
        )
        for limit, per_unit in (("budget", "unit_cost"), ("capacity", "storage")):
            used = self._total("sharing", per_unit)
            yield (
                _above(used, terms[limit]),
                f"The orders take {{}} of a {limit} that leaves {{}}.",
                used,
                terms[limit],
            )

    def _total(self, group: str, per_unit: str) -> Floats:
        groups = self._terms[group].astype(np.int64)
        return np.asarray(np.bincount(groups, self.quantities * self._terms[per_unit])[groups])


def _above(amounts: Floats, limits: Floats) -> Bools:
    return np.asarray(amounts > limits * (1 + SLACK) + SLACK)
