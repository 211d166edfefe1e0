"""What it means that a series has no row for a period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pts_engine.features.records import Layout, Records
from pts_engine.features.series.panel import Panel
from pts_engine.features.series.span import Span
from pts_engine.features.series.totals import lives, without_gaps
from pts_engine.support.arrays import Ints, number_rows


@dataclass(frozen=True)
class Absences:
    layout: Layout
    panel: Panel

    def as_zeros(
        self, history: Records, asked: Records | None = None, span: Span | None = None
    ) -> Records:
        """Under `absent: zero`, the history's span counts for every series that has begun: those
        of the panel, or for a request only those that it or its history names."""
        if self.layout.absent != "zero" or np.isnan(history.outcomes).all():
            return history
        named, places = self.panel.locate(history, *([asked] if asked else []))
        history = replace(history, keys=named.keys[places[0][:, 0], :-1], labels=named.labels)
        keys, first, last = lives(history)
        start, end = (first.min(), last.max()) if span is None else span.known[[0, -1]]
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
        return without_gaps(history, keys, since, np.full(len(keys), end), 0.0)

    @cached_property
    def known_until(self) -> int:
        known = np.flatnonzero(~np.isnan(self.panel.sales).all(axis=0))
        return self.panel.first + int(known[-1]) if len(known) else -(2**62)

    @cached_property
    def _begun(self) -> Ints:
        known = np.flatnonzero(~np.isnan(self.panel.sales).all(axis=1))
        return np.asarray(known[self.panel.keys[known, -1] == 0])
