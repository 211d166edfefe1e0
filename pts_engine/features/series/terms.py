"""Gives rows of series their terms: from the items, the calendar, and the rows beside them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pts_engine.features.calendar import parts_of_dates
from pts_engine.features.records import Records
from pts_engine.features.series import lives
from pts_engine.features.series.groups import Grouper
from pts_engine.features.series.items import Catalogue, Items, Keyed, read_items
from pts_engine.features.series.state import SeriesState
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances
from pts_engine.support.arrays import Floats, Ints

LONGEST_SEASON = 24
"""Rollouts forecast one season, and repeat it. A longer one would cost more than it tells."""


class SeriesTerms:
    def __init__(self, problem: BaseProblem, state: SeriesState) -> None:
        self._problem, self._state, self._layout = problem, state, state.featurizer.layout
        self.grouper = Grouper(problem, self._layout, state.panel, state.featurizer.rhythm)

    @property
    def price_column(self) -> str | None:
        tied = self._problem.tied_parameters()
        return next((tied[name].column for name in ("price", "cost") if name in tied), None)

    @property
    def units(self) -> Ints:
        """For each series of the panel, codes that it has in common with all of its group."""
        return self.grouper.units(self.catalogue(self._state.panel))

    def tables(self, items: Any = None) -> list[Items]:
        """A request's items, and then the model's."""
        given = read_items(items, self._layout, self._problem)
        return [*filter(None, (given, self._state.later_items, self._state.items))]

    def catalogue(self, series: Keyed, items: Any = None) -> Catalogue:
        return Catalogue(self.tables(items), series)

    def needs_items(self, has: Callable[[str], bool]) -> bool:
        """Whether a row with these columns lacks a term, unless the items list its series."""
        tied = self._problem.tied_parameters().values()
        needed = (p for p in tied if p.default is None and p.blank is None and not p.stock)
        return bool(self.grouper.columns) or not all(has(str(each.column)) for each in needed)

    def on_sale(self, has: Callable[[str], bool], records: Records) -> Records:
        """Without the rows after an item has ended, and those that get their terms from
        neither the items nor the columns that their table `has`."""
        if not self.tables():
            return records
        catalogue, complete = self.catalogue(records), not self.needs_items(has)
        sells = lives.periods_left(catalogue, records.periods) >= 0
        return records.take(sells & (catalogue.listed | complete))

    def instances(
        self,
        values: Floats,
        records: Records,
        catalogue: Catalogue,
        overrides: Mapping[str, float] | None = None,
    ) -> Instances:
        """The records' keys are as the panel numbers them."""
        instances = self.grouper.group(values, records, catalogue)
        if not self._problem.carries_stock:
            return instances
        extras: dict[str, Any] = {
            "season": np.full(
                len(records), min(self._state.featurizer.rhythm.season, LONGEST_SEASON)
            ),
            "periods a year": np.full(len(records), self._layout.period.per_year or 1.0),
        }
        if self._layout.period.name == "day":
            starts = self._layout.period.start(records.periods)
            extras["weekday"] = parts_of_dates(starts, ["day_of_week"])[0]
        if self._state.lead_times and "lead_time" not in (overrides or {}):
            extras["lead time chances"] = self._state.lead_times.of(catalogue)
        if catalogue.tables:
            extras["ends"] = lives.periods_left(catalogue, records.periods)
        return instances.with_extras(extras)
