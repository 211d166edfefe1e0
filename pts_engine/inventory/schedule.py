"""The periods in which a series orders."""

import numpy as np

from pts_engine.support.arrays import Bools, Ints, runs


def order_periods(series: Ints, periods: Ints, review_periods: Ints) -> Bools:
    """Which rows order. They come by period, and their series are numbered from 0.

    A series orders in its first period, and again once that row's review period has passed. So its
    order days are the same whichever other series are played with it.
    """
    ordering, next_order = np.zeros(len(series), bool), np.full(series.max() + 1, periods[0])
    for rows in runs(periods):
        rows = rows[periods[rows] >= next_order[series[rows]]]
        ordering[rows], next_order[series[rows]] = True, periods[rows] + review_periods[rows]
    return ordering
