"""The geometry of charts. Places are percentages, so that a chart fits any width and its text
keeps its size."""

import math
from collections.abc import Iterable

from pts_engine.evaluation.estimates import Estimate

MARGIN = 8


class Axis:
    """A horizontal scale that holds zero and some intervals."""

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
