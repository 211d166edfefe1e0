"""Holds decisions against others, row by row."""

from typing import Literal

import numpy as np

from pts_engine.evaluation.estimates import Estimate, estimate, rounding_noise
from pts_engine.evaluation.report import StockFigures
from pts_engine.support.arrays import Floats
from pts_engine.support.figures import amount
from pts_engine.support.records import record
from pts_engine.support.uncertainty import Timing


@record
class Comparison:
    summary: str
    verdict: Literal["better", "worse", "unclear"]
    """Whether the interval of the saving lies above zero, below it, or across it."""
    saving: Estimate
    """The other model's cost less this one's, row by row."""
    other_cost: Estimate
    cost: Estimate | None = None
    stock: StockFigures | None = None
    other_stock: StockFigures | None = None
    """For replenishment, to be read side by side."""


def compare(
    costs: Floats, other: Floats, timing: Timing, name: str = "the other model"
) -> Comparison:
    saving, noise = estimate(other - costs, timing), rounding_noise(other)
    interval = f"95% interval of the saving {amount(saving.low)} to {amount(saving.high)}"
    verdict: Literal["better", "worse", "unclear"] = "unclear"
    finding = "There is no clear difference from"
    if saving.low > noise:
        verdict, finding = "better", f"It saves {amount(saving.mean)} per decision against"
    elif saving.high < -noise:
        verdict, finding = "worse", f"It loses {amount(-saving.mean)} per decision against"
    summary = f"{finding} {name} ({interval})."
    if (np.abs(other - costs) <= noise).all():
        summary = f"It costs the same as {name} on every row."
    return Comparison(summary, verdict, saving, estimate(other, timing), estimate(costs, timing))
