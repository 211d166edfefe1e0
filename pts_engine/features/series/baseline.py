"""What a series' own past says of its next periods: a level and a seasonal pattern. Compiled.

Periods are counted from the start of the arrays, and `origin` is the latest that may be read.
"""

import math
from typing import NamedTuple

import numpy as np

from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.jit import jit

FLOOR = 0.25
"""A scale is the expected outcome plus this share of a typical one that is not zero."""
WILDEST_SURPRISE = 6.0
FAR, FAR_IN_A_NEW_SEASON, FAR_FROM_FEW = 2.0, 5.0, 20.0
"""How many times the others an outcome must be to count as a lone peak."""
FEW_SALES = 10
# What is assumed of the spread of scaled outcomes where few are known, and how much it counts.
PRIOR_VARIANCE, PRIOR_COUNT = 0.09, 1.0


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
    return Baseline(total / exposure, size / exposure, FLOOR * nonzero / max(events, 1), known)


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
    pattern = np.empty((3, rhythm.season))
    for series, start in enumerate(starts):
        own = demand[series]
        for at in range(start, sales.shape[1]):
            sold, ran_out = sales[series, at], sold_out[series, at]
            own[at] = surprise[series, at] = np.nan
            if np.isnan(sold) or (ran_out and sold == 0):
                continue
            origin = latest_known(own, at - 1)
            seasonal_pattern(own, origin, rhythm, pattern)
            past, ratio = baseline(own, origin, rhythm, pattern[0]), pattern[0, at % rhythm.season]
            expected, scale = past.level * ratio, past.magnitude * ratio + past.floor
            if ran_out and scale > 0:
                spread = _spread(surprise[series], sold_out[series], origin, rhythm.recent)
                shift = scale - expected
                sold = _mean_above(sold + shift, scale, spread) - shift
            elif ran_out:
                sold = sold + abs(sold) * (_mean_above(1.0, 1.0, math.sqrt(PRIOR_VARIANCE)) - 1)
            own[at] = sold
            if tame and not ran_out and sold > FAR * expected:
                own[at] = _tamed(sales[series], at, pattern[0], rhythm)
            if scale > 0:
                scaled = (sold - expected) / scale
                surprise[series, at] = min(max(scaled, -WILDEST_SURPRISE), WILDEST_SURPRISE)


@jit
def _tamed(sales: Floats, at: int, ratios: Floats, rhythm: Rhythm) -> float:
    """The outcome; or the third highest before it, if it is far above that and does not recur."""
    sold, season, far = float(sales[at]), rhythm.season, FAR
    if season > 1 and at >= season and FAR * sales[at - season] >= sold:
        return sold
    if season == rhythm.year and not (at >= season and sales[at - season] >= 0):
        far = FAR_IN_A_NEW_SEASON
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
    if events >= FEW_SALES:
        return third * ratio
    return first * ratio if 0 < FAR_FROM_FEW * first < size else sold


@jit
def _spread(surprise: Floats, sold_out: Bools, origin: int, recent: int) -> float:
    """An estimated outcome is a mean, so it stands for some variance that it does not show."""
    squares, count = PRIOR_VARIANCE * PRIOR_COUNT, PRIOR_COUNT
    for at in range(max(origin - 2 * recent + 1, 0), origin + 1):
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
