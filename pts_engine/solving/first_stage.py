"""The constraints that every decision must satisfy, and the check that it does."""

from functools import cached_property

import numpy as np

from pts_engine.solving.linear_program import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE, row_lifts
from pts_engine.solving.stages import Stages
from pts_engine.support.arrays import Bools, Floats


class FirstStage:
    """`lower <= matrix @ decision <= upper`, under given parameters."""

    def __init__(self, stages: Stages, parameters: Floats) -> None:
        program = stages.program
        # These rows hold no outcome. Terms are products, so outcomes of 1 leave a fault in any
        # other row to the parameters alone, which are thereby checked.
        entries = program.entries(np.ones((1, len(program.outcomes))), parameters)
        self.parameters = parameters
        self.names = [program.constraints[row] for row in stages.first.rows]
        self.matrix: Floats = stages.first.dense(entries, len(program.decisions))[0]
        self.lower, self.upper = (side[0] for side in stages.first.bounds(entries))

    @cached_property
    def scales(self) -> Floats:
        """What counts as 1 in each constraint: less than 1 if it is written in tiny numbers."""
        return 1 / row_lifts(np.abs(self.matrix).max(axis=1), self.lower, self.upper)

    @cached_property
    def half_spaces(self) -> Floats:
        """The constraints as rows g of the cutting planes' master: `g @ (x, theta, 1) >= 0`."""
        slopes, constants = (
            np.vstack([self.matrix, -self.matrix]),
            np.append(-self.lower, self.upper),
        )
        rows = np.column_stack([slopes, np.zeros(len(slopes)), constants])
        rows /= np.append(self.scales, self.scales)[:, None]
        return rows.compress(np.isfinite(constants), axis=0)

    def violations(self, decisions: Floats) -> Bools:
        """For each decision and constraint, whether the constraint is broken."""
        used = decisions @ self.matrix.T
        excess = np.maximum(self.lower - used, used - self.upper)
        kept: Bools = excess <= 0
        if not kept.all():
            size = np.abs(decisions) @ np.abs(self.matrix.T)
            kept = excess <= ABSOLUTE_TOLERANCE * self.scales + RELATIVE_TOLERANCE * size
        return ~kept
