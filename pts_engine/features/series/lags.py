"""The features of a point: one series in one period, seen from an earlier one. Compiled.

Nothing here reads an outcome after the point's `bound`. Outcomes count in units of the series' own
scale, with the seasonal pattern taken out, so that all series can be learned from together. What
is not known takes a neutral value, so a short history looks like a steady one.
"""

import math
from collections.abc import Sequence

import numpy as np

from pts_engine.features.series.baseline import (
    Baseline,
    Rhythm,
    baseline,
    latest_known,
    seasonal_pattern,
)
from pts_engine.features.series.panel import DEMAND, OUTCOMES, SURPRISE, SURPRISES
from pts_engine.features.series.statistics import (
    capped,
    deviation,
    mean,
    share_of_zeros,
    sort,
    widened,
    winsorised_mean,
)
from pts_engine.rows import AGE as AGE_NAME
from pts_engine.rows import LEVEL as LEVEL_NAME
from pts_engine.rows import LOG_SCALE
from pts_engine.rows import SEASONAL as SEASONAL_NAME
from pts_engine.rows import VOLATILITY as VOLATILITY_NAME
from pts_engine.rows import ZEROS as ZEROS_NAME
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.jit import jit

STATE = (
    LEVEL_NAME,
    AGE_NAME,
    ZEROS_NAME,
    VOLATILITY_NAME,
    "recent trend",
    SEASONAL_NAME,
    "periods ahead",
    "recent share sold out",
)
"""The first features, in the words that the policy trees use."""
LEVEL, AGE, ZEROS, VOLATILITY, TREND, SEASONAL, AHEAD, SOLD_OUT = range(len(STATE))
# What `_own_past`, `_alike`, `_yearly`, `_pooled` and `_covariate` write, in their order.
_OWN = (
    "recent level", "recent median", "recent deviation", "recent maximum", "longer mean",
    "longer median", "longer 90% quantile", "longer share of zeros", "overall mean",
    "periods since a sale", "last period sold out", LOG_SCALE,
)  # fmt: skip
_ALIKE = (
    "last like period", "like period before that", "mean of four like periods",
    "mean of like periods", "deviation of like periods", "median of like periods",
    "maximum of like periods", "seasonal forecast",
)  # fmt: skip
_YEARLY = ("a year ago", "around a year ago", "surprise a year ago", "surprise before that")
_PER_POOL = ("last surprise", "short-run surprise", "recent surprise", *_YEARLY)
_PER_COVARIATE = ("against recent", "last against recent", "change", "effect")
STATES, OWN, ALIKE, YEARLY, PER_POOL, PER_COVARIATE = map(
    len, (STATE, _OWN, _ALIKE, _YEARLY, _PER_POOL, _PER_COVARIATE)
)
# What is known of a point besides its features.
SCALE, EXPECTED, ORIGIN, MISSED, CLOSED = range(5)


def names_after_state(
    rhythm: Rhythm, lags: Sequence[int], pools: Sequence[str], covariates: Sequence[str]
) -> list[str]:
    """Of the features that `describe_points` gives after those of `STATE`."""
    return [
        *_OWN,
        *(f"smoothed by {weight:g}" for weight in rhythm.tuning.smoothing),
        *(f"lag {lag}" for lag in lags),
        *_ALIKE,
        *_YEARLY,
        *(f"{pool}: {name}" for pool in pools for name in _PER_POOL),
        *(f"{covariate}: {name}" for covariate in covariates for name in _PER_COVARIATE),
    ]


