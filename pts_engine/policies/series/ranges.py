"""Makes a forecast's ranges hold, by moving its levels to where held-out outcomes fell.

An outcome's place in its forecast is counted in normal scores. Were the forecast right, the scores
would be standard normal.
"""

from collections.abc import Sequence

import numpy as np

from pts_engine.policies.series.forecasts import LEVELS, SCORES, joined_at, place_of
from pts_engine.rows import KINDS
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

GRID = np.array([-6, *SCORES, 6])
"""The scores of the quantiles, and of two more that carry each tail on."""
TAIL = 5
"""A tail goes on with the slope of so many quantiles."""
STRETCH = float((GRID[-1] - SCORES[-1]) / (SCORES[TAIL] - SCORES[0]))
FEWEST_OUTCOMES = 20
"""A fold with fewer of a kind of series says nothing of its tenths."""
DOUBT = 6
"""A level moves half as far if only so many outcomes were expected beyond it."""
NEAR, FAR = 0.5, 0.95
"""Levels within about this score of one that stays move less. One beyond the second never stays,
since learners see too few outcomes there."""


def at_scores(quantiles: Floats, kinds: Ints, scores: Floats) -> Floats:
    """Each point's values at the `scores` of its kind, which are (`KINDS`, `LEVELS`)."""
    return joined_at(_extended(quantiles), np.interp(scores, GRID, np.arange(len(GRID))), kinds)


def scores_of(quantiles: Floats, lows: Floats, highs: Floats, draws: Floats) -> Floats:
    """Of outcomes that each stand for all values from a low to a high, as a whole number does. A
    uniform draw picks one of those by its chance."""
    from scipy.special import ndtr, ndtri

    extended, rows, levels = _extended(quantiles), np.arange(len(quantiles)), []
    for values in (lows, highs):
        right = (extended <= values[:, None]).sum(axis=1).clip(1, len(GRID) - 1)
        start, stop = extended[rows, right - 1], extended[rows, right]
        share = (values - start).clip(0, stop - start + 1e-12) / (stop - start + 1e-12)
        levels.append(ndtr(GRID[right - 1] + share * (GRID[right] - GRID[right - 1])))
    return np.asarray(ndtri(levels[0] + draws * (levels[1] - levels[0])))


def holding_scores(
    by_fold: Sequence[tuple[Floats, Ints]], deciding: Sequence[float] = ()
) -> Floats:
    """For `at_scores`, from each fold's scores and their kinds. A level moves only as far as the
    folds agree, since a surprise in one of them will not come again.

    The `deciding` levels stay. They were learned directly, and by what each error costs.
    """
    freedom = np.ones(len(LEVELS))
    for score in (SCORES[place_of(each)] for each in deciding if each <= FAR):
        freedom *= 1 - np.exp(-0.5 * ((SCORES - score) / NEAR) ** 2)
    found = np.tile(SCORES, (len(KINDS), 1))
    for kind, own in enumerate(found):
        samples = [scores[kinds == kind] for scores, kinds in by_fold]
        if len(samples := [each for each in samples if len(each) >= FEWEST_OUTCOMES]) < 2:
            continue
        shifts = np.array([*map(_shifts, samples)])
        shift, beyond = np.median(shifts, axis=0), sum(map(len, samples)) * LEVELS * (1 - LEVELS)
        agreement = shift**2 / (shift**2 + shifts.var(axis=0) + 1e-12)
        own += freedom * shift * agreement * beyond / (beyond + DOUBT)
    return np.sort(found, axis=1)


def _shifts(scores: Floats) -> Floats:
    """At each level, from the normal score to theirs. Levels beyond the sample go by its ends."""
    from scipy.special import ndtri

    levels = LEVELS.clip(1 / (len(scores) + 1), len(scores) / (len(scores) + 1))
    return np.asarray(np.quantile(scores, levels, method="weibull") - ndtri(levels))


@jit
def _extended(quantiles: Floats) -> Floats:
    """At the scores of `GRID`."""
    extended = np.empty((len(quantiles), quantiles.shape[1] + 2))
    for row, values in enumerate(quantiles):
        for at, value in enumerate(values):
            extended[row, at + 1] = value
        extended[row, 0] = values[0] - STRETCH * (values[TAIL] - values[0])
        extended[row, -1] = values[-1] + STRETCH * (values[-1] - values[-1 - TAIL])
    return extended
