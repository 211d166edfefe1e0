"""What charts show. Those over time are drawn by static/charts.js."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pts_engine import Outlook
from pts_engine.hosting.forms import Estimate, PeriodEarnings

MARGIN = 8
"""In percent of the width, so that a mark at either end is not cut off."""


class Axis:
    """A horizontal scale that holds zero and some intervals. Places are percentages, so that a
    chart fits any width and its text keeps its size."""

    def __init__(self, estimates: Iterable[Estimate]) -> None:
        ends = [0.0, *(end for each in estimates for end in (each.low, each.high))]
        self._low, self._high = min(ends), max(ends)
        if self._high - self._low < 1e-9:
            self._low, self._high = -1.0, 1.0

    def place(self, value: float) -> str:
        share = (value - self._low) / (self._high - self._low)
        return f"{MARGIN + share * (100 - 2 * MARGIN):.2f}%"

    @property
    def ticks(self) -> list[float]:
        """Up to five round values, with zero among them."""
        least = (self._high - self._low) / 4
        power = 10.0 ** math.floor(math.log10(least))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
        first, last = math.ceil(self._low / step), math.floor(self._high / step)
        return [index * step for index in range(first, last + 1)]


def sales(
    periods: Sequence[str],
    sold: Sequence[float | None],
    sold_out: Sequence[bool],
    coming: Sequence[Outlook] = (),
    order: float | None = None,
    arrival: int = 0,
) -> dict[str, Any]:
    """`periods` run on through those that are `coming`, of which the order arrives in one."""
    past, future = [None] * len(sold), [None] * len(coming)
    lines = [_line("Sold", "line", [*sold, *future])]
    if any(sold_out):
        marked = [each if flag else None for each, flag in zip(sold, sold_out, strict=True)]
        lines.append(_line("Sold out", "warning", marked + future))
    for label, kind, figure in [
        ("Low", "low", "p10"),
        ("High", "high", "p90"),
        ("Expected", "mean", "mean"),
    ]:
        lines += [_line(label, kind, past + [getattr(each, figure) for each in coming])] * bool(
            coming
        )
    if order is not None:
        lines.append(
            _line(
                "Order",
                "order",
                past + [order if at == arrival else None for at in range(len(coming))],
            )
        )
    return {"periods": list(periods), "lines": lines}


def earnings(periods: Sequence[PeriodEarnings], sign: float, baseline: str) -> dict[str, Any]:
    """Each period's total. `sign` is below zero to show profits, and scales a sample up."""
    totals = [sign * each.cost.mean * each.scored for each in periods]
    other = [sign * (each.cost.mean + each.saving.mean) * each.scored for each in periods]
    lines = [_line(baseline.capitalize(), "other", other), _line("This model", "line", totals)]
    return {"periods": [each.period for each in periods], "lines": lines}


def _line(label: str, kind: str, values: Sequence[float | None]) -> dict[str, Any]:
    return {"label": label, "kind": kind, "values": [each and round(each, 2) for each in values]}