@jit
def describe_points(
    demand: Floats,
    surprise: Floats,
    sold_out: Bools,
    covariates: Floats,
    pools: Ints,
    sums: Floats,
    series: Ints,
    periods: Ints,
    bounds: Ints,
    given: Floats,
    rhythm: Rhythm,
    lags: Ints,
) -> tuple[Floats, Floats]:
    """Each point's features and facts. `given` has its covariates; those missing are filled in.

    The scale is 0 where nothing at all is known, of this series or of any other.
    """
    per_series = STATES + OWN + len(rhythm.tuning.smoothing)
    width = per_series + len(lags) + ALIKE + YEARLY
    width += PER_POOL * pools.shape[1] + PER_COVARIATE * given.shape[1]
    features = np.zeros((len(series), width))
    facts = np.zeros((len(series), 5))
    pattern, scaled = np.empty((3, rhythm.season)), np.empty(rhythm.window)
    shared, scratch = np.empty(per_series), np.empty(rhythm.window)
    past, origin = Baseline(0.0, 0.0, 0.0, 0), widened(-1)
    for point, member in enumerate(series):
        row, period, bound, values = features[point], periods[point], bounds[point], demand[member]
        # The steps of a path follow each other, and have their past in common.
        if point == 0 or member != series[point - 1] or bound != bounds[point - 1]:
            origin = latest_known(values, bound)
            seasonal_pattern(values, origin, rhythm, pattern)
            past = baseline(values, origin, rhythm, pattern[0])
            if past.floor == 0:
                usual = _pooled_level(sums, pools[member], bound, rhythm)
                level = usual if past.known == 0 else 0.0
                past = Baseline(level, level, rhythm.tuning.floor * usual, past.known)
            if past.floor > 0:
                _scale_down(values, origin, past, pattern[0], scaled, rhythm)
                _own_past(
                    shared,
                    scratch,
                    scaled,
                    surprise[member],
                    sold_out[member],
                    origin,
                    past,
                    rhythm,
                )
        _fill_covariates(given[point], scratch, covariates[member], origin, rhythm)
        facts[point, ORIGIN] = origin
        if past.floor == 0:
            continue
        ratio = pattern[0, period % rhythm.season]
        scale = facts[point, SCALE] = past.magnitude * ratio + past.floor
        expected = facts[point, EXPECTED] = past.level * ratio / scale
        ahead = period - origin if origin >= 0 else period - bound
        facts[point, MISSED], facts[point, CLOSED] = _absences(pattern[1], origin, period)

        at = len(shared)
        for place in range(at):
            row[place] = shared[place]
        row[SEASONAL], row[AHEAD] = ratio, min(ahead, rhythm.window)
        for lag in lags:
            row[at], at = _lagged(scaled, lag - ahead, expected), at + 1
        _alike(row[at : at + ALIKE], scratch, values, origin, period, scale, expected, rhythm)
        at += ALIKE
        _yearly(row[at : at + YEARLY], values, surprise[member], origin, period, past, rhythm)
        at += YEARLY
        for pool in pools[member]:
            _pooled(row[at : at + PER_POOL], sums[pool], bound, period, rhythm)
            at += PER_POOL
        for column, value in enumerate(given[point]):
            part = row[at : at + PER_COVARIATE]
            _covariate(part, value, covariates[member, :, column], scaled, origin, rhythm)
            at += PER_COVARIATE
    return features, facts


@jit
def _scale_down(
    demand: Floats, origin: int, past: Baseline, ratios: Floats, scaled: Floats, rhythm: Rhythm
) -> None:
    """The scaled outcomes, counted back from the origin."""
    for back in range(len(scaled)):
        at = origin - back
        scaled[back] = np.nan
        if at >= 0 and not np.isnan(demand[at]):
            value = demand[at] / (past.magnitude * ratios[at % len(ratios)] + past.floor)
            scaled[back] = capped(value, rhythm.tuning.largest_ratio)


@jit
def _lagged(scaled: Floats, back: int, otherwise: float) -> float:
    return scaled[back] if 0 <= back < len(scaled) and not np.isnan(scaled[back]) else otherwise


