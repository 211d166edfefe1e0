"""Tells wild values, such as a barcode in a column of sales, from large ones that are real.

Each rule looks for a gap: a very few values that lie far beyond all the others. Values that come
again and again leave no such gap, and neither does a long tail.
"""

import math
from collections.abc import Sequence

import numpy as np

from pts_engine.support.arrays import Bools, Floats, Ints

FEWEST_ROWS = 10
"""Among fewer values, a wide gap may well be chance."""
FEW = 2
"""More far values than this are a pattern, such as bulk orders, unless they are absurd."""
ABSURD_FEW, ABSURD_SHARE = 5, 0.01
"""Even absurd values are a pattern if there are more than both this count and this share."""
WILD, ABSURD, IMPOSSIBLE = 3.0, 20.0, 100.0
"""How many times further out than all the others a value lies. A wild one is a mistake unless
something accounts for it. An absurd one is beyond a season or a storm, and an impossible one is
beyond any promotion too. Lower factors catch more slips of a digit, and lose more real peaks."""
SHORT = 150
"""Among so few rows, an outcome that is twice the others already moves the decisions."""
APART = 0.5
"""As a share of the others' range. It is less than `WILD`, since it only corroborates a peak."""
ALONE = 10
"""Stands in for the next largest value where all others are zero, so that one sale is not wild."""
INTERMITTENT = 0.1
"""With a larger share of zeros, the other values are judged among themselves, or any sale of a
slow mover would stand out."""
TAIL, CHANCE = 15, 0.002
"""The next `TAIL` values show how long the tail is, and so how wide a gap has this chance. More
values would steady the estimate, but reach into the bulk."""
STRAY_SHARE, STRAY_GAPS = 0.25, 10
"""A stray date lies off by this share of the others' span, and by so many of their wider gaps. The
first spares the rows after a closure, and the second those of an irregular history."""
MOST_GROUPS, BINS = 100, 8
"""A number with more distinct values is cut into `BINS` ranges, so that each has enough rows."""
LONELY_SHARE = 0.1
"""A covariate that sets more rows than this apart, each on its own, explains nothing."""


def wild_outcomes(outcomes: Floats, groupings: Sequence[Ints]) -> Floats:
    """How far beyond the others each outcome lies, as a factor; 0 if not wild.

    Each grouping numbers the rows by a covariate. An outcome is judged by what its groups leave
    unexplained, so a promotion may sell ten times as much, and a small shop may not.
    """
    excess = np.zeros(len(outcomes))
    if len(outcomes) < FEWEST_ROWS:
        return excess
    # No covariate explains a barcode, not even one that only its row has.
    second, largest = np.sort(np.abs(outcomes))[-2:]
    if largest > IMPOSSIBLE * (second := second or ALONE):
        excess[np.abs(outcomes).argmax()] = largest / second
    kept = excess == 0
    if (outcomes == 0).mean() > INTERMITTENT:
        kept &= outcomes != 0
    if kept.sum() < FEWEST_ROWS:
        return excess
    values = relative(outcomes[kept])
    errors = values - np.median(values)
    for groups in [*groupings, *groupings]:
        if (np.bincount(groups[kept]) == 1).sum() <= LONELY_SHARE * len(errors):
            errors -= group_medians(errors, groups[kept])
    gaps = dict.fromkeys(range(1, _most(len(errors)) + 1), math.log(ABSURD))
    gaps |= dict.fromkeys(range(1, FEW + 1), math.log(WILD if len(outcomes) > SHORT else 2))
    beyond = _beyond_gap(errors, gaps)
    if kept[outcomes == 0].all():
        beyond += _beyond_gap(-errors, gaps)
    excess[kept] = np.where(beyond > 0, np.exp(beyond), 0)
    return excess


