"""Ordering stock that takes some periods to come, and stays until it sells or expires.

This states the terms. A scenario is a path of demand from the row's period on, and `inventory/`
plays the stock along it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from pts_engine.errors import InputError
from pts_engine.inventory import purchasing
from pts_engine.inventory.curves import CostCurves, Coverage, OrderRules
from pts_engine.inventory.optimizers import curves_of
from pts_engine.inventory.paths import prospects
from pts_engine.inventory.purchasing import TERMS, UNSTATED, Terms
from pts_engine.inventory.schedule import EVERY_DAY, day_set
from pts_engine.inventory.system import NEVER, System, lead_times, opening_expiry, whole_packs
from pts_engine.inventory.ways import BY_RULE, USUAL, ways
from pts_engine.problems.algebra import Expression
from pts_engine.problems.base import Finding, Orders
from pts_engine.problems.formulation import Domain, Formulation
from pts_engine.problems.orders import SMALLEST_PACK, OrderingProblem, PackSize
from pts_engine.problems.parameters import (
    AmountOrColumn,
    FromColumn,
    NumberOrColumn,
    Parameter,
    Values,
)
from pts_engine.problems.program import Program
from pts_engine.problems.terms import (
    LONGEST_WAIT,
    Chances,
    Days,
    DaysColumn,
    LeadTime,
    Periods,
    PurchaseOrderTerms,
)
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.specification import LARGEST_NUMBER, Name

FILL_RATES = 0.01, 0.9999
"""No finite stock serves all demand."""
ROUNDED_CHANCES = 0.002
"""Three times 0.333 is meant as 1."""
LOOSE = 0.01
"""The pack of goods that have none, among others that do."""
_DAY_FIELDS = "order_days", "delivery_days"


class Replenishment(OrderingProblem):
    carries_stock: ClassVar[bool] = True

    kind: Literal["replenishment"] = "replenishment"
    outcome: Name
    """The column that holds the demand."""
    lead_time: LeadTime | None = None
    """The order is on the shelf this many periods after the start of the row's period. It may be
    left out if training has receipts."""
    holding_cost: AmountOrColumn | None = None
    """For each unit that is left at the end of a period."""
    shortage_cost: AmountOrColumn | None = None
    """For each unit that is not served; with backorders, for each period that it waits."""
    on_hand: NumberOrColumn = 0
    """The stock before the period's delivery. With backorders, what is owed counts below zero."""
    in_transit: list[AmountOrColumn] = Field(default=[], max_length=LONGEST_WAIT)
    """What arrives at the start of the row's own period, of the next, and so on."""
    review_period: Periods = 1
    """The periods from one order to the next."""
    backorders: StrictBool = False
    """Whether customers wait. If not, the sale is lost."""
    pack_size: PackSize | None = None
    min_order: AmountOrColumn = 0
    """An order is nothing, or at least this."""
    max: AmountOrColumn | None = None
    cost: AmountOrColumn = 0
    """What a unit takes of the budget. It is a loss only if the unit expires."""
    storage: AmountOrColumn = 1
    """The capacity that a unit takes, whether it is on hand, in transit or ordered."""
    order_cost: AmountOrColumn | None = None
    """For each order above zero."""
    shelf_life: Periods | None = None
    """A unit sells in this many periods, that of its arrival included. An empty cell: it keeps."""
    waste_cost: AmountOrColumn | None = None
    """For each unit that expires. By default its `cost`."""
    newest_first: AmountOrColumn | None = None
    """The share of demand that takes the newest unit."""
    order_days: Days | None = None
    """On other days the order is 0."""
    delivery_days: Days | None = None
    """On other days a delivery waits."""
    fill_rate: AmountOrColumn | None = None
    """In place of `shortage_cost`: the share of units to serve, over the series that have it."""
    price: AmountOrColumn | None = None
    """In place of `shortage_cost`: a shortage loses this less the `cost`."""
    holding_rate: AmountOrColumn | None = None
    """In place of `holding_cost`: holding is this share of the `cost` a year."""
    min_display: AmountOrColumn | None = None
    """The stock that should stay on the shelf."""
    purchase_order: PurchaseOrderTerms | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.aversion:
            raise ValueError("replenishment takes no risk; raise shortage_cost to run out less")
        if self.budget is not None and not self.cost:
            raise ValueError("a budget needs the cost of a unit")
        if self.purchase_order and self.purchase_order.min_value and not self.cost:
            raise ValueError("purchase_order.min_value needs the cost of a unit")
        for names in (("holding_cost", "holding_rate"), ("shortage_cost", "price", "fill_rate")):
            if len(given := [name for name in names if getattr(self, name) is not None]) > 1:
                raise ValueError(f"{' and '.join(given)} say the same thing; keep one of them")
            if not given:
                raise ValueError(f"{names[0]} is required, or else {' or '.join(names[1:])}")
        for name in ("price", "holding_rate"):
            if getattr(self, name) is not None and not self.cost:
                raise ValueError(f"{name} needs the cost of a unit")
        if self.shelf_life is not None and self.waste_cost is None and not self.cost:
            raise ValueError("shelf_life needs waste_cost, or the cost of a unit")
        if self.order_days is not None and self.review_period != 1:
            raise ValueError("order_days and review_period say the same thing; keep one of them")
        parameters = self.parameter_list()
        for name, each in parameters.items():
            if each.column is None and not each.allows(each.placeholder):
                raise ValueError(f"{name} must be {each.expected}")
        # Comparisons with NaN are false, which leaves the tied numbers to be checked by row.
        known = {
            n: np.array([np.nan if p.column else p.placeholder]) for n, p in parameters.items()
        }
        for finding in self.findings(known):
            if finding.fatal and finding.rows[0]:
                raise ValueError(finding.text)
        return self

    @property
    def orders(self) -> Orders:
        return self

    @property
    def needs_series(self) -> str:
        return "Replenishment"

    @property
    def purchasing_keys(self) -> Sequence[str] | None:
        return self.purchase_order.by if self.purchase_order else None

    def require_setting(self, period: str, dated: bool, has_receipts: bool) -> None:
        for name in _DAY_FIELDS:
            if getattr(self, name) is not None and period != "day":
                raise InputError(f"{name} needs daily series, and these go by the {period}.")
        if self.holding_rate is not None and not dated:
            raise InputError(
                "holding_rate is by the year, and these periods are numbered. Give holding_cost."
            )
        if self.lead_time is None and not has_receipts:
            raise InputError("The problem has no lead_time. State it, or train with receipts.")

    def parameter_list(self) -> dict[str, Parameter]:
        """A term that is left out is no parameter, so a stored program keeps its list."""

        def stated(*names: str, **limits: float | bool) -> dict[str, Parameter]:
            found = {name: getattr(self, name) for name in names}
            usable = {n: v for n, v in found.items() if isinstance(v, int | float | FromColumn)}
            return {name: Parameter(each, **limits) for name, each in usable.items()}  # type: ignore[arg-type]

        owed, loose = -LARGEST_NUMBER * self.backorders, 1 if self.integer else LOOSE
        days = {n: d for n in _DAY_FIELDS if isinstance(d := getattr(self, n), DaysColumn)}
        return {
            **self._limit_parameters(),
            **stated("lead_time", most=LONGEST_WAIT, whole=True),
            **stated("review_period", least=1, most=LONGEST_WAIT, whole=True),
            **stated("on_hand", least=owed, stock=True, floored=not self.backorders),
            **{due(at): Parameter(n, stock=True, blank=0) for at, n in enumerate(self.in_transit)},
            **stated("holding_cost", "shortage_cost", "min_order", "max", "cost", "storage"),
            **stated("pack_size", least=SMALLEST_PACK, whole=self.integer, blank=loose),
            **stated("order_cost", "waste_cost", "price", "holding_rate", "min_display"),
            **stated("shelf_life", least=1, whole=True, blank=0),
            **stated("newest_first", most=1),
            **stated("fill_rate", least=FILL_RATES[0], most=FILL_RATES[1]),
            **{n: Parameter.of_days(each.column) for n, each in days.items()},
            **{
                _chance(at): Parameter(each, most=1, blank=0)
                for at, each in enumerate(self._stated_chances)
                if isinstance(each, FromColumn)
            },
            **self._purchase_parameters(),
        }

    def tieable_names(self) -> list[str]:
        others = "order_cost", "shelf_life", "min_display", *_DAY_FIELDS
        return [*self.parameter_list(), "capacity", "budget", "pack_size", "in_transit", *others]

    def findings(self, values: Values) -> Iterator[Finding]:
        if self._stated_chances:
            yield Finding(
                np.abs(self._chances(values).sum(axis=1) - 1) > ROUNDED_CHANCES,
                tuple(map(_chance, range(len(self._stated_chances)))),
                "the chances of lead_time must add up to 1",
            )
        if self.price is not None:
            said = "the price is not above the cost, so ordering never pays"
            yield Finding(values["price"] <= values["cost"], ("price", "cost"), said, fatal=False)
        if self.min_display is not None and self.capacity is not None:
            yield Finding(
                values["min_display"] * values["storage"] > values["capacity"],
                ("min_display", "capacity"),
                "min_display must fit within the capacity",
            )

    def system(self, values: Values) -> System:
        rows = len(values["cost"])

        def term(name: str, otherwise: float | Floats = 0.0, kind: type = np.float64) -> Floats:
            return np.full(rows, values.get(name, otherwise), kind)

        def whole(name: str, otherwise: float = 0) -> Ints:
            return term(name, otherwise).astype(np.int64)

        def days(name: str) -> Ints:
            stated = getattr(self, name)
            return whole(name, day_set(stated) if isinstance(stated, list) else EVERY_DAY)

        if (counts := values.get("stock")) is None:
            names = "on_hand", *map(due, range(len(self.in_transit)))
            counts = np.column_stack([values[name] for name in names])
        cost, life, pack = term("cost"), whole("shelf_life"), term("pack_size", self.integer)
        holding = term("holding_cost", term("holding_rate") * cost / term("periods a year", 1))
        # Until training has found a fill rate's price, a newsvendor's stands in.
        odds = term("fill_rate") / (1 - term("fill_rate")) * np.where(holding > 0, holding, 1)
        shortage = term("shortage_cost", np.maximum(term("price") - cost, odds))
        if (expiring := values.get("expiring")) is None:
            expiring = opening_expiry(counts[:, 0], life)
        chances = self._chances(values) if self._stated_chances else None
        lead_time, delays = lead_times(whole("lead_time"), chances, values.get("lead time chances"))
        least, most = whole_packs(pack, term("min_order"), term("max", np.inf))
        # With no cost known, a unit that outlasts its item weighs as much as one that is lacking.
        ends = whole("ends", NEVER)
        waste = term("waste_cost", np.where((ends < NEVER) & (cost == 0), shortage, cost))
        system = System(
            lead_time, delays, whole("review_period"), days("order_days"), days("delivery_days"),
            whole("weekday"), whole("season", 1),
            holding, shortage, term("order_cost"), waste, cost,
            life, ends, term("newest_first"), term("min_display"), pack, least, most,
            np.ascontiguousarray(counts), np.ascontiguousarray(expiring),
            np.ascontiguousarray(values.get("placed", counts[:, :0])),
            np.full(rows, self.backorders),
        )  # fmt: skip
        return system._replace(most=np.where(system.may_order, system.most, 0))

    def purchase_terms(self, values: Values) -> Terms | None:
        if not self.purchase_order:
            return None
        none = np.full(len(values["cost"]), np.inf)
        by_rule = np.asarray(values.get("way", none) == BY_RULE)[:, None]
        rule = np.where(by_rule, values.get("rule", np.zeros(3)), np.nan)
        return Terms._make([*(values.get(n, none) for n in (*TERMS, "storage", "budget")), rule])

    def path_lengths(self, values: Values, program: Program) -> Ints:
        """Enough for every way of ordering, unless the rows have chosen theirs. They may ask for
        some periods `ahead` of that."""
        system = self.system(values)
        lengths = np.array([each.path_lengths(system) for each in program.optimizers.values()])
        if self.purchase_order:
            lengths = np.maximum(lengths, purchasing.path_lengths(system))
        lengths = lengths + values.get("ahead", 0)
        if (chosen := values.get("way")) is None:
            return np.asarray(lengths.max(axis=0))
        return np.asarray(lengths[chosen.astype(int), np.arange(len(chosen))])

    def critical_ratio(self, values: Values) -> Floats:
        system = self.system(values)
        perishes, shortage = system.shelf_life > 0, system.shortage_cost
        over = system.holding_cost + perishes * system.waste_cost / np.maximum(system.shelf_life, 1)
        return shortage / np.maximum(shortage + over, 1e-300)

    def curves(self, scenarios: Scenarios, values: Values, program: Program) -> CostCurves:
        chosen = np.full(len(scenarios), values.get("way", USUAL), np.int64)
        optimizers = list(program.optimizers.values())
        return curves_of(optimizers, chosen, self.system(values), scenarios, values.get("rule"))

    def rules(self, values: Values, rows: int) -> OrderRules:
        system = self.system(values)
        on_hand, *in_transit = system.counts.T
        stored = np.maximum(on_hand, 0) + sum(in_transit) + system.placed.sum(axis=1)
        return OrderRules(
            lower=np.zeros((rows, 1)),
            upper=np.where(system.may_order, values.get("max", np.inf), 0.0)[:, None],
            step=system.pack[:, None],
            least=values["min_order"][:, None],
            use=np.array([values["storage"], values["cost"]])[:, :, None],
            taken=np.array([values["storage"] * stored, np.zeros(rows)]),
            limits=self._limits(values, rows),
        )

    def coverage(
        self, scenarios: Scenarios, values: Values, program: Program, item: int
    ) -> Coverage:
        system = self.system(values)
        (periods,), (counts,) = system.protection_interval, system.counts
        ahead = prospects(system, scenarios, np.zeros(1))
        way = list(program.optimizers.values())[int(values.get("way", np.array([USUAL]))[0])]
        return Coverage(
            np.where(np.arange(scenarios.values.shape[2]) < periods, 1.0, 0.0),
            on_hand=counts[0],
            in_transit=counts[1 : 1 + periods].sum() + system.placed.sum(),
            lost_before=0.0 if self.backorders else ahead.short_before[0],
            expiring=ahead.waste_before[0],
            reason=way.reason if system.orders_now[0] else None,
            closed=not system.orders_now[0],
        )

    def compile(self) -> Program:
        """Only the names and the domains, since stock is played and not solved as a program."""
        program = Formulation(
            outcomes={"demand": Domain(0)},
            parameters={name: each.placeholder for name, each in self.parameter_list().items()},
            decisions={"order": Domain(0, integer=self.integer or self.pack_size is not None)},
            recourse={},
            objective=Expression.number(0),
            constraints={},
            labels={"order": self.outcome, "demand": self.outcome},
        ).compile()
        packs = ((0, "pack_size"),) if self.pack_size else ()
        return replace(program, unit_parameters=packs, optimizers=ways(), closes_gaps=False)

    def _purchase_parameters(self) -> dict[str, Parameter]:
        if not (terms := self.purchase_order):
            return {}
        stated = zip(TERMS, (terms.cost, terms.min_value, terms.max_size), strict=True)
        return {name: Parameter(each, blank=UNSTATED) for name, each in stated if each is not None}

    @property
    def _stated_chances(self) -> list[float | FromColumn]:
        return self.lead_time.chances if isinstance(self.lead_time, Chances) else []

    def _chances(self, values: Values) -> Floats:
        stated = enumerate(self._stated_chances)
        columns = [np.full(len(values["cost"]), values.get(_chance(at), n)) for at, n in stated]
        return np.column_stack(columns).astype(np.float64)


def due(periods: int) -> str:
    """The parameter for the delivery that comes so many periods after the row's own."""
    return f"in_transit[{periods}]"


def _chance(periods: int) -> str:
    return f"lead_time.chances[{periods}]"
