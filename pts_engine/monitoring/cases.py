"""A recorded decision, and what came of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import orjson

from pts_engine.support.arrays import Floats

Shelves = Mapping[str, list[float]]
"""The stock that the baseline has, and a challenger by its version: on hand and each delivery.
What expires of it is under the owner's name and ` expiring`."""


class Posting(NamedTuple):
    """What a decision cost in one period."""

    offset: int
    """How many periods after its own."""
    cost: float
    baseline: float
    challenger: float
    service: list[float] | None
    """For orders of stock: the units wanted, served and left."""
    sold_out: bool


@dataclass
class Decision:
    """As it is stored. Settling fills in the last three."""

    id: int
    batch: int
    version: int
    series: str
    period: int
    moment: str | None
    content: str
    shadow: str | None
    """The challenger's version and decision, as JSON."""
    superseded: bool = False
    score: dict[str, Any] | None = None
    """With the means of its postings, which are not stored. With none, only the stock handed on."""
    postings: list[Posting] = field(default_factory=list)

    @cached_property
    def fields(self) -> dict[str, Any]:
        return dict(orjson.loads(self.content))

    @property
    def span(self) -> int:
        """For stock: the periods until its series may order again."""
        return int(self.fields.get("span") or self.fields["parameters"]["review_period"])

    @cached_property
    def challenge(self) -> dict[str, Any] | None:
        return orjson.loads(self.shadow) if self.shadow else None


class Case(NamedTuple):
    """A decision with what came."""

    decision: Decision
    outcomes: list[float | None]
    """Where stock is carried over: the sales in each period until the next order."""
    sold_out: list[bool]
    shelves: Shelves
    """What earlier decisions have left."""


def amounts_of(cases: Sequence[Case]) -> Floats:
    """(2, rows, decisions): those that were made, and the challenger's or else the same."""
    made = [case.decision.fields["answer"] for case in cases]
    other = [case.decision.challenge or answer for case, answer in zip(cases, made, strict=True)]
    names = made[0]["decision"]
    return np.array(
        [[[row["decision"][n] for n in names] for row in each] for each in (made, other)]
    )
