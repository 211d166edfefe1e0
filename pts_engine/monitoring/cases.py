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
What expires of it is under the owner's name and ` expiring`. `PROPOSAL` has only what it has more
than the recorded shelf, and only while the two differ."""
PROPOSAL = "proposal"


class Actual(NamedTuple):
    series: str
    period: int
    moment: str
    """With the two before, its name. For series: its time, if rows are finer than periods.
    Without: its time, or `#` and its decision's id."""
    cells: dict[str, Any]
    """Those that are not missing."""
    form: str = ""
    """As `form_of` gives it, if that is known."""
    gone: bool = False
    """Whether it has been taken back since a version learned it."""

    @classmethod
    def of(cls, stored: tuple[str, int, str, str, str, bool]) -> "Actual":
        return cls(*stored[:3], orjson.loads(stored[3]), *stored[4:])


class Posting(NamedTuple):
    """What a decision cost in one period."""

    offset: int
    """How many periods after its own."""
    cost: float
    baseline: float
    challenger: float
    proposal: float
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
    """With the means of its postings, and for stock those too. With none, only the stock handed
    on."""
    postings: list[Posting] = field(default_factory=list)

    @classmethod
    def as_scored(cls, *stored: Any) -> "Decision":
        """From all its fields up to the score, which is JSON."""
        decision = cls(*stored[:-1])
        decision.score = orjson.loads(stored[-1] or "null")
        decision.postings = [Posting(*each) for each in (decision.score or {}).get("postings", ())]
        return decision

    @cached_property
    def fields(self) -> dict[str, Any]:
        return dict(orjson.loads(self.content))

    @property
    def span(self) -> int:
        """For stock: the periods until its series may order again."""
        return int(self.fields.get("span") or self.fields["parameters"]["review_period"])

    @property
    def proposed(self) -> dict[str, float]:
        """What the model proposed, which a buyer may have changed in a plan."""
        return dict(self.fields.get("proposed") or self.fields["answer"]["decision"])

    @property
    def changed(self) -> bool:
        return bool(self.proposed != self.fields["answer"]["decision"])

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
    rows: Sequence[dict[str, Any]] = ()
    """The actuals of its own period."""


def amounts_of(cases: Sequence[Case]) -> Floats:
    """(3, rows, decisions): those that were made, the challenger's or else the same, and those that
    were proposed."""
    decisions = [case.decision for case in cases]
    made = [each.fields["answer"]["decision"] for each in decisions]
    other = [(each.challenge or each.fields["answer"])["decision"] for each in decisions]
    sides = made, other, [each.proposed for each in decisions]
    return np.array([[[row[n] for n in made[0]] for row in each] for each in sides], np.float64)
