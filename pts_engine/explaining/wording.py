"""Says a region of the encoded features in the user's own column names and values."""

import math
from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from pts_engine.features.calendar import EPOCH, MONTHS, WEEKDAYS, YEAR
from pts_engine.features.encoding import Encoder
from pts_engine.support.arrays import Floats


class Span(NamedTuple):
    """The values above `low`, up to and including `high`."""

    low: float = -math.inf
    high: float = math.inf

    def within(self, other: Self) -> "Span":
        return Span(max(self.low, other.low), min(self.high, other.high))

    def holds(self, value: float) -> bool:
        return self.low < value <= self.high

    def whole(self, least: int, most: int) -> tuple[int, int]:
        """Its first and last whole number between `least` and `most`."""
        return math.floor(max(self.low, least - 1)) + 1, math.floor(min(self.high, most))


Region = Mapping[int, Span]
"""By feature. A feature that is absent may have any value."""


def intersection(*regions: Region) -> Region:
    common: dict[int, Span] = {}
    for region in regions:
        for feature, span in region.items():
            common[feature] = common.get(feature, Span()).within(span)
    return common


class Wording:
    def __init__(self, encoder: Encoder, samples: Floats) -> None:
        """`samples` are rows of features. Rounding a threshold moves none of them across it."""
        self._features, self._samples = encoder.features, samples
        self._covariates = {each.column.name: each for each in encoder.covariates}
        self._when_missing = [value for each in encoder.covariates for value in each.encode(None)]

    def conditions(self, region: Region) -> list[str]:
        """Statements that all hold in the region, and nowhere else."""
        by_covariate = groupby(sorted(region), lambda feature: self._features[feature].covariate)
        return [
            self._about(name, {feature: region[feature] for feature in features})
            for name, features in by_covariate
        ]

    def _about(self, name: str, region: Region) -> str:
        parts = {feature: self._features[feature] for feature in region}
        missing = all(span.holds(self._when_missing[at]) for at, span in region.items())
        if missing and any(parts[at].part == "missing" for at in region):
            return f"{name} is missing"
        if levels := [at for at in region if parts[at].part == "level"]:
            if present := [at for at in levels if region[at].holds(1)]:
                return f"{name} is {parts[present[0]].level}"
            excluded = [str(parts[at].level) if at in levels else "missing" for at in region]
            return f"{name} is not {_either(excluded)}"
        clauses = [
            self._clause(at, span) for at, span in region.items() if parts[at].part != "missing"
        ]
        if not clauses:
            return f"{name} is not missing"
        # A missing value is filled in, and so falls on one side of each threshold.
        also = " (or is missing)" if missing and self._covariates[name].had_gaps else ""
        return f"{name} {' and '.join(clauses)}{also}"

    def _clause(self, feature: int, span: Span) -> str:
        covariate = self._covariates[self._features[feature].covariate]
        match self._features[feature].part:
            case "time":
                return _dates(span, covariate.hourly)
            case "occasion":
                return f"is {'' if span.holds(1) else 'not '}{self._features[feature].level}"
            case "in_month":
                return f"is {'' if span.holds(1) else 'not '}in {self._features[feature].level}"
            case "day_of_week":
                return f"is a {_named(WEEKDAYS, *span.whole(0, 6))}"
            case "month":
                first, last = span.whole(1, 12)
                return f"is in {_named(MONTHS, first - 1, last - 1)}"
            case "day_of_month":
                return f"is on day {_numbered(*span.whole(1, 31))} of the month"
            case "day_of_year":
                return f"is on day {_numbered(*span.whole(1, 366))} of the year"
            case "hour":
                minutes = Span(span.low * 60 + 1e-9, span.high * 60 + 1e-9).whole(0, 24 * 60 - 1)
                return "is between {} and {}".format(
                    *(f"{m // 60:02}:{m % 60:02}" for m in minutes)
                )
        if covariate.column.type == "boolean":
            return "is yes" if span.holds(1) else "is no"
        samples = self._samples[:, feature]
        is_flag = covariate.extent == (0, 1) and np.isin(samples, (0, 1)).all()
        if is_flag and span in (Span(low=0.5), Span(high=0.5)):
            return "is 1" if span.holds(1) else "is 0"
        return _numbers(span, samples)


def _either(names: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _named(names: Sequence[str], first: int, last: int) -> str:
    if last - first < 2:
        return _either(names[first : last + 1])
    return f"{names[first]} to {names[last]}"


def _numbered(first: int, last: int) -> str:
    return str(first) if first == last else f"{first} to {last}"


def _dates(span: Span, hourly: bool) -> str:
    def moment(years: float) -> str:
        exact = EPOCH + years * YEAR + timedelta(milliseconds=1)  # Undoes rounding downwards.
        return exact.isoformat(" ", "minutes") if hourly else exact.date().isoformat()

    sides = [("after", span.low), ("on or before", span.high)]
    return "is " + " and ".join(f"{w} {moment(side)}" for w, side in sides if math.isfinite(side))


def _numbers(span: Span, samples: Floats) -> str:
    finite = [side for side in span if math.isfinite(side)]
    if (samples % 1 == 0).all() and all(side % 0.5 == 0 for side in finite):
        first, last = np.floor(span.low) + 1, np.floor(span.high)
        if len(finite) == 1:
            return f"is at least {first:.0f}" if last == math.inf else f"is at most {last:.0f}"
        if first <= last:
            return f"is {_numbered(int(first), int(last))}"
    sides = [("above", span.low), ("at most", span.high)]
    return "is " + " and ".join(
        f"{word} {_rounded(side, np.append(samples, [s for s in finite if s != side]))}"
        for word, side in sides
        if math.isfinite(side)
    )


def _rounded(threshold: float, samples: Floats) -> str:
    """Four significant digits, or as many more as keep each sample on its side."""
    for digits in range(4, 18):
        short = float(f"{threshold:.{digits}g}")
        if ((samples <= short) == (samples <= threshold)).all():
            break
    return np.format_float_positional(short, trim="-")
