"""How well each policy and the meta-policy do on rows that they never saw."""

from typing import Literal

from pydantic import Field

from pts_engine.evaluation.estimates import Estimate, Figures
from pts_engine.evaluation.results import Results

Validation = Literal["random_folds", "forward_in_time", "backtest"]


class StockFigures(Figures):
    """From playing the periods through, with stock carried over. Means per series and period."""

    holding_cost: float
    shortage_cost: float
    fill_rate: float
    """The share of demand that was served from stock in its own period."""
    mean_stock: float
    """What is left at the end of a period."""
    stock_value: float | None = None
    """The same in money, if the problem has the `cost` of a unit."""
    waste: float | None = None
    """The units that expire. This and the next three are null for models of release 0.2.0."""
    waste_cost: float | None = None
    order_lines: float | None = None
    order_cost: float | None = None


class OrderingFigures(Figures):
    """A way of ordering, played on every series that it can order for, and rollouts on the rest."""

    name: str
    cost: Estimate
    selected: float
    """The share of rows for which it was chosen."""
    stock: StockFigures | None


class FillRatePoint(Figures):
    """What one price of a shortage led to. Means per series and period."""

    fill_rate: float
    shortage_cost: float
    """For each unit."""
    mean_stock: float
    stock_value: float | None


class RuleFigures(Figures):
    """The rule that a planner would use."""

    name: Literal["seasonal_mean", "order_up_to"]
    description: str
    cost: Estimate
    saving: Estimate
    """Its cost less the meta-policy's, row by row."""
    stock: StockFigures | None = None


class RealisedFigures(Figures):
    """Of the costs that really came, over all the rows together."""

    mean: float
    cvar: float
    """At the problem's level."""


class Sampling(Figures):
    """What was left out of a cost table that would have taken too long."""

    rows: int
    held_out_rows: int
    """Those that `rows` were drawn from, at random."""
    dropped: dict[str, int]
    """The policies that left the race, each with the rows that it was tried on. The vote never
    picks them, and they have no figures."""


class Win(Figures):
    """Rows on which one way of deciding clearly beat another."""

    where: str
    """A condition, such as `store is north`."""
    share: float
    """Of the rows, those that meet it."""
    against: str
    saving: Estimate
    """Per decision on those rows."""


class Coverage(Figures):
    kind: Literal["all", "fast", "slow", "new"]
    """Of series; `all` without series."""
    rows: int
    """Of many rows, a sample counts."""
    share: float
    """Of the outcomes, those between p10 and p90. It should be 0.8. One that lies on an end counts
    by the part of its chance that is inside."""


class PolicyFigures(Figures):
    name: str
    cost: Estimate
    gap_closed: float | None
    """The share of the gap from SAA to perfect information that it closes; null with no gap."""
    selected: float
    """The share of rows for which the vote chose it."""
    difference_from_best: Estimate
    """Its cost less the best single policy's, row by row."""
    stock: StockFigures | None = None
    """For replenishment."""
    realised: RealisedFigures | None = None
    """For a risk-averse problem."""
    wins: list[Win] = Field(default_factory=list)
    """Where the vote beat the best single policy, or an outside forecast the best other policy."""


class Report(Figures):
    summary: str
    measure: Literal["cost", "risk_adjusted_cost"]
    validation: Validation
    rows: int
    """The rows that the figures come from."""
    rows_left_out: int
    """Rows with a missing outcome."""
    meta_policy: PolicyFigures
    policies: list[PolicyFigures]
    best_policy: str
    saving: Estimate
    """SAA's cost less the meta-policy's, row by row."""
    saa_cost: float
    perfect_information_cost: float
    warnings: list[str]
    rule: RuleFigures | None = None
    """For series."""
    sold_out_rows: int = 0
    """Those whose demand, and so whose cost, is an estimate."""
    saa_realised: RealisedFigures | None = None
    """For a risk-averse problem."""
    sampling: Sampling | None = None
    """Only if rows were sampled or policies dropped."""
    results: Results | None = None
    """The same rows as a planner reads them. Models of release 0.1.0 have none."""
    coverage: list[Coverage] = Field(default_factory=list)
    """How well the ranges of the vote's policies held."""
    orderings: list[OrderingFigures] = Field(default_factory=list)
    """For the training of replenishment."""
    fill_rate_curve: list[FillRatePoint] = Field(default_factory=list)
    """For training with a fill rate as the target."""
    simulated: bool = False
    """Whether those two come from simulated demand, since the history was too short."""
