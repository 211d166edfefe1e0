"""Two-stage shipment planning: produce, see demand, then top up at a premium and ship."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pts_engine.errors import suggestion
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.program import Program
from pts_engine.support.specification import Amount, Name, require_distinct


class Shipment(BaseProblem):
    kind: Literal["shipment"] = "shipment"
    facilities: list[Name] = Field(min_length=1, max_length=200)
    locations: list[Name] = Field(min_length=1, max_length=500)
    """The columns that hold each location's demand."""
    shipping_cost: list[list[Amount]]
    """A row per facility, a column per location."""
    production_cost: Amount
    emergency_cost: Amount
    """The unit cost of producing after demand is known."""
    revenue: Amount
    capacities: dict[Name, Amount] = Field(default_factory=dict)
    """Limits on advance production by facility. Each is the parameter `capacity_<facility>`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct("facilities", self.facilities)
        require_distinct("locations", self.locations)
        rows, columns = len(self.facilities), len(self.locations)
        if [len(row) for row in self.shipping_cost] != [columns] * rows:
            raise ValueError(
                f"shipping_cost needs {rows} rows (facilities) of {columns} numbers (locations)"
            )
        for name in self.capacities:
            if name not in self.facilities:
                raise ValueError(
                    f"capacities names no facility {name!r}. {suggestion(name, self.facilities)}"
                )
        return self

    def compile(self) -> Program:
        import pyomo.core as pyo

        from pts_engine.problems.pyomo_bridge import formulate

        sources, sinks = range(len(self.facilities)), range(len(self.locations))
        limited = {self.facilities.index(name): most for name, most in self.capacities.items()}

        model = pyo.ConcreteModel()
        model.demand = pyo.Param(sinks, within=pyo.NonNegativeReals, mutable=True, initialize=0)
        model.limit = pyo.Param(list(limited), mutable=True, initialize=limited)
        model.produce = pyo.Var(sources, within=pyo.NonNegativeReals)
        model.top_up = pyo.Var(sources, within=pyo.NonNegativeReals)
        model.ship = pyo.Var(sources, sinks, within=pyo.NonNegativeReals)

        model.served = pyo.Constraint(
            sinks, rule=lambda m, j: pyo.quicksum(m.ship[i, j] for i in sources) >= m.demand[j]
        )
        model.stocked = pyo.Constraint(
            sources,
            rule=lambda m, i: (
                pyo.quicksum(m.ship[i, j] for j in sinks) <= m.produce[i] + m.top_up[i]
            ),
        )
        labels = {model.demand[j].name: self.locations[j] for j in sinks}
        labels |= {model.produce[i].name: self.facilities[i] for i in sources}
        for i in limited:
            labels[model.limit[i].name] = name = f"capacity_{self.facilities[i]}"
            model.add_component(name, pyo.Constraint(expr=model.produce[i] <= model.limit[i]))
        model.cost = pyo.Objective(
            expr=self.production_cost * pyo.quicksum(model.produce.values())
            + self.emergency_cost * pyo.quicksum(model.top_up.values())
            + pyo.quicksum(self.shipping_cost[i][j] * model.ship[i, j] for i, j in model.ship)
            - self.revenue * pyo.quicksum(model.demand.values())
        )
        return formulate(
            model,
            decisions=[model.produce],
            outcomes=[model.demand],
            parameters=[model.limit],
            labels=labels,
        ).compile()
