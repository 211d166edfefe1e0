"""A program's matrix cut into its first stage, its second stage and its objective."""

from functools import cached_property

import numpy as np

from pts_engine.problems.program import Program
from pts_engine.support.arrays import Bools, Floats, Ints


class Block:
    """Some rows of a program. Methods take `Program.entries`, and keep its leading axis."""

    def __init__(self, program: Program, chosen: Bools) -> None:
        self.rows: Ints = np.flatnonzero(chosen)
        self._senses = np.append(program.senses, 0)[self.rows]
        self._width = program.constant_column
        local_rows = (np.cumsum(chosen) - 1)[program.rows]
        constant = program.columns == program.constant_column
        self._constants = np.flatnonzero(chosen[program.rows] & constant)
        self._constant_rows = local_rows[self._constants]
        self._entries = np.flatnonzero(chosen[program.rows] & ~constant)
        self._entry_rows = local_rows[self._entries]
        self.columns: Ints = program.columns[self._entries]
        self.row_lengths: Ints = np.bincount(self._entry_rows, minlength=len(self.rows))

    def __len__(self) -> int:
        return len(self.rows)

    def sparse(self, entries: Floats) -> Floats:
        """The variables' coefficients, in the order of `columns`."""
        return entries[:, self._entries]

    def dense(self, entries: Floats, width: int | None = None) -> Floats:
        """The coefficients of the first `width` variables; by default, of all."""
        width = width or self._width
        shown = self.columns < width
        matrix = np.zeros((len(entries), len(self), width))
        matrix[:, self._entry_rows[shown], self.columns[shown]] = entries[:, self._entries[shown]]
        return matrix

    def constants(self, entries: Floats) -> Floats:
        constants = np.zeros((len(entries), len(self)))
        constants[:, self._constant_rows] = entries[:, self._constants]
        return constants

    def bounds(self, entries: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each row's variable part may be."""
        sides = -self.constants(entries)
        return np.where(self._senses < 0, -np.inf, sides), np.where(self._senses > 0, np.inf, sides)


class Stages:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.first = Block(program, np.append(program.first_stage, False))
        self.second = Block(program, np.append(~program.first_stage, False))
        self.objective = Block(
            program, np.arange(program.objective_row + 1) == program.objective_row
        )

    @property
    def single(self) -> bool:
        """Whether outcomes appear in the objective alone, and nothing is chosen after them."""
        return not (len(self.second) or len(self.program.recourse))

    @cached_property
    def linear_in_outcomes(self) -> bool:
        """Whether no term multiplies outcomes together, or divides by one."""
        powers = self.program.powers * (self.program.factors < len(self.program.outcomes))
        return bool((powers >= 0).all() and (powers.sum(axis=1) <= 1).all())