@jit
def _own_past(
    row: Floats,
    known: Floats,
    scaled: Floats,
    surprise: Floats,
    sold_out: Bools,
    origin: int,
    past: Baseline,
    rhythm: Rhythm,
) -> None:
    usual = past.level / (past.magnitude + past.floor)
    age = since_sale = 0
    for value in scaled:
        if not np.isnan(value):
            since_sale += since_sale == age and value == 0
            known[age], age = value, age + 1
    if age == 0:
        known[0] = usual
    count, start = max(age, 1), widened(0)
    recent, longer = min(count, rhythm.recent), min(count, 4 * rhythm.recent)
    errors, flagged, surprises = 0.5, 0.0, 1.0
    worst = next_worst = 0.0
    for at in range(max(origin - 2 * rhythm.recent + 1, 0), origin + 1):
        flagged += sold_out[at] and origin - at < rhythm.recent
        if not np.isnan(surprise[at]):
            error = abs(float(surprise[at]))
            errors, surprises = errors + error, surprises + 1
            worst, next_worst = max(worst, error), max(next_worst, min(error, worst))
    if surprises > 8:  # One wild outcome says little of how large the errors run.
        errors -= max(worst - 2 * next_worst, 0.0)
    row[LEVEL], row[AGE] = past.level, min(age, 4 * rhythm.recent)
    row[ZEROS], row[VOLATILITY] = share_of_zeros(known, recent), errors / surprises
    row[TREND] = usual - mean(known, start, min(count, 2 * rhythm.recent))
    row[SOLD_OUT] = flagged / max(min(origin + 1, rhythm.recent), recent)

    rest = row[STATES:]
    for at, share in enumerate(rhythm.tuning.smoothing):
        total, mass, weight = 0.0, 0.0, 1.0
        for back in range(min(count, int(6 / share))):
            total, mass, weight = total + weight * known[back], mass + weight, weight * (1 - share)
        rest[OWN + at] = total / mass
    sort(known, recent)
    rest[0], rest[1] = usual, known[recent // 2]
    rest[2], rest[3] = deviation(known, recent), known[recent - 1]
    sort(known, longer)
    rest[4], rest[5], rest[6] = (
        mean(known, start, longer),
        known[longer // 2],
        known[longer * 9 // 10],
    )
    rest[7], rest[8], rest[9] = share_of_zeros(known, longer), mean(known, start, count), since_sale
    rest[10], rest[11] = origin >= 0 and sold_out[origin], math.log(past.magnitude + past.floor)


@jit
def _alike(
    row: Floats,
    found: Floats,
    demand: Floats,
    origin: int,
    period: int,
    scale: float,
    expected: float,
    rhythm: Rhythm,
) -> None:
    """The latest periods at the same place in the season, such as the last Mondays."""
    count = 0
    at = period - rhythm.repeat * ((period - origin + rhythm.repeat - 1) // rhythm.repeat)
    while at > max(origin - rhythm.window, -1) and count < ALIKE and rhythm.repeat > 1:
        if not np.isnan(demand[at]):
            found[count], count = capped(demand[at] / scale, rhythm.tuning.largest_ratio), count + 1
        at -= rhythm.repeat
    for place in range(count, ALIKE):
        found[place] = expected
    count = max(count, 1)
    row[0], row[1], row[2] = found[0], found[1], (found[0] + found[1] + found[2] + found[3]) / 4
    row[3], row[4] = mean(found, widened(0), count), deviation(found, count)
    sort(found, count)
    row[5], row[6], row[7] = found[count // 2], found[count - 1], expected


@jit
def _yearly(
    row: Floats,
    demand: Floats,
    surprise: Floats,
    origin: int,
    period: int,
    past: Baseline,
    rhythm: Rhythm,
) -> None:
    """How this time of the year differed from the time of the origin, in earlier years."""
    years, earliest, most = 0, max(origin - rhythm.window + 1, 0), rhythm.tuning.largest_ratio
    for back in range(rhythm.year, rhythm.window, max(rhythm.year, 1) if rhythm.year else 10**9):
        then = period - back
        level = mean(demand, max(origin - back - rhythm.recent + 1, earliest), origin - back + 1)
        if back == 0 or not earliest <= then <= origin or np.isnan(level):
            continue
        size, near = abs(level) + past.floor, max(rhythm.repeat // 2, 1)
        around = mean(demand, max(then - near, earliest), min(then + near, origin) + 1)
        years += 1
        row[0] += 0 if np.isnan(demand[then]) else min((demand[then] - level) / size, most)
        row[1] += 0 if np.isnan(around) else min((around - level) / size, most)
        row[2] += 0 if np.isnan(surprise[then]) else surprise[then]
        # With days, that was the same weekday. The day before it was the same date.
        row[3] += 0 if then == earliest or np.isnan(surprise[then - 1]) else surprise[then - 1]
    for at in range(YEARLY):
        row[at] /= max(years, 1)


@jit
def _pooled(row: Floats, sums: Floats, bound: int, period: int, rhythm: Rhythm) -> None:
    """How the series that share a key did lately, and at this time of earlier years."""
    origin = _latest_summed(sums, bound)
    short = rhythm.season if rhythm.season == 7 else max(rhythm.recent // 4, 2)
    row[0] = _surprise(sums, origin, origin + 1)
    row[1] = _surprise(sums, origin - short + 1, origin + 1)
    row[2] = _surprise(sums, origin - rhythm.recent + 1, origin + 1)
    years, earliest, most = 0, max(origin - rhythm.window + 1, 0), rhythm.tuning.largest_ratio
    for back in range(rhythm.year, rhythm.window, max(rhythm.year, 1) if rhythm.year else 10**9):
        then = period - back
        level = _demand(sums, max(origin - back - rhythm.recent + 1, earliest), origin - back + 1)
        if back == 0 or not earliest <= then <= origin or not level > 0:
            continue
        near = max(rhythm.repeat // 2, 1)
        exact = _demand(sums, then, then + 1)
        around = _demand(sums, max(then - near, earliest), min(then + near, origin) + 1)
        years += 1
        row[3] += 0 if np.isnan(exact) else min(exact / level - 1, most)
        row[4] += 0 if np.isnan(around) else min(around / level - 1, most)
        row[5] += _surprise(sums, then, then + 1)
        row[6] += _surprise(sums, max(then - 1, earliest), then)
    for at in range(3, PER_POOL):
        row[at] /= max(years, 1)


@jit
def _latest_summed(sums: Floats, bound: int) -> int:
    origin = min(bound, len(sums) - 1)
    while origin >= 0 and sums[origin, OUTCOMES] == 0:
        origin -= 1
    return origin


@jit
def _surprise(sums: Floats, start: int, stop: int) -> float:
    total, count = 0.0, 0.0
    for at in range(max(start, 0), stop):
        total, count = total + sums[at, SURPRISE], count + sums[at, SURPRISES]
    return total / count if count else 0.0


@jit
def _demand(sums: Floats, start: int, stop: int) -> float:
    total, count = 0.0, 0.0
    for at in range(max(start, 0), stop):
        total, count = total + sums[at, DEMAND], count + sums[at, OUTCOMES]
    return total / count if count else np.nan


@jit
def _pooled_level(sums: Floats, pools: Ints, bound: int, rhythm: Rhythm) -> float:
    """What a series with these keys would sell: the mean of all, times each key's ratio to it."""
    level = overall = 0.0
    for pool in pools[::-1]:
        origin = _latest_summed(sums[pool], bound)
        mean = _demand(sums[pool], origin - rhythm.recent + 1, origin + 1)
        if mean > 1e-12:
            level, overall = (level * mean / overall, overall) if overall else (mean, mean)
    return level


@jit
def _fill_covariates(
    given: Floats, found: Floats, covariates: Floats, origin: int, rhythm: Rhythm
) -> None:
    """With the series' recent median, which a flag or a regular price has too; NaN with none."""
    for column, value in enumerate(given):
        count = 0
        for at in range(max(origin - rhythm.recent + 1, 0), origin + 1 if np.isnan(value) else 0):
            if not np.isnan(covariates[at, column]):
                found[count], count = covariates[at, column], count + 1
        if count:
            sort(found, count)
            given[column] = found[(count - 1) // 2]


@jit
def _covariate(
    row: Floats, value: float, values: Floats, scaled: Floats, origin: int, rhythm: Rhythm
) -> None:
    """The value against the recent ones, and the effect that such a change had on this series."""
    recent = winsorised_mean(values, max(origin - rhythm.recent + 1, 0), origin + 1)
    if np.isnan(value) or np.isnan(recent):
        return
    count = x = y = xx = xy = yy = size = 0.0
    for back in range(min(origin + 1, 6 * rhythm.recent, len(scaled))):
        change = values[origin - back] - recent
        if not (np.isnan(change) or np.isnan(scaled[back])):
            count, x, y = count + 1, x + change, y + scaled[back]
            xx, xy, yy = xx + change**2, xy + change * scaled[back], yy + scaled[back] ** 2
            size += abs(values[origin - back])
    size = max(size / max(count, 1), abs(recent), 0.2 * abs(value), 1e-300)
    row[0] = (value - recent) / size
    row[1] = 0 if np.isnan(values[origin]) else min(max((values[origin] - recent) / size, -5), 5)
    row[2] = row[0] - row[1]
    spread = xx - x * x / max(count, 1)
    if count > 3 and spread > 1e-9 * size**2:
        slope = (xy - x * y / count) / spread
        noise = max(yy - y * y / count - slope**2 * spread, 0.0) / (count - 2) / spread
        effect = slope**3 / (slope**2 + 2 * noise + 1e-300) * (value - recent)
        row[3] = min(max(effect, -2.0), rhythm.tuning.largest_ratio)


@jit
def _absences(counts: Floats, origin: int, period: int) -> tuple[float, float]:
    """How many outcomes since the origin should be known by now; and whether the period is at a
    phase that never has one, as a closed Sunday is."""
    season, regular = len(counts), False
    for count in counts:
        regular |= count >= 3
    missed = period - origin - 1.0
    for at in range(origin + 1, min(period, origin + 1 + season) if regular else 0):
        missed -= counts[at % season] == 0
    return missed, 1.0 * (regular and counts[period % season] == 0)
