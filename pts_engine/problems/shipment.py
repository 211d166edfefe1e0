"""Two-stage shipment planning: produce, see demand, then top up at a premium and ship."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from pts_engine.errors import suggestion
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import AmountOrColumn, Parameter
from pts_engine.problems.program import Program
from pts_engine.support.specification import Name, require_distinct


class Shipment(BaseProblem):
    complete_recourse: ClassVar[bool] = True

    kind: Literal["shipment"] = "shipment"
    facilities: list[Name] = Field(min_length=1, max_length=200)
    locations: list[Name] = Field(min_length=1, max_length=500)
    """The columns that hold each location's demand."""
    shipping_cost: list[list[AmountOrColumn]]
    """A row per facility, a column per location."""
    production_cost: AmountOrColumn
    emergency_cost: AmountOrColumn
    """The unit cost of producing after demand is known."""
    revenue: AmountOrColumn
    capacities: dict[Name, AmountOrColumn] = Field(default_factory=dict)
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

    def parameter_list(self) -> dict[str, Parameter]:
        """The capacities, and whatever comes from a column."""
        limits = {f"capacity_{name}": Parameter(most) for name, most in self.capacities.items()}
        rates = {name: Parameter(stated) for name, stated in self._rates().items()}
        return limits | {name: rate for name, rate in rates.items() if rate.column}

    def tieable_names(self) -> list[str]:
        return [*self._rates(), *(f"capacity_{name}" for name in self.facilities)]

    def _rates(self) -> dict[str, AmountOrColumn]:
        rates = {n: getattr(self, n) for n in ("production_cost", "emergency_cost", "revenue")}
        for facility, row in zip(self.facilities, self.shipping_cost, strict=False):
            for location, cost in zip(self.locations, row, strict=False):
                rates[_route(facility, location)] = cost
        return rates

    def compile(self) -> Program:
        import pyomo.core as pyo

        from pts_engine.problems.pyomo_bridge import formulate

        sources, sinks = range(len(self.facilities)), range(len(self.locations))
        parameters = self.parameter_list()

        model = pyo.ConcreteModel()
        model.demand = pyo.Param(sinks, within=pyo.NonNegativeReals, mutable=True, initialize=0)
        defaults = [each.placeholder for each in parameters.values()]
        model.number = pyo.Param(range(len(defaults)), mutable=True, initialize=defaults)
        symbols = {name: model.number[at] for at, name in enumerate(parameters)}
        rate = self._rates() | symbols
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
        labels |= {model.top_up[i].name: f"top_up[{self.facilities[i]}]" for i in sources}
        for i, j in model.ship:
            labels[model.ship[i, j].name] = f"ship[{self.facilities[i]}, {self.locations[j]}]"
        labels |= {symbol.name: name for name, symbol in symbols.items()}
        for facility in self.capacities:
            name, made = f"capacity_{facility}", model.produce[self.facilities.index(facility)]
            model.add_component(name, pyo.Constraint(expr=made <= symbols[name]))
        model.cost = pyo.Objective(
            expr=rate["production_cost"] * pyo.quicksum(model.produce.values())
            + rate["emergency_cost"] * pyo.quicksum(model.top_up.values())
            + pyo.quicksum(
                rate[_route(self.facilities[i], self.locations[j])] * model.ship[i, j]
                for i, j in model.ship
            )
            - rate["revenue"] * pyo.quicksum(model.demand.values())
        )
        return formulate(
            model,
            decisions=[model.produce],
            outcomes=[model.demand],
            parameters=[model.number],
            labels=labels,
        ).compile()


def _route(facility: str, location: str) -> str:
    return f"shipping_cost[{facility!r}, {location!r}]"
