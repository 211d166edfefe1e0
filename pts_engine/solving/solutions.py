"""A solver's answers."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pts_engine.support.arrays import Bools, Floats, Ints


class Bought(NamedTuple):
    """How each line of a purchase order came by its amount."""

    alone: Floats
    """What it would order with no such terms, and no limits."""
    unlimited: Floats
    """With the terms of its order, but not the shared limits."""
    blocked: Bools
    """Whether its order is wanted, and cannot reach its minimum."""
    expiring: Floats
    surplus: Floats
    """Of what makes up the minimum: the units that will expire, and the periods that it lasts."""


@dataclass(frozen=True, slots=True)
class Solutions:
    """One row per context. Decisions are in the program's units."""

    decisions: Floats
    expected_costs: Floats
    """Infinite where no decision is feasible under the scenarios."""
    optimal: Bools
    gaps: Floats
    """The relative gap to the best bound, where the search ended early."""
    purchases: Bought | None = None

    @classmethod
    def gather(cls, parts: list[Self], rows: Ints) -> Self:
        """The given rows of the parts, counted one part after another."""
        columns = zip(
            *(
                (p.decisions, p.expected_costs, p.optimal, p.gaps, *(p.purchases or ()))
                for p in parts
            ),
            strict=True,
        )
        decisions, costs, optimal, gaps, *bought = (np.concatenate(each)[rows] for each in columns)
        return cls(decisions, costs, optimal, gaps, Bought(*bought) if bought else None)
