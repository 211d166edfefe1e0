"""Proves, without solving, that a changed decision still has recourse wherever it had."""

import numpy as np

from pts_engine.solving.stages import Stages
from pts_engine.support.arrays import Floats


class RecourseCheck:
    """Under given parameters. A slack is a recourse variable of one constraint alone, such as what
    is bought in or left over: it can move with no effect on any other."""

    def __init__(self, stages: Stages, parameters: Floats) -> None:
        program, second = stages.program, stages.second
        outcomes, recourse, count = program.outcomes, program.recourse, len(program.decisions)
        varied = 1 + np.eye(len(outcomes) + 1, len(outcomes), k=-1)
        entries = program.entries(varied, parameters)
        coefficients = second.sparse(entries)
        self._provable = stages.linear_in_outcomes and (coefficients == coefficients[0]).all()
        # With whole recourse, a cent less may cost another shift, so only easing a limit counts.
        self._continuous = not recourse.discrete
        self._senses = program.senses[second.rows]
        self._decisions, matrix = np.split(second.dense(entries[:1])[0], [count], axis=1)
        is_slack = ((matrix != 0).sum(axis=0) == 1) & self._continuous
        self._slack = _range(matrix * is_slack, recourse.lower, recourse.upper)
        constants = second.constants(entries)
        idle = (matrix * ~is_slack) @ recourse.project(np.zeros(len(recourse)))
        # Whether no other recourse would make a row lower, and whether none would make it higher.
        self._extreme = idle == _range(matrix * ~is_slack, recourse.lower, recourse.upper)
        slopes = (constants[1:] - constants[0]).T
        self._idle = constants[0] + idle + _range(slopes, outcomes.lower - 1, outcomes.upper - 1)

    def survives(self, before: Floats, after: Floats) -> bool:
        """False says only that there is no proof."""
        if not self._provable:
            return False
        (least, most), change = self._slack, self._decisions @ (after - before)
        floor_only, ceiling_only = self._senses > 0, self._senses < 0
        # The same recourse serves, if each constraint is eased or has a slack without end.
        rises, falls = floor_only | (least == -np.inf), ceiling_only | (most == np.inf)
        if ((rises | (change <= 0)) & (falls | (change >= 0))).all():
            return True
        # Or the slacks alone serve any outcome, with all other recourse left idle: outright, or
        # since that eases a constraint at least as much as the former recourse did.
        low, high = self._idle + self._decisions @ after
        under = rises | (high <= -least) | (self._extreme[0] & (change <= 0))
        over = falls | (low >= -most) | (self._extreme[1] & (change >= 0))
        return self._continuous and bool((under & over).all())


def _range(matrix: Floats, lower: Floats, upper: Floats) -> Floats:
    """(2, rows): the least and the most of each row's sum, for values between these bounds."""
    ends = [matrix * np.where(matrix == 0, 0, bound) for bound in (lower, upper)]
    return np.array([np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)])