def wild_numbers(values: Floats) -> Floats:
    """By how many times the others' range each value lies outside it; 0 if it is not wild."""
    excess = np.zeros(len(values))
    if len(values) < FEWEST_ROWS:
        return excess
    most = _most(len(values))
    for signed in (values, -values):
        ranked = np.sort(signed)[::-1]
        floor = ranked[-1 - min(most, FEW)]  # Wild values on the other side must not hide these.
        for count in range(most, 0, -1):
            top = ranked[count]
            # A column that is nearly always the same, as snow is, has no range to go by.
            varied = (ranked[count:] != ranked[len(ranked) // 2]).sum() >= FEWEST_ROWS // 2
            needed = (WILD if count <= FEW else ABSURD) if varied else IMPOSSIBLE
            if top > floor and ranked[count - 1] - top > needed * (top - floor):
                excess = np.maximum(excess, (signed - top) / (top - floor))
                break
    return excess


def stands_apart(columns: Floats) -> Bools:
    """The rows that lie clearly outside nearly all others in some column, but not absurdly."""
    apart = np.zeros(len(columns), dtype=bool)
    for values in columns.T:
        if len(known := values[~np.isnan(values)]) >= FEWEST_ROWS:
            low, high = np.partition(known, (FEW, -1 - FEW))[[FEW, -1 - FEW]]
            beyond = np.maximum(values - high, low - values)
            apart |= (beyond > APART * (high - low)) & (beyond < ABSURD * (high - low))
    return apart


def stray_times(times: Floats | Ints, rows: Ints | None = None) -> Bools:
    """The very few times that lie long before or after all the others. Each has so many `rows`."""
    distinct, places = np.unique(times, return_inverse=True)
    if len(distinct) < FEWEST_ROWS:
        return np.zeros(len(times), dtype=bool)
    counts = np.bincount(places, rows)
    most, gaps = _most(int(counts.sum())), np.diff(distinct)
    before = counts.cumsum()[:-1]
    early, late = before <= most, counts.sum() - before <= most
    inner = gaps[~early & ~late] if (~early & ~late).any() else gaps
    wide = gaps > max(STRAY_SHARE * inner.sum(), STRAY_GAPS * np.quantile(inner, 0.9))
    first = np.flatnonzero(wide & early).max(initial=-1) + 1
    last = np.flatnonzero(wide & late).min(initial=len(gaps))
    return np.asarray((places < first) | (places > last))


def grouping(values: Floats | Ints, discrete: bool = False) -> Ints:
    """Numbers the rows by a feature: by its values if they are few, or else by ranges of them."""
    distinct, groups = np.unique(values, return_inverse=True)
    if discrete or len(distinct) <= min(MOST_GROUPS, max(len(values) / BINS, 2)):
        return groups
    bins = max(min(BINS, len(values) // FEWEST_ROWS), 1)
    return np.searchsorted(np.quantile(values, np.arange(1, bins) / bins), values)


def relative(values: Floats) -> Floats:
    """Logarithms, in which effects add up, but defined at zero and below."""
    sizes = np.abs(values[values != 0])
    small = np.quantile(sizes, 0.1, method="lower") / 2 if len(sizes) else 1
    logarithms: Floats = np.arcsinh(values / small)
    return logarithms


def group_medians(values: Floats, groups: Ints) -> Floats:
    """For each row, its group's median; of two middle values, that which is nearer to zero."""
    ranked, counts = values[np.lexsort((values, groups))], np.bincount(groups)
    starts = counts.cumsum() - counts
    lower, upper = (
        ranked[(starts + (counts - 1) // 2)[groups]],
        ranked[(starts + counts // 2)[groups]],
    )
    medians: Floats = np.clip(0, lower, upper)
    return medians


def _most(rows: int) -> int:
    return min(max(ABSURD_FEW, int(ABSURD_SHARE * rows)), max(rows // FEWEST_ROWS, 1))


def _beyond_gap(values: Floats, least_gaps: dict[int, float]) -> Floats:
    """How far each value lies above the lowest gap that is wide enough for the count above it."""
    ranked = np.sort(values)[::-1]
    gaps = -np.diff(ranked)
    for count in sorted(least_gaps, reverse=True):
        below = gaps[count : count + min(TAIL, len(gaps) // 2)]
        # In an exponential tail the nth gap is 1/n of the first, on average.
        usual = (below * np.arange(1, len(below) + 1)).mean()
        by_chance = usual * len(below) * (CHANCE ** (-1 / len(below)) - 1)
        if gaps[count - 1] > max(least_gaps[count], min(by_chance, math.log(IMPOSSIBLE))):
            return np.asarray(np.maximum(values - ranked[count], 0))
    return np.zeros(len(values))
