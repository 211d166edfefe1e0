"""Lines that are bought together: how long an order should last, and whether it can wait.

An order has a charge, a minimum value and a largest size. Those set its cycle, as an order cost
sets an economic lot. Each line's target covers that cycle. A unit beyond the target costs its
holding for as long as it comes too early, and its waste. A unit short of the target loses as much,
since it brings the next order forward; and if it is needed before that can come, its shortage too.

The order is placed once waiting for that next chance would cost more than the order does over the
same time. That is the condition for the best reorder point of one item (Zheng and Federgruen).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pts_engine.inventory.curves import CostCurves
from pts_engine.inventory.lanes import Tails
from pts_engine.inventory.optimizers import TIE_BREAK
from pts_engine.inventory.paths import needed_by, until_next_arrival
from pts_engine.inventory.schedule import first_of
from pts_engine.inventory.system import NEVER, System
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Bools, Floats, Ints, sums_by_group
from pts_engine.support.specification import LARGEST_NUMBER

COST, MIN_VALUE, MAX_SIZE = (f"purchase_order.{n}" for n in ("cost", "min_value", "max_size"))
TERMS = {COST: 0.0, MIN_VALUE: 0.0, MAX_SIZE: LARGEST_NUMBER}
"""The parameters of an order, each with the value that stands for no such term."""
UNSTATED = -1.0
"""A line's empty cell, until it has taken the term of its order's other lines."""
AHEAD = 7
"""Demand is forecast so far beyond a line's own needs. Later periods repeat the last season."""
LONGEST_CYCLE = 60
"""The time grows with it. A minimum that lasts longer is made up with equal cover for all lines."""
_STEPS = 0.25 * 1.35 ** np.arange(26)
COVER = np.concatenate([-_STEPS[::-1], [0], _STEPS])
"""Where a line's cost bends, in periods of demand from its target."""
WASTE_BREAKS = 16
RULE_TRIGGER = 0.1
"""A reorder rule places the order once lines with this share of the sales are at their points."""


class Terms(NamedTuple):
    """For each line."""

    cost: Floats
    min_value: Floats
    max_size: Floats
    storage: Floats
    budget: Floats
    rule: Floats
    """As a way of ordering takes it, and NaN for a line that does not order by a rule."""

    def charges(self, orders: Ints, amounts: Floats) -> Floats:
        """Each order's cost, in equal shares for its lines. `amounts` is (lines, lanes)."""
        placed = (amounts > 0).astype(np.float64)
        lines = sums_by_group(placed, orders, int(orders.max()) + 1)[orders]
        return np.asarray(self.cost[:, None] * placed / np.maximum(lines, 1))


