"""One policy's decisions for many contexts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pts_engine.errors import InfeasibleError
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.problems.parameters import Instances, take_instances
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solutions import Solutions
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints, distinct_rows

# Scenarios are dense, so contexts go through in chunks of this many outcome cells.
CHUNK_CELLS = 1024
ROWS_NAMED = 5

Watcher = Callable[[Ints, Scenarios], None]
"""Is shown some of the contexts, and their scenarios, once they are solved."""


def decide(
    policy: FittedPolicy,
    solver: Solver,
    features: Floats,
    instances: Instances | None = None,
    watcher: Watcher | None = None,
) -> Solutions:
    """Equal contexts are solved once, and so are all contexts of a policy that ignores them."""
    if len(features) == 1 and watcher is None:
        return solver.solve(policy.scenarios(features), instances)
    if instances is None and watcher is None:
        distinct, places = distinct_rows(features)
    else:
        distinct = np.arange(len(features))
        if instances is not None and instances.groups is not None:
            distinct = np.argsort(instances.groups, kind="stable")
        places = np.argsort(distinct)
    parts = []
    for rows in _chunks(distinct, max(CHUNK_CELLS // len(solver.program.outcomes), 16), instances):
        scenarios = policy.scenarios(features[rows])
        parts.append(solver.solve(scenarios, take_instances(instances, rows)))
        if len(parts[-1].decisions) < len(rows):
            if watcher:
                watcher(distinct, scenarios)
            return Solutions.gather(parts[-1:], np.zeros_like(places))
        if watcher:
            watcher(rows, scenarios)
    return Solutions.gather(parts, places)


def _chunks(rows: Ints, size: int, instances: Instances | None) -> Iterator[Ints]:
    """A group is never cut."""
    groups = None if instances is None or instances.groups is None else instances.groups[rows]
    start = 0
    while start < len(rows):
        stop = min(start + size, len(rows))
        if groups is not None:
            stop = int(np.searchsorted(groups, groups[stop - 1], side="right"))
        yield rows[start:stop]
        start = stop


def infeasibility(
    policy: FittedPolicy,
    solver: Solver,
    features: Floats,
    instances: Instances | None,
    at: int,
    row_numbers: Sequence[int] | Ints | None,
) -> InfeasibleError:
    """The error for a context that `decide` found infeasible. It names the row, or its group."""
    rows, name = np.array([at]), ""
    if instances is not None and instances.groups is not None:
        rows = np.flatnonzero(instances.groups == instances.groups[at])
        name = f" ({instances.group_names[instances.groups[at]]})"
    error = solver.infeasibility(policy.scenarios(features[[at]]), take_instances(instances, rows))
    if row_numbers is None:
        return error
    numbers = ", ".join(map(str, np.sort(np.asarray(row_numbers)[rows])[:ROWS_NAMED]))
    rest = f" and {len(rows) - ROWS_NAMED:,} more" if len(rows) > ROWS_NAMED else ""
    return InfeasibleError(f"Row{'s' * (len(rows) > 1)} {numbers}{rest}{name}: {error}")


@dataclass(frozen=True)
class Routed:
    """Gives each of some rows the scenarios of the policy that it has chosen.

    Rows that share a limit can then be solved together. As a policy, its one feature is the row's
    number. Only series need it, and all their policies give equally many scenarios.
    """

    policies: Sequence[FittedPolicy]
    features: Floats
    chosen: Ints

    @property
    def rows(self) -> Floats:
        return np.arange(len(self.chosen), dtype=np.float64)[:, None]

    def scenarios(self, features: Floats) -> Scenarios:
        rows = features[:, 0].astype(np.int64)
        chosen = self.chosen[rows]
        alike = [np.flatnonzero(chosen == index) for index in set(chosen.tolist())]
        parts: list[Scenarios] = [
            self.policies[chosen[own[0]]].scenarios(self.features[rows[own]]) for own in alike
        ]
        if len(parts) == 1:
            return parts[0]
        values = np.concatenate([part.values for part in parts])
        return Scenarios.equally_likely(values[np.argsort(np.concatenate(alike))])
