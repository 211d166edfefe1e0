"""Actuals keep the keys and the period that they were sent with. This gives a version those that
fit it, added up where they are finer than its own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import orjson

from pts_engine.monitoring.cases import Actual
from pts_engine.monitoring.spec import DAY, ScoringSpec, period_of, series_name, stamp_of, stamps
from pts_engine.tables.dates import iso
from pts_engine.tables.matching import Matcher


class Fitting(NamedTuple):
    actuals: list[Actual]
    unfit: int
    """How many say nothing that the version can use."""


class _Stretch(NamedTuple):
    """The time that an actual is about, and the start of the version's period that holds it."""

    start: int
    stop: int
    period: int


class _Part(NamedTuple):
    origin: tuple[Any, ...]
    """What all actuals have in common that were read in the same way."""
    stretch: _Stretch
    actual: Actual


def fitting(actuals: Sequence[Actual], spec: ScoringSpec, time: str = "") -> Fitting:
    """Those in the version's own form outrank any other. Totals have their time in `time`."""
    if spec.keys is None:
        return Fitting(list(actuals), 0)
    keys, forms, finer = spec.keys, ("", spec.form), bool(spec.margins)
    series_of = cache(lambda series: _series(series, keys))
    own = [
        each.form in forms
        and bool(each.moment) == finer
        and series_of(each.series)[0] == each.series
        for each in actuals
    ]
    if all(own):
        return Fitting(list(actuals), 0)
    stretch_of = cache(lambda form, period, moment: _stretch(form, period, moment, spec))
    parts, unfit = defaultdict(list), 0
    for each, is_own in zip(actuals, own, strict=True):
        series, names = series_of(each.series)
        if series and (stretch := stretch_of(each.form, each.period, each.moment)):
            origin = (not is_own, stretch.start - stretch.stop, each.form, names, each.moment != "")
            parts[series, stretch.period].append(_Part(origin, stretch, each))
        else:
            unfit += 1
    chosen = {name: list(_apart(each)) for name, each in parts.items()}
    # Under `absent: zero`, a series needs no row of its own for a day to be known.
    covered: dict[Any, set[_Stretch]] = defaultdict(set)
    for (series, period), some in chosen.items():
        for part in some:
            covered[spec.absent_is_zero or series, period, part.origin].add(part.stretch)
    found = []
    for (series, period), some in chosen.items():
        by_moment = defaultdict(list)
        for origin, stretch, each in some:
            if not origin[0]:
                found.append(each)
            elif finer:
                by_moment[each.moment or _text(stretch.start, spec)].append(each)
            elif _whole(covered[spec.absent_is_zero or series, period, origin], spec):
                by_moment[""].append(each)
            else:
                unfit += 1
        for moment, rows in by_moment.items():
            labels = orjson.loads(series) | {time: moment or _text(period, spec)}
            cells = _total([each.cells for each in rows], spec) | labels
            found.append(Actual(series, period, moment, cells, spec.form, rows[0].gone))
    return Fitting(found, unfit)


def _series(series: str, keys: Sequence[str]) -> tuple[str | None, tuple[str, ...]]:
    """The version's series that this one is a part of, if any; and this one's own keys."""
    labels = orjson.loads(series or "{}")
    found = [each for each in map(Matcher(labels).find, keys) if each is not None]
    fits = series and len(found) == len(keys)
    return series_name(keys, [labels[each] for each in found]) if fits else None, tuple(labels)


def _stretch(form: str, start: int, moment: str, spec: ScoringSpec) -> _Stretch | None:
    period = period_of(form) if form else spec.period
    if (period.unit != "number") != spec.dated:
        return None
    if moment and period.name == "week":  # Its rows are days, or finer.
        period, start = DAY, stamp_of(moment, "A time")
    elif moment and not spec.margins and period.unit not in "hm" and period != DAY:
        return None  # Nothing tells whether they are all of the period's rows.
    index = period.index(spec.times(np.array(start)))
    start, stop = stamps(period.start(index + np.arange(2))).tolist()
    fits = spec.index(start) == spec.index(stop - 1)
    return _Stretch(start, stop, spec.later(start, 0)) if fits else None


def _apart(parts: Iterable[_Part]) -> Iterator[_Part]:
    """The same sales may have come in two forms. The version's own counts, or else the longer."""
    taken: set[tuple[tuple[Any, ...], _Stretch]] = set()
    for part in sorted(parts, key=lambda each: each.origin):
        others = (stretch for origin, stretch in taken if origin != part.origin)
        if not any(e.start < part.stretch.stop and part.stretch.start < e.stop for e in others):
            taken.add(part[:2])
            yield part


def _whole(stretches: set[_Stretch], spec: ScoringSpec) -> bool:
    period = next(iter(stretches)).period
    return sum(each.stop - each.start for each in stretches) == spec.later(period, 1) - period


def _total(rows: Sequence[dict[str, Any]], spec: ScoringSpec) -> dict[str, Any]:
    """As in training: outcomes add up, numbers average, and any other cell is the last row's."""
    found: dict[str, Any] = {}
    for name in {name for row in rows for name in row}:
        cells = [row[name] for row in rows if name in row]
        numbers = all(type(each) in (int, float) for each in cells)
        if name == spec.sold_out:
            found[name] = any(cells)
        elif numbers and name in spec.outcomes:
            found[name] = sum(cells)
        else:
            found[name] = fmean(cells) if numbers and len({*cells}) > 1 else cells[-1]
    return found


def _text(stamp: int, spec: ScoringSpec) -> Any:
    return iso(spec.times(np.array(stamp)).tolist()) if spec.dated else stamp
