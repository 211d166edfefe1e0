"""Sales that the user's own orders have cut off. Taken for demand, they make those orders look
perfect whenever they ran out."""

from dataclasses import replace

import numpy as np

from pts_engine.deciding.decider import Decider
from pts_engine.rows import Rows
from pts_engine.support.arrays import Bools, Floats, Ints, places_by_value
from pts_engine.support.hashing import uniform

FEWEST, LEAST_SHARE = 3, 0.05
"""Fewer outcomes may equal their order, and none exceed it, by chance."""
ROWS_AT_ONCE = 256
"""Scenarios are dense."""
WARNING = (
    "The outcome never exceeds your own decisions and often equals them, so those rows count as "
    "sold out. Their demand is drawn from the model's forecast, above the sales."
)


def cut_off(model: Decider, rows: Rows, amounts: Floats) -> Bools:
    """(rows, outcomes). A table that marks its sold-out rows is taken at its word."""
    sales, none = rows.outcomes, np.zeros(rows.outcomes.shape, bool)
    marked = rows.sold_out is not None and rows.sold_out.any()
    if marked or model.problem.carries_stock or amounts.shape != sales.shape:
        return none
    if model.problem.service(model.solver.values(rows.instances), amounts, sales) is None:
        return none
    equal = (sales == amounts) & (amounts > 0)
    often = equal.sum(axis=0) >= max(FEWEST, LEAST_SHARE * len(rows))
    return np.asarray(equal & often & (sales <= amounts).all(axis=0))


def with_demand_above(model: Decider, rows: Rows, cut: Bools) -> Rows:
    """The same draw for every policy. Where no scenario reaches the sales, those stay."""
    flagged = np.asarray(cut.any(axis=1))
    if rows.sold_out is not None:
        flagged |= rows.sold_out
    outcomes, places = rows.outcomes.copy(), np.flatnonzero(cut.any(axis=1))
    if len(places):
        voted = model.route(rows)[0]
        for alike in places_by_value(voted.chosen[places]):
            for some in np.array_split(places[alike], len(alike) // ROWS_AT_ONCE + 1):
                found = model.solver.projected(voted.take(some).scenarios())
                drawn = _draws(found.values, found.weights, outcomes[some], rows.numbers[some])
                outcomes[some] = np.where(cut[some], drawn, outcomes[some])
    return replace(rows, outcomes=outcomes, sold_out=flagged)


def _draws(values: Floats, weights: Floats, sales: Floats, numbers: Ints) -> Floats:
    values = np.broadcast_to(values, (len(sales), *values.shape[1:]))
    reached = (weights * (values >= sales[:, None])).cumsum(axis=1)
    picks = (reached > uniform(numbers, 0)[:, None, None] * reached[:, -1:]).argmax(axis=1)
    drawn = np.take_along_axis(values, picks[:, None], axis=1)[:, 0]
    return np.where(reached[:, -1] > 0, drawn, sales)
