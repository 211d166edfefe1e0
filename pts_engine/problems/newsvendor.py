"""The multi-product newsvendor: order before demand is known, within shared limits."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pts_engine.inventory.curves import LIMITS, CostCurves, Coverage, OrderRules
from pts_engine.problems.base import Finding, Orders
from pts_engine.problems.orders import SMALLEST_PACK, OrderingProblem, PackSize
from pts_engine.problems.parameters import (
    AmountOrColumn,
    FromColumn,
    NumberOrColumn,
    Parameter,
    Values,
)
from pts_engine.problems.program import Program
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats
from pts_engine.support.specification import LARGEST_NUMBER, Name, Specification, require_distinct


class Item(Specification):
    outcome: Name
    """The column that holds this item's demand."""
    price: AmountOrColumn
    cost: AmountOrColumn
    storage: AmountOrColumn = 1
    """The capacity that one unit takes."""
    salvage: NumberOrColumn = 0
    """What an unsold unit brings in; negative for a cost of disposal."""
    shortage_penalty: AmountOrColumn = 0
    """The cost of a unit of unmet demand, beyond the lost sale."""
    min: AmountOrColumn = 0
    max: AmountOrColumn | None = None
    pack_size: PackSize | None = None
    """Orders are whole multiples of this."""
    on_hand: AmountOrColumn = 0
    """Stock that is already paid for. It takes up capacity, and the decision is what to add."""


_NUMBERS = [field for field in Item.model_fields if field != "outcome"]


