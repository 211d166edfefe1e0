"""Gives each row the scenarios of its policy, and solves it under them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pts_engine.errors import InfeasibleError
from pts_engine.policies.protocol import Forecaster, forecast
from pts_engine.problems.parameters import take_instances
from pts_engine.rows import Rows
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solutions import Solutions
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Ints, distinct_rows, places_by_value

CHUNK_CELLS, FEWEST_IN_A_CHUNK = 1024, 16
"""Scenarios are dense, so rows are solved about this many outcomes at a time."""
POINTS_IN_A_PART = 16_000
"""Few enough that a large request keeps several cores busy, in little memory."""
ROWS_NAMED = 5
"""Enough to find a group in a file, in an error that stays short."""

Watcher = Callable[[Ints, Scenarios], None]
"""Is shown the places of some rows, and their scenarios, once they are solved."""


@dataclass(frozen=True, slots=True)
class Routing:
    policies: Sequence[Forecaster]
    chosen: Ints
    """Each row's place in `policies`."""
    rows: Rows

    @classmethod
    def of(cls, policy: Forecaster, rows: Rows) -> Self:
        return cls([policy], np.zeros(len(rows), np.int64), rows)

    def take(self, places: Ints) -> Self:
        return type(self)(self.policies, self.chosen[places], self.rows.take(places))

    def scenarios(self) -> Scenarios:
        """Only policies for series can be mixed here, since only they give equally many."""
        if len(self.chosen) == 1 or (self.chosen == self.chosen[0]).all():
            return forecast(self.policies[self.chosen[0]], self.rows)
        alike = places_by_value(self.chosen)
        values = np.concatenate([self.take(places).scenarios().values for places in alike])
        return Scenarios.equally_likely(values[np.argsort(np.concatenate(alike))])


def decide(routing: Routing, solver: Solver, watcher: Watcher | None = None) -> Solutions:
    """Rows that share limits are solved together. Equal rows are solved once, unless they are
    watched, and so are all rows of a policy that ignores them."""
    rows = routing.rows
    if len(rows) == 1 and watcher is None:
        return solver.solve(routing.scenarios(), rows.instances)
    alike = [np.arange(len(rows))] if rows.groups is not None else places_by_value(routing.chosen)
    parts = [_decide_some(routing, places, solver, watcher) for places in alike]
    return Solutions.gather(parts, np.argsort(np.concatenate(alike)))


def by_path_length(lengths: Ints, groups: Ints | None) -> Iterator[Ints]:
    """The places of rows with paths of one length, some at a time. A group has its longest."""
    ranked = np.arange(len(lengths))
    if groups is not None:
        longest = np.zeros(groups.max() + 1, np.int64)
        np.maximum.at(longest, groups, lengths)
        lengths, ranked = longest[groups], np.argsort(groups, kind="stable")
    for places in places_by_value(lengths[ranked]):
        size = max(POINTS_IN_A_PART // int(lengths[ranked[places[0]]]), 1)
        yield from map(np.sort, _chunks(ranked[places], size, groups))


def infeasibility(routing: Routing, solver: Solver, at: int, named: bool) -> InfeasibleError:
    """The error for a row that `decide` found infeasible. It may name the row, or its group."""
    rows, places, name = routing.rows, np.array([at]), ""
    scenarios = routing.take(places).scenarios()
    if rows.instances is not None and rows.groups is not None:
        places = np.flatnonzero(rows.groups == rows.groups[at])
        name = f" ({rows.instances.group_names[rows.groups[at]]})"
    error = solver.infeasibility(scenarios, take_instances(rows.instances, places))
    if not named:
        return error
    numbers = ", ".join(map(str, np.sort(rows.numbers[places])[:ROWS_NAMED]))
    rest = f" and {len(places) - ROWS_NAMED:,} more" if len(places) > ROWS_NAMED else ""
    return InfeasibleError(f"Row{'s' * (len(places) > 1)} {numbers}{rest}{name}: {error}")


def _decide_some(
    routing: Routing, places: Ints, solver: Solver, watcher: Watcher | None
) -> Solutions:
    rows = routing.rows
    order: Ints = np.arange(len(places))
    if rows.groups is not None:
        order = np.argsort(rows.groups[places], kind="stable")
    back: Ints = np.argsort(order)
    if rows.instances is None and rows.series is None and watcher is None:
        order, back = distinct_rows(rows.features[places])
    size = CHUNK_CELLS // max(rows.steps, len(solver.program.outcomes))
    parts = []
    for chunk in _chunks(places[order], max(size, FEWEST_IN_A_CHUNK), rows.groups):
        some = routing.take(chunk)
        parts.append(solver.solve(scenarios := some.scenarios(), some.rows.instances))
        ignores_rows = len(parts[-1].decisions) < len(chunk)
        if watcher:
            watcher(places if ignores_rows else chunk, scenarios)
        if ignores_rows:
            return Solutions.gather(parts[-1:], np.zeros_like(back))
    return Solutions.gather(parts, back)


def _chunks(places: Ints, size: int, groups: Ints | None) -> Iterator[Ints]:
    """A group is never cut."""
    groups, start = None if groups is None else groups[places], 0
    while start < len(places):
        stop = min(start + size, len(places))
        if groups is not None:
            stop = int(np.searchsorted(groups, groups[stop - 1], side="right"))
        yield places[start:stop]
        start = stop
