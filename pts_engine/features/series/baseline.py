"""What a series' own past says of its next periods: a level and a seasonal pattern. Compiled.

Periods are counted from the start of the arrays, and `origin` is the latest that may be read.
"""

import math
from typing import NamedTuple

import numpy as np

from pts_engine.features.series.statistics import capped
from pts_engine.features.series.tuning import Tuning
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.jit import jit


class Rhythm(NamedTuple):
    """How far to look back, in periods."""

    season: int
    """The length of the pattern that each series has, such as a week of days; 1 for none."""
    cycles: int
    """How many seasons the pattern is learned from."""
    repeat: int
    """The step between the periods that are most alike."""
    recent: int
    window: int
    """Nothing further back is read."""
    year: int
    """0 where a year is too long to keep."""
    tuning: Tuning = Tuning()


class Baseline(NamedTuple):
    level: float
    magnitude: float
    """As `level`, but of the outcomes' absolute values."""
    floor: float
    known: int
    """How many outcomes it rests on."""


@jit
def latest_known(demand: Floats, bound: int) -> int:
    """The last period up to `bound` with an outcome, or -1."""
    origin = min(bound, len(demand) - 1)
    while origin >= 0 and np.isnan(demand[origin]):
        origin -= 1
    return max(origin, -1)


@jit
def seasonal_pattern(demand: Floats, origin: int, rhythm: Rhythm, pattern: Floats) -> None:
    """Write each phase's ratio to the mean, shrunk toward 1 by as much as noise explains.

    `pattern` is (3, season). Row 0 gets the ratios, and row 1 each phase's number of outcomes.
    """
    season = rhythm.season
    pattern[:] = 0.0
    ratios, counts, means = pattern[0], pattern[1], pattern[2]
    squares = mean_squares = used = 0.0
    for cycle in range(rhythm.cycles if season > 1 else 0):
        stop = origin + 1 - cycle * season
        total = known = 0.0
        for at in range(max(stop - season, 0), stop):
            if not np.isnan(demand[at]):
                total, known = total + abs(demand[at]), known + 1
                counts[at % season] += 1
        if total == 0 or known < season / 2:
            continue
        # Every cycle counts alike, so that one wild value cannot set the pattern for long.
        used += 1
        for at in range(max(stop - season, 0), stop):
            if not np.isnan(demand[at]):
                ratio = abs(demand[at]) * known / total
                ratios[at % season] += ratio
                means[at % season] += 1
                squares += ratio**2
    between = phases = samples = 0.0
    for phase in range(season):
        ratios[phase] = ratios[phase] / means[phase] if means[phase] else 1.0
        mean_squares += means[phase] * ratios[phase] ** 2
        between += means[phase] * (ratios[phase] - 1) ** 2
        phases, samples = phases + (means[phase] > 0), samples + means[phase]
    trust, freedom = 0.5, samples - phases - used + 1
    if freedom > 0 and between > 0:
        noise = max(squares - mean_squares, 0.0) / freedom
        trust = max(1 - noise * (phases - 1) / between, 0.0)
    for phase in range(season):
        ratios[phase] = 1 + trust * (ratios[phase] - 1)


@jit
def baseline(demand: Floats, origin: int, rhythm: Rhythm, ratios: Floats) -> Baseline:
    """From the latest `recent` outcomes; the floor reaches further back if those were all zero."""
    total = size = exposure = nonzero = events = 0.0
    known = 0
    for at in range(origin, max(origin - rhythm.window, -1), -1):
        value = demand[at]
        if np.isnan(value):
            continue
        if known >= rhythm.recent and events >= 3:
            break
        if known < rhythm.recent:
            total, size, known = total + value, size + abs(value), known + 1
            exposure += ratios[at % rhythm.season]
        nonzero, events = nonzero + abs(value), events + (value != 0)
    exposure = max(exposure, 0.5)
    floor = rhythm.tuning.floor * nonzero / max(events, 1)
    return Baseline(total / exposure, size / exposure, floor, known)


