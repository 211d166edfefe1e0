"""What a model answers."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import with_config

from pts_engine.deciding.outlook import Outlook
from pts_engine.support.records import record

Cause = Literal["usual", "season", "recent", "covariate", "other_covariates"]
Adjustment = Literal[
    "margin", "stock", "in_transit", "too_late", "surplus", "bounds", "packs", "risk", "limits"
]


@record
class Part:
    kind: Cause | Adjustment
    label: str
    """A few words for people. For a `covariate`, its name."""
    amount: float
    """What it adds to the decision; below zero, what it takes away."""
    reason: str


@record
class Quantity:
    summary: str
    parts: list[Part]
    """They add up to the decision. Those that change nothing are left out, but for the first."""


@record
class Rule:
    conditions: list[str]
    """Where all of these hold, the trees vote for the policy. With none, they always do."""
    trees: int
    text: str


@record
class BindingConstraint:
    name: str
    """A constraint of the problem, or a decision's bound such as `steak.max`."""
    shadow_price: float | None
    """What the objective falls by, per unit that the limit is loosened (an equality's right side
    is raised). Null with integer variables, or if the time limit ran out."""


@record
class StockOutlook:
    on_arrival: float
    """The expected stock when the order arrives, without it. Below zero, what is owed."""
    chance_of_running_out: float
    """Between its arrival and that of the next order."""
    demand: list[Outlook]
    """In each period from the row's own until the next order arrives."""
    shortage_before: float = 0
    """The units expected to go unserved in their period before this order arrives."""
    chance_before: float = 0
    """That any do."""
    shortage_after: float = 0
    """The same units, between its arrival and that of the next order."""
    waste: float = 0
    """The units expected to expire until the next order arrives, or until this one has expired if
    it lasts no more than seven periods."""


@record
class Alternative:
    policy: str
    decision: dict[str, float] | None
    """Null if the policy finds no feasible decision."""
    expected_cost: float | None
    """Over this policy's own scenarios, so a lower figure does not mean a better decision."""


@record
class Explanation:
    summary: str
    """How the policy was chosen."""
    rules: list[Rule]
    """The commonest rules of the trees that voted for the policy."""
    outcomes: dict[str, Outlook]
    binding_constraints: list[BindingConstraint]
    alternatives: list[Alternative]
    """What each other policy would have decided."""
    stock: StockOutlook | None = None
    """For replenishment."""
    quantities: dict[str, Quantity] = field(default_factory=dict)
    """By decision: why it is this much."""


@with_config(use_attribute_docstrings=True)
@dataclass
class Prescription:
    policy: str
    votes: dict[str, int]
    decision: dict[str, float]
    expected_cost: float
    """The decision's mean cost over the policy's scenarios."""
    status: Literal["optimal", "feasible"]
    """`feasible` when the time limit or the problem's `gap` ended the search."""
    gap: float | None
    """With the status `feasible`, the relative gap to the best bound, if there is a bound."""
    warnings: list[str]
    explanation: Explanation | None = None
    """Only when it was asked for."""
    outcomes: dict[str, Outlook] | None = None
    """What the policy expects of each outcome. For series, or when it was asked for."""
    recourse: dict[str, float] | None = None
    """The second-stage plan under the policy's mean scenario. Only when it was asked for."""
    ordering: str | None = None
    """For replenishment: the way of ordering. Models of release 0.2.0 name none."""
