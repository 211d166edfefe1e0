"""A solver's answers."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from pts_engine.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, slots=True)
class Solutions:
    """One row per context. Decisions are in the program's units."""

    decisions: Floats
    expected_costs: Floats
    """Infinite where no decision is feasible under the scenarios."""
    optimal: Bools
    gaps: Floats
    """The relative gap to the best bound, where the search ended early."""

    @classmethod
    def gather(cls, parts: list[Self], rows: Ints) -> Self:
        """The given rows of the parts, counted one part after another."""
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(np.concatenate(column)[rows] for column in columns))
