"""Ordering stock that keeps, and that arrives some periods after it is ordered.

A scenario is a path of demand from the row's own period on. An order answers for the shortage in
the periods from its arrival until the next order can arrive, and for holding what is left of it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from pts_engine.problems.algebra import Expression
from pts_engine.problems.formulation import Constraint, Domain, Formulation
from pts_engine.problems.orders import (
    SMALLEST_PACK,
    CostCurves,
    OrderingProblem,
    OrderRules,
    PackSize,
    Values,
)
from pts_engine.problems.parameters import (
    AS_NUMBER,
    EITHER,
    AmountOrColumn,
    NumberOrColumn,
    Parameter,
    Tied,
)
from pts_engine.problems.program import Program
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Bools, Floats
from pts_engine.support.specification import LARGEST_NUMBER, Name

LONGEST_WAIT = 100
LEFTOVER_PERIODS = 3
"""Where sales are lost, leftovers count for this many periods beyond those that an order covers."""
LONGEST_PATH = 2 * LONGEST_WAIT + LEFTOVER_PERIODS

Periods = Annotated[Annotated[int, Field(strict=True), AS_NUMBER] | Tied, EITHER]


class _Step(NamedTuple):
    """The end of a period if nothing is ordered. Arrays are (rows, scenarios) or (rows, 1)."""

    stock: Floats
    short: Floats
    wanted: Floats
    """How much of an order would be gone by now."""
    arrived: Bools
    covered: Bools
    held: Bools
    """Whether the order is here, whether shortage counts, and whether holding does."""
    decisive: Bools
    """Whether a unit that the order lacks of `wanted` is charged as shortage."""


class Replenishment(OrderingProblem):
    kind: Literal["replenishment"] = "replenishment"
    outcome: Name
    """The column that holds the demand."""
    lead_time: Periods
    """The order is on the shelf this many periods after the start of the row's period."""
    holding_cost: AmountOrColumn
    """For each unit that is left at the end of a period."""
    shortage_cost: AmountOrColumn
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
    """What a unit takes of the budget. Goods that keep are sold in the end, so it is no loss."""
    storage: AmountOrColumn = 1
    """The capacity that a unit takes, whether it is on hand, in transit or ordered."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.aversion:
            raise ValueError("replenishment takes no risk; raise shortage_cost to run out less")
        if self.budget is not None and not self.cost:
            raise ValueError("a budget needs the cost of a unit")
        for name, each in self.parameter_list().items():
            if each.column is None and not each.allows(each.placeholder):
                raise ValueError(f"{name} must be {each.expected}")
        return self

    @property
    def stock_may_overflow(self) -> bool:
        return True

    def parameter_list(self) -> dict[str, Parameter]:
        plain = ("holding_cost", "shortage_cost", "min_order", "max", "cost", "storage")
        numbers = {name: getattr(self, name) for name in plain}
        parameters = {
            "lead_time": Parameter(self.lead_time, 0, LONGEST_WAIT, whole=True),
            "review_period": Parameter(self.review_period, 1, LONGEST_WAIT, whole=True),
            "on_hand": Parameter(self.on_hand, -LARGEST_NUMBER * self.backorders, stock=True),
            **{due(at): Parameter(each, stock=True) for at, each in enumerate(self.in_transit)},
            **{name: Parameter(each) for name, each in numbers.items() if each is not None},
        }
        if self.pack_size is not None:
            parameters["pack_size"] = Parameter(self.pack_size, SMALLEST_PACK, whole=self.integer)
        return self._limit_parameters() | parameters

    def tieable_names(self) -> list[str]:
        return [*self.parameter_list(), "capacity", "budget", "pack_size", "in_transit"]

    def path_length(self, values: Values) -> int:
        """How many periods of demand the orders of these rows depend on."""
        return int((values["lead_time"] + values["review_period"]).max()) + self._leftover_periods

    def curves(self, scenarios: Scenarios, values: Values) -> CostCurves:
        weights = scenarios.weights[:, :, 0]
        holding, shortage = values["holding_cost"][:, None], values["shortage_cost"][:, None]
        constant, slope, breaks, rises = np.zeros_like(weights), np.zeros_like(holding), [], []
        for step in self._steps(scenarios, values):
            constant += holding * step.held * step.stock + shortage * step.covered * step.short
            if step.arrived.any():
                slope -= shortage * step.decisive
                breaks.append(step.wanted)
                rises.append(
                    weights * (holding * step.held * step.arrived + shortage * step.decisive)
                )
        return CostCurves(
            (weights * constant).sum(axis=1),
            slope,
            np.hstack(breaks)[:, None],
            np.hstack(rises)[:, None],
        )

    def rules(self, values: Values, rows: int) -> OrderRules:
        def column(name: str, otherwise: float) -> Floats:
            return values.get(name, np.full(rows, otherwise))[:, None]

        stock = np.maximum(values["on_hand"], 0)
        stock = stock + sum(values[due(at)] for at in range(len(self.in_transit)))
        return OrderRules(
            lower=np.zeros((rows, 1)),
            upper=column("max", np.inf),
            step=column("pack_size", float(self.integer)),
            least=values["min_order"][:, None],
            use=np.array([values["storage"], values["cost"]])[:, :, None],
            taken=np.array([values["storage"] * stock, np.zeros(rows)]),
            limits=self._limits(values, rows),
        )

    def prospects(self, scenarios: Scenarios, values: Values, orders: Floats) -> Floats:
        """(rows, 2): the mean stock that the order finds when it arrives, and the chance of
        running out between then and the next order's arrival."""
        found = np.broadcast_to(values["on_hand"][:, None], scenarios.values.shape[:2])
        runs_out = np.zeros(found.shape, bool)
        for at, step in enumerate(self._steps(scenarios, values)):
            found = np.where(step.arrived, found, step.stock - self.backorders * step.short)
            if due(at) in values:
                found = found + (values[due(at)] * (values["lead_time"] == at))[:, None]
            runs_out |= step.decisive * step.wanted > orders[:, None] + 1e-9
        return np.column_stack([(scenarios.weights[:, :, 0] * x).sum(1) for x in (found, runs_out)])

    def compile(self) -> Program:
        return self.compile_for({n: each.placeholder for n, each in self.parameter_list().items()})

    def compile_for(self, values: Mapping[str, float]) -> Program:
        """The program of one row. The lead time and the review period set its shape."""
        number, symbol, variable = Expression.number, Expression.symbol, Expression.variable
        total, arrival = Expression.total, int(values["lead_time"])
        covered = arrival + int(values["review_period"])
        periods = range(covered + self._leftover_periods)
        order = variable("order") * (symbol("pack_size") if self.pack_size else number(1))
        stock, costs, constraints = symbol("on_hand"), [], {}
        for at in periods:
            left, short = variable(f"left[{at}]"), variable(f"short[{at}]")
            inflow = [stock, *[symbol(due(at))] * (due(at) in values), *[order] * (at == arrival)]
            balance = total([*inflow, short]) - symbol(f"demand[{at}]") - left
            constraints[f"balance[{at}]"] = Constraint(balance, "==")
            costs += [symbol("holding_cost") * left]
            costs += [symbol("shortage_cost") * short] * (at < covered)
            stock = left - short if self.backorders else left
        recourse = {f"{name}[{at}]": Domain(0) for at in periods for name in ("left", "short")}
        if values["min_order"] > 0:
            # From n to 2n times the minimum, for a whole n: that is nothing, or at least as much.
            lots, recourse["lots"] = variable("lots") * symbol("min_order"), Domain(0, integer=True)
            constraints["min_order"] = Constraint(order - lots, ">=")
            constraints["min_order_or_none"] = Constraint(order - number(2) * lots, "<=")
        owned = [symbol(due(at)) for at in range(len(self.in_transit))]
        owned += [symbol("on_hand")] * (values["on_hand"] >= 0)
        uses = {
            "max": order,
            "capacity": symbol("storage") * total([order, *owned]),
            "budget": symbol("cost") * order,
        }
        constraints |= {
            n: Constraint(use - symbol(n), "<=") for n, use in uses.items() if n in values
        }
        program = Formulation(
            outcomes={f"demand[{at}]": Domain(0) for at in periods},
            parameters=dict(values),
            decisions={"order": Domain(0, integer=self.integer or self.pack_size is not None)},
            recourse=recourse,
            objective=total(costs),
            constraints=constraints,
            labels={"order": self.outcome, "demand[0]": self.outcome},
        ).compile()
        return replace(program, unit_parameters=((0, "pack_size"),) if self.pack_size else ())

    @property
    def _leftover_periods(self) -> int:
        return 0 if self.backorders else LEFTOVER_PERIODS

    def _steps(self, scenarios: Scenarios, values: Values) -> Iterator[_Step]:
        arrival = values["lead_time"][:, None]
        end = arrival + values["review_period"][:, None]
        net, wanted = values["on_hand"][:, None], np.zeros(scenarios.values.shape[:2])
        for at in range(self.path_length(values)):
            delivered = values[due(at)][:, None] if due(at) in values else 0
            net = net + delivered - scenarios.values[:, :, at]
            stock, short = np.maximum(net, 0), np.maximum(-net, 0)
            arrived, covered, held = at >= arrival, at < end, at < end + self._leftover_periods
            if self.backorders:
                wanted, decisive = short, arrived & covered
            else:
                net, wanted, decisive = stock, wanted + arrived * short, np.equal(at, end - 1)
            yield _Step(stock, short, wanted, arrived, covered, held, decisive)


def due(periods: int) -> str:
    """The parameter for the delivery that comes so many periods after the row's own."""
    return f"in_transit[{periods}]"
