"""Sums over scored decisions. They add up, so those of periods or partitions can be kept apart."""

import numpy as np

from pts_engine.evaluation.estimates import margin_of
from pts_engine.support.arrays import Floats
from pts_engine.support.uncertainty import block_count

COUNT, COST, SAVING, COST_SQUARED, SAVING_SQUARED, STOCKED, DEMAND, SERVED, LEFT = range(9)
FIELDS = 9


def tally(costs: Floats, baseline: Floats, service: Floats | None) -> Floats:
    """(rows, `FIELDS`). `service` has each row's demand, units served and units left."""
    saving, stocked = baseline - costs, np.full(len(costs), service is not None)
    units = np.zeros((len(costs), 3)) if service is None else service
    return np.column_stack(
        [np.ones(len(costs)), costs, saving, costs**2, saving**2, stocked, units]
    )


def means_and_margins(sums: Floats) -> tuple[Floats, Floats]:
    """Of the cost and the saving, as (groups, 2), from (periods, groups, `FIELDS`).

    Decisions of neighbouring periods are alike, so the interval rests on blocks of whole periods.
    Within a single period it can only rest on the decisions.
    """
    total, figures = sums.sum(axis=0), [COST, SAVING]
    counts = np.maximum(total[:, [COUNT]], 1)
    means = total[:, figures] / counts
    variances = np.maximum(total[:, [COST_SQUARED, SAVING_SQUARED]] / counts - means**2, 0)
    by_rows = margin_of(np.sqrt(variances / np.maximum(counts - 1, 1)), counts)

    starts = np.unique(
        np.arange(len(sums)) * block_count(len(sums)) // len(sums), return_index=True
    )[1]
    blocks = np.add.reduceat(sums, starts)
    used = (blocks[:, :, [COUNT]] > 0).sum(axis=0)
    squares = np.square(blocks[:, :, figures] - blocks[:, :, [COUNT]] * means).sum(axis=0)
    by_blocks = margin_of(np.sqrt(squares * used / np.maximum(used - 1, 1)) / counts, used)
    return means, np.where(used > 1, by_blocks, by_rows)
