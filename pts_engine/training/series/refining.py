"""What held-out periods teach the policies for series: the blend's shares, and ranges that hold.

A fold's policies learn these from the other folds, so that their own costs stay fair.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from pts_engine.policies.outside import Blind
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.policies.series.forecasts import LEVELS, Blended, place_of
from pts_engine.policies.series.paths import Scaled
from pts_engine.policies.series.ranges import holding_scores, scores_of
from pts_engine.rows import AGE, KINDS, ZEROS, Points, Rows
from pts_engine.support.arrays import Floats, Ints, places_by_value
from pts_engine.support.hashing import uniform
from pts_engine.support.parallel import Runner

MOST_POINTS = 2500
"""Of each kind of series in each fold. A dozen of them lie beyond the highest quantile."""
FEWEST_POINTS = 30
"""With fewer, a fold has no say in the shares for a kind of series."""
STEPS, LEAST_SHARE = 10, 0.03
"""Shares are tried in tenths. A part with hardly any share is not worth evaluating."""
TRUST = 0.5
"""How far shares move at most, from the usual ones to the folds'. What was best in those periods
is partly luck, and their policies have learned from fewer rows than those that serve."""


class HeldOut(NamedTuple):
    """Some points of one fold."""

    points: Points
    outcomes: Floats
    lows: Floats
    highs: Floats
    """The forecasts that would have come out as the outcome, once rounded and bounded."""
    draws: Floats

    @classmethod
    def of(cls, rows: Rows, fold: Ints, whole: bool, never_negative: bool, seed: int) -> "HeldOut":
        """Draws follow from the series and the period, so that the order of rows has no say."""
        assert rows.series is not None and rows.periods is not None  # noqa: PT018
        fold, count = fold[~np.isnan(rows.outcomes[fold]).any(axis=1)], rows.outcomes.shape[1]
        fold = fold[np.argsort(uniform(seed, rows.series[fold, 0], rows.periods[fold]))]
        kinds = places_by_value(rows.kinds[fold]) if len(fold) else []
        picked = [each[: MOST_POINTS // count + 1] for each in kinds]
        some = rows.first_periods().take(fold[np.concatenate([fold[:0], *picked])])
        outcomes = some.outcomes.ravel()
        margin = 0.5 if whole else 1e-9 * (np.abs(outcomes) + 1)
        lows = np.where(never_negative & (outcomes <= 0), -np.inf, outcomes - margin)
        draws = uniform(seed + 1, some.points.series, np.repeat(np.asarray(some.periods), count))
        return cls(some.points, outcomes, lows, outcomes + margin, draws)


def refined(
    fits: Sequence[Mapping[str, FittedPolicy]],
    held_out: Sequence[HeldOut],
    names: Sequence[str],
    whole: bool,
    levels: Sequence[float],
    run: Runner,
) -> list[dict[str, Scaled]]:
    """`fits` are the folds', and last those that serve. Only those of `names` are changed. The
    `levels` are those of the quantiles that decide."""
    names = [name for name in names if name in fits[-1]]
    found = run((_refined, [f[name] for f in fits], held_out, whole, levels) for name in names)
    return [
        {name: Scaled(each, whole) for name, each in fitted.items()}
        | {name: each[at] for name, each in zip(names, found, strict=True)}
        for at, fitted in enumerate(fits)
    ]


def _refined(
    policies: Sequence[FittedPolicy],
    held_out: Sequence[HeldOut],
    whole: bool,
    levels: Sequence[float],
) -> list[Scaled]:
    folds = {at: each for at, each in enumerate(held_out) if len(each.outcomes)}
    others = [[fold for fold in folds if fold != at] for at in range(len(policies))]
    inner = (each.policy if isinstance(each, Blind) else each for each in policies)
    if blends := [each for each in inner if isinstance(each, Blended)]:
        best = {at: _best_shares(blends[at], each, levels) for at, each in folds.items()}
        state = tuple(map(held_out[0].points.names.index, (AGE, ZEROS)))
        policies = [
            replace(each, by_kind=_agreed(each.shares, [best[f] for f in fair]), state=state)
            for each, fair in zip(blends, others, strict=True)
        ]
    scores = {}
    for at, (points, _, *bounds) in folds.items():
        quantiles = Scaled(policies[at], whole=False).quantiles(points)
        scores[at] = scores_of(quantiles, *bounds), points.kinds
    return [
        Scaled(each, whole, holding_scores([scores[fold] for fold in fair], levels))
        for each, fair in zip(policies, others, strict=True)
    ]


def _best_shares(blend: Blended, held_out: HeldOut, levels: Sequence[float]) -> Floats:
    """(`KINDS`, parts): those with the least pinball loss; NaN for a kind with too few points."""
    points, count = held_out.points, len(blend.parts)
    tried = (
        np.array([c for c in product(range(STEPS + 1), repeat=count) if sum(c) == STEPS]) / STEPS
    )
    tried = np.vstack([blend.shares, tried])  # The usual ones win a tie.
    places = [*map(place_of, levels)]
    parts = np.array([each.scenarios(points.features).values[:, places, 0] for each in blend.parts])
    found = np.full((len(KINDS), count), np.nan)
    for kind in np.flatnonzero(np.bincount(points.kinds) >= FEWEST_POINTS):
        own = points.kinds == kind
        quantiles = np.tensordot(tried, parts[:, own], 1) * points.scales[own, None]
        errors = held_out.outcomes[own, None] - quantiles
        found[kind] = tried[(errors * (LEVELS[places] - (errors < 0))).sum(axis=(1, 2)).argmin()]
    return found


def _agreed(usual: Sequence[float], by_fold: Sequence[Floats]) -> Floats:
    """The usual shares, moved toward the folds' best as far as those agree."""
    found = np.tile(usual, (len(KINDS), 1))
    for kind, shares in enumerate(found):
        if len(best := [each[kind] for each in by_fold if not np.isnan(each[kind, 0])]) > 1:
            step, noise = np.mean(best, axis=0) - shares, np.var(best, axis=0, ddof=1).sum()
            shares += TRUST * step * (step @ step) / (step @ step + noise + 1e-12)
    found[found < LEAST_SHARE] = 0
    return np.asarray(found / found.sum(axis=1, keepdims=True))
