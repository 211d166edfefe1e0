"""Net returns: a period in which more came back than was sold has a demand of zero."""

import numpy as np

from pts_engine.problems.program import Domains
from pts_engine.support.arrays import Floats, Ints

MOST_RETURNS = 0.2
"""As a share of the rows. More suggests a column with the wrong sign, or a wrong problem."""


def without_returns(
    outcomes: Floats, domains: Domains, row_numbers: Ints
) -> tuple[Floats, list[str]]:
    """The outcomes with 0 for the few negative ones of those that start at 0, and the warnings."""
    negative = (outcomes < 0) & (domains.lower == 0)
    known = (~np.isnan(outcomes)).sum(axis=0)
    negative &= negative.sum(axis=0) <= np.maximum(MOST_RETURNS * known, 1)
    if not negative.any():
        return outcomes, []
    (row, column), others = np.argwhere(negative)[0], negative.sum() - 1
    more = (
        f" So do {others:,} more negative cells." if others > 1 else " So does one more." * others
    )
    return np.where(negative, 0.0, outcomes), [
        f"Row {row_numbers[row]}, column {domains.names[column]!r} is {outcomes[row, column]:g}, "
        f"which is taken for net returns and counts as 0.{more}"
    ]