@dataclass(frozen=True)
class Purchase:
    """Some purchase orders in one period. Arrays have a row for each line."""

    system: System
    scenarios: Scenarios
    terms: Terms
    orders: Ints
    """Each line's, numbered from 0."""
    alone: Floats
    """What each line would order if it had a supplier of its own, with no such terms."""

    @cached_property
    def curves(self) -> CostCurves:
        """For an order that is placed. They start from 0, and leave out a line's `order_cost`."""
        system, target, (urgent, cycle, lifelong) = self.system, self.targets[:, None], self._needs
        holding, rates, lanes = self._holding[:, None], self._rates[:, None], urgent.shape[1]
        early = np.diff(np.concatenate([COVER[:1], (COVER[1:] + COVER[:-1]) / 2, COVER[-1:]]))
        spare = np.maximum(target - cycle[:, -1:], 0) / rates
        expiring = lifelong[:, :: max(lanes // WASTE_BREAKS, 1)]
        pieces = (
            (np.clip(urgent, 0, target), system.shortage_cost[:, None] / lanes),
            (np.maximum(target + rates * COVER, 0), holding * early),
            (target, holding * np.minimum(spare, COVER[-1])),
            (np.clip(expiring, target, self.most[:, None]), self._waste / expiring.shape[1]),
        )
        return CostCurves(
            np.zeros(len(target)),
            holding * COVER[0] - system.shortage_cost[:, None],
            np.hstack([breaks for breaks, _ in pieces])[:, None],
            np.hstack([np.broadcast_to(rises, breaks.shape) for breaks, rises in pieces])[:, None],
        )

    @cached_property
    def targets(self) -> Floats:
        """Each line's order, were there no minimum and no limit to keep exactly."""
        system, (_, cycle, lifelong), cycles = self.system, self._needs, self._cycles
        held, lanes = self._holding * cycles, cycle.shape[1]
        rises = np.column_stack([system.shortage_cost + held, self._waste]) / lanes
        breaks = np.maximum(np.hstack([cycle, lifelong]), 0)
        newsvendor = CostCurves(
            np.zeros(len(held)),
            -system.shortage_cost[:, None],
            breaks[:, None],
            rises.repeat(lanes, axis=1)[:, None],
        )
        lot = system.economic_lot(self._rates)
        above = system.allowed(np.maximum(newsvendor.cheapest()[:, 0], lot))
        below = above - np.where(system.pack > 0, system.pack, above)
        tried = np.array([0 * above, below * (below >= np.maximum(system.least, lot)), above])
        # A lot that outlasts the cycle is bought sooner or later, and its holding pays its charge.
        charges = system.order_cost * (lot < self._rates * cycles) * (tried > 0)
        best = np.argmin([newsvendor.at(each[:, None]) for each in tried] + charges, axis=0)
        point, level, _ = self.terms.rule.T
        reached = point + self._rates * (cycles - system.next_order)
        by_rule = (np.maximum(reached, level) - system.position) * (system.position < reached)
        wanted = np.where(np.isnan(point), np.choose(best, tried), system.allowed(by_rule))
        return np.asarray(np.maximum(wanted * (cycles > system.next_order), self.alone))

    @cached_property
    def most(self) -> Floats:
        """No line needs more to meet the minimum all by itself."""
        whole = self.terms.min_value / np.where(
            self.system.unit_cost > 0, self.system.unit_cost, np.inf
        )
        return np.maximum(self.system.allowed(whole * (1 + 1e-6)), self.targets)

    @property
    def steps(self) -> Floats:
        """The packs. Loose goods go by a round amount, so that the sum on paper is the true one."""
        digits = np.floor(np.log10(np.maximum(self.targets, self._rates))) - 2
        fine = 10.0 ** np.clip(digits, -6, -2)
        return np.where(self.system.pack > 0, self.system.pack, fine)

    @cached_property
    def wanted(self) -> Bools:
        """By order: whether any line would lose by waiting."""
        return np.asarray(self._total(self._prevented(self.targets) + self.alone) > 0)

    def gains(self, amounts: Floats) -> Floats:
        """By order: what placing it with these amounts gains over waiting for the next chance."""
        system, shortage = self.system, self.system.shortage_cost + 1e-12
        waits = self._least(system.next_order)
        expiring, own = (self._expiring(each) for each in (amounts, self.alone))
        lasts = self._total(shortage * (amounts - expiring)) / self._total(shortage * self._rates)
        once = self._waste[:, 0] * np.maximum(expiring - own, 0)
        once += system.order_cost * ((amounts > 0) & (self.alone == 0))
        costs = (
            (self._least(self.terms.cost) + self._total(once)) * waits / np.maximum(lasts, waits)
        )
        costs += waits / 2 * self._total(system.holding_cost * np.maximum(amounts - self.alone, 0))
        by_rule, sales = ~np.isnan(self.terms.rule[:, 0]), self._rates * shortage
        due = np.minimum(self.alone, amounts) > 0
        triggers = self._total(sales * (by_rule & due)) / self._total(sales) / RULE_TRIGGER
        slight = TIE_BREAK * shortage * due
        return np.asarray(self._total(self._prevented(amounts) + slight) + costs * (triggers - 1))

    def hopeless(self, amounts: Floats) -> Bools:
        """By order: whether these amounts would not pay even with all its shelves empty."""
        wanted = np.minimum(self._rates * self.system.next_order, amounts)
        more = np.maximum(self.system.shortage_cost * wanted - self._prevented(amounts), 0)
        return np.asarray(self.gains(amounts) + self._total(more) <= 0)

    def overbought(self, amounts: Floats) -> tuple[Floats, Floats]:
        """Of what each line has beyond its target: the units that are expected to expire, and the
        periods that it lasts."""
        expiring = self._expiring(amounts) - self._expiring(np.minimum(amounts, self.targets))
        return expiring, np.maximum(
            amounts - self.system.allowed(self.targets + 1e-6), 0
        ) / self._rates

    def expected_costs(self, amounts: Floats) -> Floats:
        """Of each line, until its next chance to order brings goods."""
        costs = until_next_arrival(self.system, self.scenarios.values, amounts)[1].mean(axis=1)
        return np.asarray(costs + self.terms.charges(self.orders, amounts[:, None])[:, 0])

    @cached_property
    def _cycles(self) -> Ints:
        """The periods until each line's supplier is next ordered from, if that goes as planned."""
        system, rates, terms = self.system, self._rates[:, None], self.terms
        spans = np.arange(1, LONGEST_CYCLE + 1)
        days = system.order_days[:, None], system.weekday[:, None]
        possible = (first_of(*days, spans) == spans) & (spans % system.review_period[:, None] == 0)
        possible = self._total(possible) > 0
        served = np.minimum(
            spans, np.where(system.shelf_life > 0, system.shelf_life, NEVER)[:, None]
        )
        lots = np.maximum.reduce([system.economic_lot(self._rates), system.pack, system.least])
        held = system.holding_cost[:, None] * np.maximum(rates * served, lots[:, None]) / 2
        lost = system.shortage_cost[:, None] * rates * (1 - served / spans)
        costs = self._least(terms.cost)[:, None] / spans + self._total(held + lost)
        economic = spans[np.where(possible, costs, np.inf).argmin(axis=1)]

        def lasting(limit: Floats, use: Floats) -> Ints:
            periods = self._least(limit) / np.maximum(self._total(use * self._rates), 1e-100)
            return np.asarray((spans * (possible & (spans <= periods[:, None]))).max(axis=1))

        cycles = np.minimum.reduce(
            [
                np.maximum(economic, lasting(terms.min_value, system.unit_cost)),
                lasting(terms.max_size, terms.storage),
                lasting(terms.budget, system.unit_cost),
            ]
        )
        following = first_of(system.order_days, system.weekday, cycles[self.orders])
        return np.maximum(following, system.next_order)

    @cached_property
    def _needs(self) -> Floats:
        """As (3, lines, sorted paths), how much of an order would be used: before the next chance
        to order brings goods; within the cycle; and before it expires."""
        system, paths = self.system, self.scenarios.values
        later = system._replace(review_period=self._cycles)
        expiry = np.where(system.shelf_life > 0, system.first_arrival + system.shelf_life, NEVER)
        expiry = np.minimum(expiry, system.ends + 1)
        # A far expiry is not played. A cautious rate stands for the periods until then.
        played = np.maximum(later.longest_protection, expiry * (expiry <= LONGEST_CYCLE))
        needs = needed_by(system, paths, self._tails, self._cycles, played)
        further = (self._rates * np.maximum(expiry - played, 0))[:, None]
        needs[2] += np.maximum(further - 2 * np.sqrt(further + (further / 8) ** 2), 0)
        return np.sort(needs, axis=2)

    @cached_property
    def _tails(self) -> Tails:
        return Tails.of(self.system, self.scenarios.values, path_lengths(self.system))

    @cached_property
    def _rates(self) -> Floats:
        """Demand per period. It is never quite zero, so that it can divide."""
        return np.maximum(self._tails.rates * (self.system.ends >= 0), 1e-9)

    @cached_property
    def _holding(self) -> Floats:
        return np.maximum(self.system.holding_cost, TIE_BREAK * self.system.shortage_cost + 1e-12)

    @cached_property
    def _waste(self) -> Floats:
        expires = (self.system.shelf_life > 0) | (self.system.ends < NEVER)
        return np.asarray(self.system.waste_cost * expires)[:, None]

    def _prevented(self, amounts: Floats) -> Floats:
        used = np.clip(self._needs[0], 0, amounts[:, None]).mean(axis=1)
        return np.asarray(self.system.shortage_cost * used)

    def _expiring(self, amounts: Floats) -> Floats:
        unsold = np.maximum(amounts[:, None] - np.maximum(self._needs[2], 0), 0).mean(axis=1)
        return np.asarray(unsold * (self._waste[:, 0] > 0))

    def _total(self, by_line: Floats | Bools) -> Floats:
        return np.add.reduceat(by_line[self._ranked[0]], self._ranked[1], dtype=np.float64)

    def _least(self, by_line: Floats | Ints) -> Floats:
        return np.minimum.reduceat(by_line[self._ranked[0]], self._ranked[1], dtype=np.float64)

    @cached_property
    def _ranked(self) -> tuple[Ints, Ints]:
        """The lines, one order after another; and where each order starts."""
        sizes = np.bincount(self.orders)
        return np.argsort(self.orders, kind="stable"), sizes.cumsum() - sizes


def path_lengths(system: System) -> Ints:
    return np.asarray(system.longest_protection + np.maximum(system.season, AHEAD))
