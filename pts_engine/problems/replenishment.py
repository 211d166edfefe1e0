"""Ordering stock that keeps, and that arrives some periods after it is ordered.

This states the terms. A scenario is a path of demand from the row's period on, and `inventory/`
plays the stock along it.
"""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from pts_engine.inventory.curves import CostCurves, Coverage, OrderRules
from pts_engine.inventory.marginal import MarginalAnalysis
from pts_engine.inventory.system import System
from pts_engine.problems.algebra import Expression
from pts_engine.problems.base import Orders
from pts_engine.problems.formulation import Domain, Formulation
from pts_engine.problems.orders import SMALLEST_PACK, OrderingProblem, PackSize
from pts_engine.problems.parameters import (
    AS_NUMBER,
    EITHER,
    AmountOrColumn,
    NumberOrColumn,
    Parameter,
    Tied,
    Values,
)
from pts_engine.problems.program import Program
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats
from pts_engine.support.specification import LARGEST_NUMBER, Name

LONGEST_WAIT = 100
"""For a lead time or a review period. Every row of a batch is forecast as far as the longest."""
LONGEST_PATH = 2 * LONGEST_WAIT + MarginalAnalysis().leftover_periods

Periods = Annotated[Annotated[int, Field(strict=True), AS_NUMBER] | Tied, EITHER]


class Replenishment(OrderingProblem):
    carries_stock: ClassVar[bool] = True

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
    def orders(self) -> Orders:
        return self

    @property
    def needs_series(self) -> str:
        return "Replenishment"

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

    def system(self, values: Values) -> System:
        if (counts := values.get("stock")) is None:
            names = "on_hand", *map(due, range(len(self.in_transit)))
            counts = np.column_stack([values[name] for name in names])
        lead_time, review_period = (values[n].astype(int) for n in ("lead_time", "review_period"))
        rates = values["holding_cost"], values["shortage_cost"]
        return System(lead_time, review_period, *rates, counts, self.backorders, self.integer)

    def path_length(self, values: Values, program: Program) -> int:
        return _optimizer(program).path_length(self.system(values))

    def critical_ratio(self, values: Values) -> Floats:
        shortage = values["shortage_cost"]
        return shortage / np.maximum(shortage + values["holding_cost"], 1e-300)

    def curves(self, scenarios: Scenarios, values: Values, program: Program) -> CostCurves:
        return _optimizer(program).curves(self.system(values), scenarios)

    def rules(self, values: Values, rows: int) -> OrderRules:
        def column(name: str, otherwise: float) -> Floats:
            return values.get(name, np.full(rows, otherwise))[:, None]

        on_hand, *in_transit = self.system(values).counts.T
        stored = np.maximum(on_hand, 0) + sum(in_transit)
        return OrderRules(
            lower=np.zeros((rows, 1)),
            upper=column("max", np.inf),
            step=column("pack_size", float(self.integer)),
            least=values["min_order"][:, None],
            use=np.array([values["storage"], values["cost"]])[:, :, None],
            taken=np.array([values["storage"] * stored, np.zeros(rows)]),
            limits=self._limits(values, rows),
        )

    def coverage(self, scenarios: Scenarios, values: Values, item: int) -> Coverage:
        system = self.system(values)
        (periods,), (counts,) = system.protection_interval, system.counts
        (lost,) = system.prospects(scenarios, np.zeros(1)).lost_before
        covered = np.where(np.arange(scenarios.values.shape[2]) < periods, 1.0, 0.0)
        return Coverage(covered, counts[0], counts[1 : 1 + periods].sum(), lost)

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
        return replace(program, unit_parameters=packs, optimizer=MarginalAnalysis())


def _optimizer(program: Program) -> MarginalAnalysis:
    assert program.optimizer is not None
    return program.optimizer


def due(periods: int) -> str:
    """The parameter for the delivery that comes so many periods after the row's own."""
    return f"in_transit[{periods}]"
