"""The multi-product newsvendor: order before demand is known, within shared limits."""

import math
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from pts_engine.problems.base import BaseProblem
from pts_engine.problems.program import Program
from pts_engine.support.specification import Amount, Name, Number, Specification, require_distinct


class Item(Specification):
    outcome: Name
    """The column that holds this item's demand."""
    price: Amount
    cost: Amount
    storage: Amount = 1
    """The capacity that one unit takes."""
    salvage: Number = 0
    """What an unsold unit brings in; negative for a cost of disposal."""
    shortage_penalty: Amount = 0
    """The cost of a unit of unmet demand, beyond the lost sale."""
    min: Amount = 0
    max: Amount | None = None
    pack_size: Amount | None = Field(default=None, ge=1e-6)
    """Orders are whole multiples of this."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.salvage > min(self.cost, self.price + self.shortage_penalty):
            raise ValueError("salvage must not exceed the cost or the price")
        if self.max is not None and self.min > self.max:
            raise ValueError("min must not exceed max")
        return self


class Newsvendor(BaseProblem):
    kind: Literal["newsvendor"] = "newsvendor"
    items: list[Item] = Field(min_length=1, max_length=1000)
    capacity: Amount | None = None
    """The limit on total storage; a parameter."""
    budget: Amount | None = None
    """The limit on total purchase cost; a parameter."""
    integer: StrictBool = False
    """Order whole units."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct("items", (item.outcome for item in self.items))
        for item in self.items:
            step = item.pack_size or float(self.integer)
            if self.integer and not step.is_integer():
                raise ValueError(
                    f"the pack_size of {item.outcome!r} must be whole, as integer is set"
                )
            if step and item.max is not None:
                least = math.ceil(item.min / step - 1e-9)
                if least > item.max / step + 1e-9:
                    raise ValueError(f"no whole order of {item.outcome!r} lies between min and max")
        return self

    @property
    def separable(self) -> bool:
        return self.aversion is None

    def limits(self) -> dict[str, tuple[float, list[float]]]:
        """For each shared limit that is set: its default, and what a unit of each item uses."""
        limits = {
            "capacity": (self.capacity, [item.storage for item in self.items]),
            "budget": (self.budget, [item.cost for item in self.items]),
        }
        return {name: (most, use) for name, (most, use) in limits.items() if most is not None}

    def compile(self) -> Program:
        import pyomo.core as pyo

        from pts_engine.problems.pyomo_bridge import formulate

        items, limits = self.items, self.limits()
        index = range(len(items))
        pack = [item.pack_size or 1.0 for item in items]

        model = pyo.ConcreteModel()
        model.demand = pyo.Param(index, within=pyo.NonNegativeReals, mutable=True, initialize=0)
        model.limit = pyo.Param(list(limits), mutable=True, initialize=lambda _, n: limits[n][0])
        model.packs = pyo.Var(index)
        model.unsold = pyo.Var(index, within=pyo.NonNegativeReals)
        model.unmet = pyo.Var(index, within=pyo.NonNegativeReals)
        for i, item in enumerate(items):
            model.packs[i].domain = pyo.Integers if self.integer or item.pack_size else pyo.Reals
            model.packs[i].bounds = item.min / pack[i], item.max and item.max / pack[i]
        order = [pack[i] * model.packs[i] for i in index]

        model.balance = pyo.Constraint(
            index, rule=lambda m, i: order[i] - m.unsold[i] + m.unmet[i] == m.demand[i]
        )
        for name, (_, use) in limits.items():
            used = pyo.quicksum(use[i] * order[i] for i in index)
            model.add_component(name, pyo.Constraint(expr=used <= model.limit[name]))
        model.cost = pyo.Objective(
            expr=pyo.quicksum(
                (item.cost - item.price) * order[i]
                + (item.price - item.salvage) * model.unsold[i]
                + item.shortage_penalty * model.unmet[i]
                for i, item in enumerate(items)
            )
        )

        labels = {model.limit[name].name: name for name in limits}
        for i, item in enumerate(items):
            labels[model.demand[i].name] = labels[model.packs[i].name] = item.outcome
        program = formulate(
            model,
            decisions=[model.packs],
            outcomes=[model.demand],
            parameters=[model.limit],
            labels=labels,
        ).compile()
        return replace(program, units=np.array(pack), owners=np.tile(index, 2))
