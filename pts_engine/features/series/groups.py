"""Which rows share a problem's limits."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from pts_engine.errors import InputError, listing, suggestion
from pts_engine.features.inputs import Notice
from pts_engine.features.records import Layout, Records
from pts_engine.features.series.baseline import Rhythm
from pts_engine.features.series.panel import Panel
from pts_engine.inventory.curves import LIMITS
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances
from pts_engine.support.arrays import Floats, Ints, number_rows
from pts_engine.tables.matching import Matcher, fold

SERIES_NAMED = 3
"""Enough to show a pattern, in a warning that stays short."""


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


def parting_keys(problem: BaseProblem, keys: Sequence[str]) -> list[int]:
    """The places of those in which series must differ to be decided apart."""
    places = shared_keys(problem, keys) if problem.shares_limits else range(len(keys))
    return sorted(places, key=lambda at: fold(keys[at]))


class Grouper:
    def __init__(self, problem: BaseProblem, layout: Layout, panel: Panel, rhythm: Rhythm) -> None:
        self._layout, self._panel, self._rhythm = layout, panel, rhythm
        self._parameters = problem.parameter_list()
        self.applies = problem.shares_limits
        self.shared = shared_keys(problem, [key.name for key in layout.keys])

    def group(self, values: Floats, records: Records, keys: Ints) -> Instances:
        """`keys` are the records' as the panel numbers them, so that spellings do not matter."""
        if not (self.applies and len(records)):
            return Instances(values)
        periods = (records.periods - records.periods.min())[:, None]
        first, groups = number_rows(np.hstack([periods, keys[:, self.shared]]))
        names = [self._layout.describe(records, row, self.shared) for row in first.tolist()]
        once, series = number_rows(np.hstack([periods, keys]))
        for row in np.flatnonzero(once[series] != np.arange(len(records)))[:1]:
            raise InputError(
                f"Rows {records.row_numbers[once[series[row]]]} and {records.row_numbers[row]} are "
                f"both about {self._layout.describe(records, int(row))}, and would both take of "
                "its shared limits. Send it once."
            )
        for at, name in enumerate(self._parameters):
            stated, others = values[:, at], values[first[groups], at]
            for row in np.flatnonzero(stated != others)[:1] if name in LIMITS else ():
                raise InputError(
                    f"Rows {records.row_numbers[first[groups[row]]]} and "
                    f"{records.row_numbers[row]} share the {name} of {names[groups[row]]}, but "
                    f"column {self._parameters[name].column!r} is {others[row]:g} in one and "
                    f"{stated[row]:g} in the other. Give the whole group's limit in each of its "
                    "rows."
                )
        return Instances(values, groups, names)

    def cautions(self, instances: Instances, series: Ints, keys: Ints) -> Iterator[Notice]:
        """For each group that lacks series which it usually has."""
        if instances.groups is None:
            return
        ranked = np.argsort(instances.groups, kind="stable")
        for rows in np.split(ranked, np.bincount(instances.groups).cumsum()[:-1]):
            usual = self._usual.get(tuple(keys[rows[0], self.shared].tolist()), set())
            if lacking := sorted(usual.difference(series[rows].tolist())):
                yield Notice(
                    rows,
                    f"The group of {instances.group_names[instances.groups[rows[0]]]} lacks "
                    f"{len(lacking):,} of its usual {len(usual):,} series, such as "
                    f"{listing(map(self._name, lacking[:SERIES_NAMED]))}. The others get the whole "
                    "of the shared limits, so send all of a group's rows together.",
                )

    def _name(self, series: int) -> str:
        panel = self._panel
        unshared = (at for at in range(len(panel.labels)) if at not in self.shared)
        return " / ".join(panel.labels[at][panel.keys[series, at]] for at in unshared)

    @cached_property
    def _usual(self) -> dict[tuple[int, ...], set[int]]:
        """By group: the series that had a row in at least half of the latest periods."""
        known = ~np.isnan(self._panel.sales)
        latest = known[:, np.flatnonzero(known.any(axis=0))[-max(self._rhythm.season, 4) :]]
        members = defaultdict(set)
        keys = self._panel.keys
        for series in np.flatnonzero((latest.mean(axis=1) >= 0.5) & (keys[:, -1] == 0)).tolist():
            members[tuple(keys[series, self.shared].tolist())].add(series)
        return members


def overflow_notices(problem: BaseProblem, instances: Instances) -> Iterator[Notice]:
    """For goods that keep, stock beyond the capacity is no error, but it rules out any order."""
    if problem.carries_stock and problem.orders and "capacity" in problem.parameter_list():
        rules = problem.orders.rules(instances.values(problem.parameter_list()), len(instances))
        taken, groups = rules.taken[0], instances.groups
        taken = taken if groups is None else np.bincount(groups, taken)[groups]
        yield Notice(
            np.flatnonzero(taken > rules.limits[0] * (1 + 1e-9)),
            "The stock on hand and in transit exceeds the capacity, so nothing can be ordered.",
        )