@jit
def track(
    sales: Floats,
    sold_out: Bools,
    demand: Floats,
    surprise: Floats,
    starts: Ints,
    rhythm: Rhythm,
    tame: bool,
) -> None:
    """Fill in each series' `demand` and `surprise`, period by period from its place in `starts`.

    Demand is the sales, or where those ran out, its mean given that it was at least as high. The
    surprise is its scaled difference from what the earlier periods foretold. With `tame`, a lone
    peak is cut down in `demand`, so that it does not lift the forecasts of the periods after it.
    """
    pattern, tuning = np.empty((3, rhythm.season)), rhythm.tuning
    for series, start in enumerate(starts):
        tracked = demand[series]
        for at in range(start, sales.shape[1]):
            sold, ran_out = sales[series, at], sold_out[series, at]
            tracked[at] = surprise[series, at] = np.nan
            if np.isnan(sold) or (ran_out and sold == 0):
                continue
            origin = latest_known(tracked, at - 1)
            seasonal_pattern(tracked, origin, rhythm, pattern)
            past, ratio = (
                baseline(tracked, origin, rhythm, pattern[0]),
                pattern[0, at % rhythm.season],
            )
            expected, scale = past.level * ratio, past.magnitude * ratio + past.floor
            if ran_out and scale > 0:
                spread = _spread(surprise[series], sold_out[series], origin, rhythm)
                shift = scale - expected
                sold = _mean_above(sold + shift, scale, spread) - shift
            elif ran_out:
                spread = math.sqrt(tuning.prior_variance)
                sold = sold + abs(sold) * (_mean_above(1.0, 1.0, spread) - 1)
            tracked[at] = sold
            if tame and not ran_out and sold > tuning.far * expected:
                tracked[at] = _tamed(sales[series], at, pattern[0], rhythm)
            if scale > 0:
                surprise[series, at] = capped((sold - expected) / scale, tuning.largest_surprise)


@jit
def _tamed(sales: Floats, at: int, ratios: Floats, rhythm: Rhythm) -> float:
    """The outcome; or the third highest before it, if it is far above that and does not recur."""
    sold, season, tuning = float(sales[at]), rhythm.season, rhythm.tuning
    far = tuning.far
    if season > 1 and at >= season and far * sales[at - season] >= sold:
        return sold
    if season == rhythm.year and not (at >= season and sales[at - season] >= 0):
        far = tuning.far_in_a_new_season
    ratio = max(float(ratios[at % season]), 0.2)
    first = second = third = 0.0
    size, known, events = sold / ratio, 0, 0
    for earlier in range(at - 1, max(at - rhythm.window, -1), -1):
        value = sales[earlier] / max(ratios[earlier % season], 0.2)
        if np.isnan(value):
            continue
        known, events = known + 1, events + (value > 0)
        third = max(third, min(value, second))
        first, second = max(first, value), max(second, min(value, first))
        if far * (value if known == 1 else third) >= size:
            return sold
    if events >= tuning.few_sales:
        return third * ratio
    return first * ratio if 0 < tuning.far_from_few * first < size else sold


@jit
def _spread(surprise: Floats, sold_out: Bools, origin: int, rhythm: Rhythm) -> float:
    """An estimated outcome is a mean, so it stands for some variance that it does not show."""
    count = rhythm.tuning.prior_count
    squares = rhythm.tuning.prior_variance * count
    for at in range(max(origin - 2 * rhythm.recent + 1, 0), origin + 1):
        if not np.isnan(surprise[at]):
            # Were large errors to count in full, high estimates would feed on each other.
            squares += min(surprise[at] ** 2, 1.0) + sold_out[at] * 0.3 * squares / count
            count += 1
    return math.sqrt(squares / count)


@jit
def _mean_above(bound: float, mean: float, variation: float) -> float:
    """Of a lognormal distribution, given that it is above the bound."""
    if bound <= 0:
        return mean
    sigma = math.sqrt(math.log(1 + variation**2))
    z = math.log(bound / mean) / sigma + sigma / 2
    if z > 1.5:  # Demand has heavier tails still, so the excess stops shrinking there.
        z, mean = 1.5, bound * math.exp(sigma**2 / 2 - 1.5 * sigma)
    return mean * math.erfc((z - sigma) / math.sqrt(2)) / math.erfc(z / math.sqrt(2))