class Newsvendor(OrderingProblem):
    kind: Literal["newsvendor"] = "newsvendor"
    items: list[Item] = Field(min_length=1, max_length=1000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct("items", (item.outcome for item in self.items))
        if self.aversion and self.shares_limits:
            raise ValueError("risk cannot be combined with shared_by; leave out one of them")
        for item in self.items:
            if self.integer and isinstance(item.pack_size, float) and item.pack_size % 1:
                raise ValueError(
                    f"the pack_size of {item.outcome!r} must be whole, as integer is set"
                )
        # Comparisons with NaN are false, which leaves the tied numbers to be checked by row.
        for finding in self.findings(dict.fromkeys(self.parameter_list(), np.array([math.nan]))):
            if finding.fatal and finding.rows[0]:
                raise ValueError(finding.text)
        return self

    @property
    def separable(self) -> bool:
        return self.aversion is None

    @property
    def orders(self) -> Orders:
        return self

    @property
    def forces_orders(self) -> bool:
        return self.separable and any(item.min or item.on_hand for item in self.items)

    def unit_rates(self) -> Floats | None:
        varies = self.tied_parameters() or self.shares_limits
        if varies or self.aversion or any(item.on_hand for item in self.items):
            return None
        price, cost, salvage, penalty = np.transpose(
            [(item.price, item.cost, item.salvage, item.shortage_penalty) for item in self.items]
        )
        return np.array([cost - price, price - salvage, penalty])

    def parameter_list(self) -> dict[str, Parameter]:
        """An item's number is a parameter if it comes from a column."""
        least = {"salvage": -LARGEST_NUMBER, "pack_size": SMALLEST_PACK}
        return self._limit_parameters() | {
            self._name(item, field): Parameter(
                stated,
                least.get(field, 0),
                whole=self.integer and field == "pack_size",
                stock=field == "on_hand",
            )
            for item in self.items
            for field in _NUMBERS
            if isinstance(stated := getattr(item, field), FromColumn)
        }

    def tieable_names(self) -> list[str]:
        return [*LIMITS, *_NUMBERS]

    def findings(self, values: Values) -> Iterator[Finding]:
        rows = max(map(len, values.values()), default=1)
        stated = {field: self._by_item(field, values, rows) for field in _NUMBERS}
        worth = stated["price"] + stated["shortage_penalty"]
        size = np.where(stated["pack_size"] == np.inf, float(self.integer), stated["pack_size"])
        with np.errstate(all="ignore"):
            no_multiple = np.ceil(stated["min"] / size - 1e-9) > stated["max"] / size + 1e-9
        checks = [
            (
                (stated["salvage"] > stated["cost"]) | (stated["salvage"] > worth),
                ("salvage", "cost", "price"),
                "the salvage of {!r} must not exceed the cost or the price",
            ),
            (stated["min"] > stated["max"], ("min", "max"), "the min of {!r} must not exceed max"),
            (
                no_multiple,
                ("min", "max", "pack_size"),
                "no whole order of {!r} lies between min and max",
            ),
        ]
        for at, item in enumerate(self.items):
            for broken, fields, text in checks:
                names = tuple(self._name(item, field) for field in fields)
                yield Finding(broken[:, at], names, text.format(item.outcome))
            yield Finding(
                worth[:, at] < stated["cost"][:, at],
                (self._name(item, "price"), self._name(item, "cost")),
                f"the price of {item.outcome!r} is below its cost, so ordering it never pays",
                fatal=False,
            )

    def curves(self, scenarios: Scenarios, values: Values, program: Program) -> CostCurves:
        price, cost, salvage, penalty, stock = (
            self._by_item(field, values, len(scenarios))[:, :, None]
            for field in ("price", "cost", "salvage", "shortage_penalty", "on_hand")
        )
        demand, weights = scenarios.values.swapaxes(1, 2), scenarios.weights.swapaxes(1, 2)
        unmet, unsold = np.maximum(demand - stock, 0), np.maximum(stock - demand, 0)
        without_order = (price + penalty) * unmet - price * demand - salvage * unsold
        return CostCurves(
            constant=(weights * without_order).sum(axis=(1, 2)),
            slope=(cost - price - penalty)[:, :, 0],
            breaks=unmet,
            rises=weights * (price + penalty - salvage),
        )

    def rules(self, values: Values, rows: int) -> OrderRules:
        lower, upper, pack, storage, cost, stock = (
            self._by_item(field, values, rows)
            for field in ("min", "max", "pack_size", "storage", "cost", "on_hand")
        )
        return OrderRules(
            lower,
            upper,
            step=np.where(pack == np.inf, float(self.integer), pack),
            least=np.zeros_like(lower),
            use=np.array([storage, cost]),
            taken=np.array([(storage * stock).sum(axis=1), np.zeros(rows)]),
            limits=self._limits(values, rows),
        )

    def coverage(
        self, scenarios: Scenarios, values: Values, program: Program, item: int
    ) -> Coverage:
        return Coverage(np.eye(len(self.items))[item], self._by_item("on_hand", values, 1)[0, item])

    def critical_ratio(self, values: Values) -> Floats:
        rows = max(map(len, values.values()), default=1)
        price, cost, salvage, penalty = (
            self._by_item(field, values, rows)
            for field in ("price", "cost", "salvage", "shortage_penalty")
        )
        return -(cost - price - penalty) / np.maximum(price + penalty - salvage, 1e-300)

    def service(self, values: Values, decisions: Floats, outcomes: Floats) -> Floats:
        stock = self._by_item("on_hand", values, len(decisions)) + decisions
        served = np.clip(stock, 0, outcomes)
        left = np.maximum(stock - outcomes, 0)
        return np.column_stack([each.sum(axis=1) for each in (outcomes, served, left)])

    def compile(self) -> Program:
        import pyomo.core as pyo

        from pts_engine.problems.pyomo_bridge import formulate

        items, index, parameters = self.items, range(len(self.items)), self.parameter_list()
        model = pyo.ConcreteModel()
        model.demand = pyo.Param(index, within=pyo.NonNegativeReals, mutable=True, initialize=0)
        defaults = [each.placeholder for each in parameters.values()]
        model.number = pyo.Param(range(len(defaults)), mutable=True, initialize=defaults)
        symbols = {name: model.number[at] for at, name in enumerate(parameters)}
        price, cost, storage, salvage, penalty, least, most, pack, stock = (
            [symbols.get(self._name(item, field), getattr(item, field)) for item in items]
            for field in _NUMBERS
        )
        pack = [1.0 if size is None else size for size in pack]

        model.packs = pyo.Var(index)
        model.unsold = pyo.Var(index, within=pyo.NonNegativeReals)
        model.unmet = pyo.Var(index, within=pyo.NonNegativeReals)
        order = [pack[i] * model.packs[i] for i in index]
        for i, item in enumerate(items):
            whole = self.integer or item.pack_size
            model.packs[i].domain = pyo.NonNegativeIntegers if whole else pyo.NonNegativeReals
            model.packs[i].bounds = (
                least[i] / pack[i] if item.min else 0,
                None if item.max is None else most[i] / pack[i],
            )

        model.balance = pyo.Constraint(
            index, rule=lambda m, i: stock[i] + order[i] - m.unsold[i] + m.unmet[i] == m.demand[i]
        )
        used: dict[str, Any] = {
            "capacity": pyo.quicksum(storage[i] * (stock[i] + order[i]) for i in index),
            "budget": pyo.quicksum(cost[i] * order[i] for i in index),
        }
        for name in self._limit_parameters():
            model.add_component(name, pyo.Constraint(expr=used[name] <= symbols[name]))
        model.cost = pyo.Objective(
            expr=pyo.quicksum(
                (cost[i] - price[i]) * order[i]
                - price[i] * stock[i]
                + (price[i] - salvage[i]) * model.unsold[i]
                + penalty[i] * model.unmet[i]
                for i in index
            )
        )

        labels = {symbol.name: name for name, symbol in symbols.items()}
        for i, item in enumerate(items):
            labels[model.demand[i].name] = labels[model.packs[i].name] = item.outcome
            labels[model.unsold[i].name] = f"unsold[{item.outcome}]"
            labels[model.unmet[i].name] = f"unmet[{item.outcome}]"
        program = formulate(
            model,
            decisions=[model.packs],
            outcomes=[model.demand],
            parameters=[model.number],
            labels=labels,
        ).compile()
        names = [self._name(item, "pack_size") for item in items]
        return replace(
            program,
            units=np.array([1.0 if n in symbols else pack[i] for i, n in enumerate(names)]),
            unit_parameters=tuple((i, name) for i, name in enumerate(names) if name in symbols),
            owners=np.tile(index, 2),
        )

    def _name(self, item: Item, field: str) -> str:
        return field if len(self.items) == 1 else f"{item.outcome}.{field}"

    def _by_item(self, field: str, values: Values, rows: int) -> Floats:
        """(rows, items), infinite where an item leaves the field out."""
        table = np.empty((rows, len(self.items)))
        for at, item in enumerate(self.items):
            stated = getattr(item, field)
            if isinstance(stated, FromColumn):
                stated = values[self._name(item, field)]
            table[:, at] = np.inf if stated is None else stated
        return table
