"""Remembered optimal bases of a second stage whose matrix and costs are fixed.

Such a second stage differs between cases only in its right-hand side r. A basis that was optimal
once gives a lower bound `duals @ r + offset` for every r, and the exact cost wherever its solution
is within bounds. Most problems have few such bases, so HiGHS is seldom needed to price a row.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pts_engine.solving import highs
from pts_engine.solving.linear_program import LinearProgram
from pts_engine.solving.stages import Stages
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats


@storable("bases")
@dataclass(frozen=True)
class Bases:
    """A row per basis, over the recourse variables and then a slack for each constraint."""

    basic: Bools
    resting: Floats
    """The bounds at which the other variables rest."""

    def __len__(self) -> int:
        return len(self.basic)

    def __add__(self, other: "Bases") -> "Bases":
        return Bases(np.vstack([self.basic, other.basic]), np.vstack([self.resting, other.resting]))


class Factored(NamedTuple):
    """Basis k is optimal for r if `lower[k] <= inverses[k] @ r <= upper[k]`."""

    duals: Floats
    offsets: Floats
    inverses: Floats
    lower: Floats
    upper: Floats


class FixedRecourse:
    """Minimise `cost @ z` within bounds, with `matrix @ z == r`. z is the recourse and slacks."""

    def __init__(self, stages: Stages, parameters: Floats) -> None:
        program, count = stages.program, len(stages.second)
        entries = program.entries(np.ones((1, len(program.outcomes))), parameters)
        split, senses = len(program.decisions), program.senses[stages.second.rows]
        self._matrix = np.hstack([stages.second.dense(entries)[0, :, split:], np.eye(count)])
        self._cost = np.append(stages.objective.dense(entries)[0, 0, split:], np.zeros(count))
        self._lower = np.append(program.recourse.lower, np.where(senses > 0, -np.inf, 0))
        self._upper = np.append(program.recourse.upper, np.where(senses < 0, np.inf, 0))

    def optimal_basis(self, sides: Floats) -> Bases | None:
        """None if the second stage has no optimum for this right-hand side."""
        count = len(self._cost) - len(sides)
        rows, columns = np.nonzero(self._matrix[:, :count])
        found = highs.optimal_basis(
            LinearProgram(
                cost=self._cost[:count],
                lower=self._lower[:count],
                upper=self._upper[:count],
                integer=np.zeros(count, dtype=bool),
                row_lower=sides - self._upper[count:],
                row_upper=sides - self._lower[count:],
                row_starts=np.searchsorted(rows, np.arange(len(sides) + 1)),
                columns=columns,
                values=self._matrix[rows, columns],
            )
        )
        if found is None:
            return None
        basic, x = found
        return Bases(basic[None], np.where(basic, 0, np.append(x, np.zeros(len(sides))))[None])

    def factor(self, bases: Bases) -> Factored:
        members = np.nonzero(bases.basic)[1].reshape(len(bases), -1)
        inverses = np.linalg.inv(self._matrix[:, members].transpose(1, 0, 2))
        shifts = np.einsum("kij,kj->ki", inverses, bases.resting @ self._matrix.T)
        return Factored(
            duals=np.einsum("ki,kij->kj", self._cost[members], inverses),
            offsets=bases.resting @ self._cost - (self._cost[members] * shifts).sum(axis=1),
            inverses=np.ascontiguousarray(inverses),
            lower=self._lower[members] + shifts,
            upper=self._upper[members] + shifts,
        )
