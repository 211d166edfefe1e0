"""Net returns: a period in which more came back than was sold has a demand of zero."""

from collections.abc import Sequence

import numpy as np

from pts_engine.errors import InputError
from pts_engine.problems.program import Domains
from pts_engine.support.arrays import Bools, Floats, Ints

MOST_RETURNS, FEW_RETURNS = 0.2, 3
"""More than this share of a column suggests the wrong sign, unless they are too few to tell."""


def without_returns(
    outcomes: Floats, domains: Domains, row_numbers: Ints
) -> tuple[Floats, list[str]]:
    """The outcomes with 0 for the few negative ones of those that start at 0, and the warnings."""
    return net_returns(outcomes, (outcomes < 0) & (domains.lower == 0), domains.names, row_numbers)


def net_returns(
    outcomes: Floats, negative: Bools, names: Sequence[str], row_numbers: Ints, pooled: bool = False
) -> tuple[Floats, list[str]]:
    """Raises InputError if too many are `negative`: in a column, or in all cells if `pooled`."""
    if not negative.any():
        return outcomes, []
    counts = negative.sum(axis=None if pooled else 0)
    among = outcomes.size if pooled else (~np.isnan(outcomes)).sum(axis=0)
    refused = negative & (counts > np.maximum(MOST_RETURNS * among, FEW_RETURNS))
    cells = np.argwhere(refused if refused.any() else negative)
    row, column = cells[row_numbers[cells[:, 0]].argmin()]
    cell = f"Row {row_numbers[row]}, column {names[column]!r} is {outcomes[row, column]:.15g}"
    if refused.any():
        raise InputError(
            f"{cell}, and {len(cells):,} values are below zero, which the problem does not allow. "
            "If sales are booked as negative numbers, change their sign."
        )
    others = f" The same goes for {len(cells) - 1:,} more below zero." * (len(cells) > 1)
    warning = f"{cell}, which is taken for net returns and counts as 0.{others}"
    return np.where(negative, 0.0, outcomes), [warning]
