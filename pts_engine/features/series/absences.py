"""What it means that a series has no row for a period."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pts_engine.features.inputs import Notice
from pts_engine.features.records import Layout, Records
from pts_engine.features.series.panel import Panel, Past
from pts_engine.features.series.span import Span
from pts_engine.features.series.totals import lives, without_gaps
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows, sums_by_group
from pts_engine.tables.matching import words_of

SEASONS, FEWEST_PERIODS = 13, 52
"""The end of training that shows how often nothing at all is sold."""
RARE, CLOSED = 0.05, 0.5
"""Periods with no sale that are rarer than the first were holidays. A phase of the season that has
more of them than the second is a closing day."""
UNLIKELY = 0.001
"""A silence with a smaller chance than this is an upload that has not come."""
_SITE = re.compile(r"\b(store|shop|site|branch|outlet|location|warehouse|depot|restaurant)s?\b")


@dataclass(frozen=True)
class Absences:
    layout: Layout
    panel: Panel
    season: int

    def as_zeros(
        self, history: Records, asked: Records | None = None, span: Span | None = None
    ) -> Records:
        """Under `absent: zero`, the history's span counts for every series that has begun: those
        of the panel, or for a request only those that it or its history names. A whole table has
        a `span`. Any other history comes in pieces, of which some may be lacking."""
        if self.layout.absent != "zero" or np.isnan(history.outcomes).all():
            return history
        if span is not None:
            return self._filled(history, asked, *span.known[[0, -1]])[0]
        known = history.periods[history.informative]
        filled, series = self._filled(history, asked, known.min(), known.max())
        return filled.take(~self._unsent(filled, len(history), series))

    def unreported(self, history: Records) -> Records:
        """A record for each series and period since the panel's end that `as_zeros` leaves out."""
        if self.layout.absent != "zero" or np.isnan(history.outcomes).all():
            return history.take(np.arange(0))
        last = history.periods[history.informative].max()
        filled, series = self._filled(history, None, self.known_until + 1, last)
        return filled.take(self._unsent(filled, len(history), series))

    @cached_property
    def known_until(self) -> int:
        for at in reversed(range(self.panel.sales.shape[1])):
            if not np.isnan(self.panel.sales[:, at]).all():
                return self.panel.first + at
        return -(2**62)

    @cached_property
    def site(self) -> int | None:
        """The key by which sales are sent, such as the store: by its name, or of several keys the
        one with the fewest labels."""
        keys = range(len(self.layout.keys))
        named = [at for at in keys if _SITE.search(words_of(self.layout.keys[at].name))]
        if named or len(keys) < 2:
            return next(iter(named), None)
        trained = self.panel.keys[: len(self.panel.sales)]
        return min(keys, key=lambda at: len(np.unique(trained[:, at])))

    @cached_property
    def busy_sites(self) -> list[str]:
        """Those that sell something whenever they are open."""
        if self.layout.absent != "zero" or self.site is None:
            return []
        labels, series = self.panel.labels[self.site], np.arange(len(self.panel.sales))
        chances = self._quiet(series, self.panel.keys[series, self.site], len(labels))
        return [labels[at] for at in np.flatnonzero(chances.min(axis=1) == 0)]

    def _filled(
        self, history: Records, asked: Records | None, start: int, end: int
    ) -> tuple[Records, Ints]:
        """The history followed by its zeros, and those series of the panel that it is about."""
        named, places = self.panel.locate(history, *([asked] if asked else []))
        history = replace(history, keys=named.keys[places[0][:, 0], :-1], labels=named.labels)
        keys, first, _ = lives(history)
        begun = self._begun
        if asked:
            begun = np.intersect1d(begun, np.concatenate(places))
        # The panel's own periods are complete already, and a history may correct a few of them.
        start = max(start, self.known_until + 1)
        since = np.append(np.maximum(first, start), np.full(len(begun), start))
        keys = np.vstack([keys, self.panel.keys[begun, :-1]])
        if len(begun):
            ranked = np.argsort(since, kind="stable")
            kept = ranked[number_rows(keys[ranked])[0]]
            keys, since = keys[kept], since[kept]
        return without_gaps(history, keys, since, np.full(len(keys), end), 0.0), begun

    def _unsent(self, filled: Records, given: int, series: Ints) -> Bools:
        """The zeros in a silence, of all series or of one site, that is too long for chance."""
        added = np.arange(len(filled)) >= given
        if not added.any():
            return added
        first, last = filled.periods[given:].min(), filled.periods[given:].max()
        columns, phases = filled.periods - first, np.arange(first, last + 1) % self.season
        speaks = ~added & filled.informative & (columns >= 0) & (filled.periods <= last)
        groupings: list[tuple[Ints, Ints]] = [(np.zeros(len(filled), np.int64), 0 * series)]
        if self.site is not None:
            groupings.append((filled.keys[:, self.site], self.panel.keys[series, self.site]))
        unsent = np.zeros(len(filled), bool)
        for groups, theirs in groupings:
            count = max(groups.max(), theirs.max(initial=0)) + 1
            heard = np.zeros((count, len(phases)), bool)
            heard[groups[speaks], columns[speaks]] = True
            chances = np.where(heard, 1, self._quiet(series, theirs, count)[:, phases])
            runs = (heard | (np.arange(len(phases)) == 0)).cumsum()
            logs = np.bincount(runs, np.log(np.maximum(chances, UNLIKELY / 2)).ravel())
            silent = (logs[runs] < np.log(UNLIKELY)).reshape(heard.shape) & ~heard
            unsent[given:] |= silent[groups[given:], columns[given:]]
        return unsent

    def _quiet(self, series: Ints, groups: Ints, count: int) -> Floats:
        """(groups, phases): the chance that none of a group's series sells, as training ended."""
        season, end = self.season, (self.layout.trained or (0, self.known_until))[1]
        stop = (end // season + 1) * season
        periods = np.arange(stop - season * max(SEASONS, FEWEST_PERIODS // season), stop)
        inside = (periods >= self.panel.first) & (periods <= min(end, self.panel.stop - 1))
        sales = np.full((len(series), len(periods)), np.nan)
        sales[:, inside] = self.panel.sales[series[:, None], periods[inside] - self.panel.first]
        known, sold = (
            sums_by_group(each.astype(float), groups, count).reshape(count, -1, season) > 0
            for each in (~np.isnan(sales), np.nan_to_num(sales) != 0)
        )
        seen = known.sum(axis=1)
        shares = np.where(seen > 0, (known & ~sold).sum(axis=1) / np.maximum(seen, 1), 1)
        usual = np.quantile(shares, 0.5, axis=1, keepdims=True, method="lower")
        return np.where(shares > CLOSED, shares, np.where(usual < RARE, 0, usual))

    @cached_property
    def _begun(self) -> Ints:
        known = np.flatnonzero(~np.isnan(self.panel.sales).all(axis=1))
        return np.asarray(known[self.panel.keys[known, -1] == 0])


def gap_notices(
    layout: Layout, recent: int, past: Past, series: Ints, origins: Ints
) -> Iterator[Notice]:
    """For the series that lack over a quarter of the `recent` periods before their latest sales."""
    if layout.absent != "zero" or not layout.trained:
        return
    panel = past.panel
    start = max(layout.trained[1] - panel.first, 0)
    if (stop := int(origins.max())) <= start:
        return
    lacking = np.isnan(panel.sales[np.searchsorted(past.series, series), start:stop])
    columns = np.arange(start, stop)
    lacking &= np.logical_or.accumulate(~lacking, axis=1) & (columns < origins[:, None])
    counts = lacking.sum(axis=1) * (
        4 * (lacking & (columns >= origins[:, None] - recent)).sum(axis=1) > recent
    )
    for count in np.unique(counts[counts > 0]).tolist():
        yield Notice(
            np.flatnonzero(counts == count),
            f"No sales of this series have come for {count:,} {layout.period.name}s since "
            "training. Those count as unknown, and not as zero. Send them if you have them.",
        )
