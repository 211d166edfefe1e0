"""Splits a history between periods, so that errors come from later rows than those learned."""

from typing import NamedTuple

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.policies.series.regressors import Regressor
from pts_engine.support.arrays import Floats, Ints

PLENTY = 10_000
"""With this many rows, the last fifth alone has errors enough."""


class Validated(NamedTuple):
    regressor: Regressor
    rows: Ints
    predictions: Floats
    """For those rows, by regressors that learned from earlier periods."""


def forward_splits(history: History) -> list[tuple[Ints, Ints]]:
    """Pairs of earlier and later rows. A history of one period has to stand for both."""
    rows = np.arange(len(history))
    periods = rows if history.periods is None else history.periods
    shares = np.array([0.8] if len(rows) >= PLENTY else [0.4, 0.6, 0.8])
    cuts = np.unique(np.searchsorted(periods, periods[(shares * len(rows)).astype(int)]))
    if not len(cuts := cuts[cuts > 0]):
        return [(rows, rows)]
    stops = [*cuts[1:], len(rows)]
    return [(rows[:cut], rows[cut:stop]) for cut, stop in zip(cuts, stops, strict=True)]
