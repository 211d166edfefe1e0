"""Which rows share a problem's limits, or a purchase order."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pts_engine.errors import InputError, listing, suggestion
from pts_engine.features.inputs import Notice
from pts_engine.features.records import Layout, Records
from pts_engine.features.series.baseline import Rhythm
from pts_engine.features.series.items import Catalogue, Items, Keyed, bound_keys, name_of
from pts_engine.features.series.lives import on_sale
from pts_engine.features.series.panel import Panel
from pts_engine.inventory.curves import LIMITS
from pts_engine.inventory.purchasing import TERMS, UNSTATED
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows, places_by_value
from pts_engine.tables.matching import Matcher, fold

SERIES_NAMED = 3
"""Enough to show a pattern, in a warning that stays short."""
_ALL_LIMITS = (
    "The others get the whole of the shared limits, so send all of a group's rows together."
)
_ALL_LINES = "The others must meet its minimum alone, so send all of a supplier's lines together."


def shared_keys(problem: BaseProblem, keys: Sequence[str]) -> list[int]:
    """The places of those that `shared_by` names."""
    places = []
    for name in problem.sharing_keys:
        if (found := Matcher(keys).find(name)) is None:
            raise InputError(
                f"shared_by names {name!r}, which is not among series.keys. "
                + suggestion(name, keys)
            )
        places.append(keys.index(found))
    return places


def parting_keys(problem: BaseProblem, keys: Sequence[str], items: Sequence[Any]) -> list[str]:
    """Those in which series must differ to be decided apart. The `items` may not be read yet."""
    parting = {keys[at] for at in shared_keys(problem, keys)} if problem.shares_limits else {*keys}
    if problem.purchasing_keys is not None:
        parting &= {*map(Matcher(keys).find, problem.purchasing_keys)}
    return sorted(parting.difference(*(bound_keys(each, keys) for each in items)), key=fold)


class Grouper:
    """Rows of one period are a group if a shared limit or a purchase order ties them together."""

    def __init__(self, problem: BaseProblem, layout: Layout, panel: Panel, rhythm: Rhythm) -> None:
        self._layout, self._panel, self._rhythm = layout, panel, rhythm
        self._parameters, keys = problem.parameter_list(), [key.name for key in layout.keys]
        self._shares, self._shared = problem.shares_limits, shared_keys(problem, keys)
        by = [Matcher(keys).find(name) or name for name in problem.purchasing_keys or ()]
        self.columns = [name for name in by if name not in keys]
        """Those of the items by which lines are one purchase order. They count as further keys."""
        self._names = [*keys, *self.columns]
        self._by = None if problem.purchasing_keys is None else [*map(self._names.index, by)]
        self._tying = self._shared if self._shares else list(range(len(keys)))
        if self._by is not None:
            self._tying = [at for at in self._by if not self._shares or at in self._shared]

    def require_columns(self, catalogue: Catalogue) -> None:
        for name in self.columns:
            if Matcher(catalogue.text_columns).find(name) is None:
                raise InputError(
                    f"purchase_order.by names {name!r}, which is neither among series.keys nor a "
                    "column of items. "
                    + suggestion(
                        name, [*self._names[: -len(self.columns)], *catalogue.text_columns]
                    )
                )

    def units(self, catalogue: Catalogue) -> Ints:
        """(series, codes). Series with the same codes are in one group in every period."""
        return catalogue.as_keys(self.columns).keys[:, sorted(self._tying, key=self._folded)]

    def suppliers(self, catalogue: Catalogue) -> list[dict[str, str]]:
        """What the lines agree in that have each number as their `supplier`."""
        named, by = catalogue.as_keys(self.columns), self._by or []
        codes = named.keys[number_rows(named.keys[:, by])[0]].tolist()
        return [{self._names[at]: named.labels[at][each[at]] for at in by} for each in codes]

    def group(self, values: Floats, records: Records, catalogue: Catalogue) -> Instances:
        """The records' keys are as the panel numbers them, so that spellings do not matter."""
        if not ((self._shares or self._by is not None) and len(records)):
            return Instances(values)
        named = catalogue.as_keys(self.columns)
        self._require_lines(records, named)
        first, groups = self._by_period(records, named, self._tying)
        names = [self._describe(records, named, row, self._tying) for row in first.tolist()]
        for at, name in enumerate(self._parameters):
            if self._shares and name in LIMITS:
                self._require_agreement(name, values[:, at], records, named, self._shared)
            elif self._by is not None and name in TERMS:
                orders = self._by_period(records, named, self._by)[1]
                np.maximum.at(stated := np.full(len(orders), UNSTATED), orders, values[:, at])
                stated = np.where(stated == UNSTATED, TERMS[name], stated)
                values[:, at] = np.where(values[:, at] == UNSTATED, stated[orders], values[:, at])
                self._require_agreement(name, values[:, at], records, named, self._by)
        if self._by is None:
            return Instances(values, groups, names)
        sharing = self._shared if self._shares else list(range(len(self._layout.keys)))
        parts = {"supplier": self._by, "sharing": sharing}
        extras = {name: number_rows(named.keys[:, keys])[1] for name, keys in parts.items()}
        return Instances(values, groups, names, extras)

    def cautions(self, asked: Records, series: Ints, tables: Sequence[Items]) -> Iterator[Notice]:
        """For the rows that share limits or a purchase order, and lack series that they usually
        have."""
        ties = [(self._shared, "group", _ALL_LIMITS)] * self._shares
        ties += [] if self._by is None else [(self._by, "purchase order", _ALL_LINES)]
        if not ties:
            return
        usual = self._usual & on_sale(tables, self._panel, asked.periods.max())
        known, named = (
            Catalogue(tables, each).as_keys(self.columns) for each in (self._panel, asked)
        )
        for keys, kind, advice in ties:
            owners = number_rows(np.vstack([known.keys[:, keys], named.keys[:, keys]]))[1]
            members = np.flatnonzero(usual)
            by_owner = {
                owners[members[each[0]]]: members[each]
                for each in places_by_value(owners[members])
                if len(each)
            }
            others = [at for at in range(len(self._layout.keys)) if at not in keys]
            for rows in places_by_value(self._by_period(asked, named, keys)[1]):
                expected = by_owner.get(owners[len(usual) + rows[0]], members[:0])
                if len(lacking := np.setdiff1d(expected, series[rows])):
                    names = (name_of(self._panel, each, others) for each in lacking[:SERIES_NAMED])
                    yield Notice(
                        rows,
                        f"The {kind} of {self._describe(asked, named, rows[0], keys)} lacks "
                        f"{len(lacking):,} of its usual {len(expected):,} series, such as "
                        f"{listing(names)}. {advice}",
                    )

    def _require_lines(self, records: Records, named: Keyed) -> None:
        count = len(self._layout.keys)
        once, series = self._by_period(records, named, range(count))
        for row in np.flatnonzero(once[series] != np.arange(len(records)))[:1]:
            raise InputError(
                f"Rows {records.row_numbers[once[series[row]]]} and {records.row_numbers[row]} are "
                f"both about {self._layout.describe(records, int(row))}, and would both take of "
                f"its {'shared limits' if self._shares else 'purchase order'}. Send it once."
            )
        for row, at in np.argwhere(named.keys[:, count:] == 0)[:1]:
            raise InputError(
                f"Row {records.row_numbers[row]} ({self._layout.describe(records, row)}): items "
                f"has no {self.columns[at]!r} for it, which says what purchase order it is on."
            )

    def _require_agreement(
        self, name: str, stated: Floats, records: Records, named: Keyed, keys: Sequence[int]
    ) -> None:
        first, groups = self._by_period(records, named, keys)
        for row in np.flatnonzero(stated != (others := stated[first[groups]]))[:1]:
            other = first[groups[row]]
            raise InputError(
                f"Rows {records.row_numbers[other]} and {records.row_numbers[row]} share the "
                f"{name} of {self._describe(records, named, row, keys)}, but column "
                f"{self._parameters[name].column!r} is {others[row]:g} in one and "
                f"{stated[row]:g} in the other. They are {name_of(records, other)!r} and "
                f"{name_of(records, row)!r}. Give the whole group's limit in each of its rows."
            )

    def _by_period(self, records: Records, named: Keyed, keys: Iterable[int]) -> tuple[Ints, Ints]:
        periods = records.periods - records.periods.min()
        return number_rows(np.column_stack([periods, named.keys[:, list(keys)]]))

    def _describe(self, records: Records, named: Keyed, row: int, keys: Sequence[int]) -> str:
        labels = (f"{self._names[at]} {named.labels[at][named.keys[row, at]]!r}" for at in keys)
        return ", ".join([*labels, self._layout.describe(records, row, ())])

    def _folded(self, key: int) -> str:
        return fold(self._names[key])

    @cached_property
    def _usual(self) -> Bools:
        """The series that had a row in at least half of the latest periods."""
        known = ~np.isnan(self._panel.sales)
        latest = known[:, np.flatnonzero(known.any(axis=0))[-max(self._rhythm.season, 4) :]]
        return np.asarray((latest.mean(axis=1) >= 0.5) & (self._panel.keys[:, -1] == 0))


def overflow_notices(problem: BaseProblem, instances: Instances) -> Iterator[Notice]:
    """For goods that keep, stock beyond the capacity is no error, but it rules out any order."""
    if problem.carries_stock and problem.orders and "capacity" in problem.parameter_list():
        rules = problem.orders.rules(instances.values(problem.parameter_list()), len(instances))
        taken, groups = rules.taken[0], instances.within("sharing")
        taken = np.bincount(groups, taken)[groups]
        yield Notice(
            np.flatnonzero(taken > rules.limits[0] * (1 + 1e-9)),
            "The stock on hand and in transit exceeds the capacity, so nothing can be ordered.",
        )
