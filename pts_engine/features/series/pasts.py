"""The past from which rows are seen: the model's, a request's history, and other items' sales."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pts_engine.features.records import Records
from pts_engine.features.series import lives
from pts_engine.features.series.absences import Absences
from pts_engine.features.series.items import Items
from pts_engine.features.series.panel import Panel, Past
from pts_engine.features.series.state import SeriesState
from pts_engine.support.arrays import Ints


class Seen(NamedTuple):
    """The past of a request's series."""

    named: Panel
    """The model's panel, with the series that it lacked named."""
    places: Ints
    """(rows, outcomes) in that."""
    sold: Past
    """With the sales of the items that they replace."""
    past: Past
    """With those that new items borrow, too."""
    loans: list[lives.Loan]


class Pasts:
    def __init__(self, state: SeriesState, tables: Sequence[Items]) -> None:
        """`tables` are the model's."""
        self._state, self._tables, self._featurizer = state, tables, state.featurizer
        self.absences = Absences(
            state.featurizer.layout, state.panel, state.featurizer.rhythm.season
        )

    @cached_property
    def whole(self) -> Past:
        """With what each series inherits from those that it replaces."""
        return lives.inheriting(self._own, self.heirs, self._featurizer)

    @cached_property
    def heirs(self) -> Ints:
        return lives.heirs(self._tables, self._state.panel)

    def seen(
        self, asked: Records, history: Records | None, tables: Sequence[Items], price: str | None
    ) -> Seen:
        """`tables` are the request's and the model's, and `price` is a column of theirs."""
        parts = [asked, self.absences.as_zeros(history, asked)] if history else [asked]
        named, places = self._state.panel.locate(*parts)
        if named is self._state.panel and not (history or tables):
            return Seen(named, places[0], self._own, self._own, [])
        written, own = (places[1], parts[1]) if history else None, np.unique(places[0])
        heirs = (
            lives.heirs(tables, named)
            if tables != self._tables or named is not self._state.panel
            else self.heirs
        )
        series = np.concatenate([*map(np.ravel, places), np.flatnonzero(np.isin(heirs, own))])

        def past_of(series: Ints) -> Past:
            past = self._own.updated(named, np.unique(series), written, self._featurizer)
            return lives.inheriting(past, heirs, self._featurizer)

        past = sold = past_of(series)
        ages = (~np.isnan(sold.panel.sales[np.searchsorted(sold.series, own)])).sum(axis=1)
        mature = self._featurizer.rhythm.recent
        if loans := lives.loans(tables, named, own[ages < mature], mature, price):
            past = past_of(np.append(series, [each.lender for each in loans]))
            past = lives.borrowing(past, loans, self._featurizer)
        return Seen(named, places[0], sold, past, loans)

    @cached_property
    def _own(self) -> Past:
        return self._state.past()
