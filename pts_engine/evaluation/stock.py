"""Plays the periods of a replenishment problem through, with stock carried over."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pts_engine.features.series.reader import SeriesRows
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.policies.series.paths import BASELINE, SCALE
from pts_engine.problems.parameters import Instances
from pts_engine.problems.replenishment import Replenishment, due
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Bools, Floats, Ints

COVERS = np.round(np.concatenate([np.arange(0.6, 2, 0.1), np.arange(2, 4.1, 0.25)]), 2)
"""The order-up-to levels that are tried, as multiples of the demand that an order must cover."""
ROWS_AT_ONCE = 512

Source = Callable[[Ints], Floats]
"""Gives some rows' equally likely paths of demand, as (rows, scenarios, periods)."""


@dataclass(frozen=True)
class Ledger:
    """What happened in each row under one way of ordering."""

    holding: Floats
    shortage: Floats
    demand: Floats
    served: Floats
    left: Floats
    parameters: Floats
    """Those of `Simulation.solver`, with the stock that the row started from."""

    @property
    def costs(self) -> Floats:
        return self.holding + self.shortage


class Stockroom:
    """The stock of some rows, as (..., on hand and then each delivery). It has a place for the
    order of the longest lead time, and one more, which is empty until an order is made."""

    def __init__(self, problem: Replenishment, instances: Instances, slots: int = 0) -> None:
        given = dict(zip(problem.parameter_list(), instances.parameters.T, strict=True))
        self.lead, self.review = (given[n].astype(int) for n in ("lead_time", "review_period"))
        self.rates = given["holding_cost"], given["shortage_cost"]
        slots = max(int(self.lead.max()), len(problem.in_transit), slots)
        wider = problem.model_copy(update={"in_transit": [0.0] * slots})
        self.solver = Solver(wider, wider.compile())
        names = list(wider.parameter_list())
        self.parameters = np.column_stack([given.get(n, np.zeros(len(instances))) for n in names])
        self.columns = [names.index(name) for name in ("on_hand", *map(due, range(slots)))]
        self.tied = [names.index(name) for name, p in problem.tied_parameters().items() if p.stock]
        self._groups, self._backorders = instances.groups, problem.backorders

    @property
    def given(self) -> Floats:
        """The stock that the rows themselves state."""
        return np.pad(self.parameters[:, self.columns], ((0, 0), (0, 1)))

    def up_to(self, levels: Floats, rows: Ints, steps: int) -> Floats:
        """If the whole level is sure to be wanted on arrival, and nothing before, then the best
        order is the level less what is on hand and in transit. These are the paths that say so."""
        return np.asarray(levels[:, None] * (np.arange(steps) == self.lead[rows, None]))[:, None]

    def orders(self, paths: Floats, stock: Floats, rows: Ints) -> Floats:
        """(sources, rows), from each source's paths and stock, in one solve."""
        parameters = np.tile(self.parameters[rows], (len(paths), 1, 1))
        parameters[:, :, self.columns] = stock[:, :, :-1]
        instances = Instances(parameters.reshape(-1, parameters.shape[2]))
        if self._groups is not None:
            apart = self._groups[rows] * len(paths) + np.arange(len(paths))[:, None]
            instances = replace(instances, groups=apart.ravel())
        scenarios = Scenarios.equally_likely(paths.reshape(-1, *paths.shape[2:]))
        solved = self.solver.solve(scenarios, instances)
        return self.solver.amounts(solved.decisions, instances).reshape(len(paths), -1)

    def after(self, stock: Floats, demand: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """A period later: the stock, and the units that were served, left and short."""
        available = stock[:, :, 0] + stock[:, :, 1]
        net = available - demand
        left, short = np.maximum(net, 0), np.maximum(-net, 0)
        later = np.dstack([net if self._backorders else left, stock[:, :, 2:], np.zeros_like(net)])
        return later, np.clip(available, 0, demand), left, short


def baseline_demand(lines: Floats) -> Floats:
    """The recent seasonal mean of each row's periods, from (rows, periods, features)."""
    return np.asarray(np.maximum(lines[:, :, BASELINE] * lines[:, :, SCALE], 0))


def order_up_to_levels(
    expected: Floats, periods: Ints | Floats, cover: float, whole: bool
) -> Floats:
    """`periods` are those that each row's order must cover."""
    levels = cover * (expected * (np.arange(expected.shape[1]) < periods[:, None])).sum(axis=1)
    return np.asarray(np.round(levels) if whole else levels)


class Simulation:
    """A series starts from the stock in its first row, if that has some. Otherwise it starts with
    its expected demand on hand and in each delivery, and those first periods do not count."""

    def __init__(self, problem: Replenishment, rows: SeriesRows) -> None:
        assert rows.instances is not None
        self._rows, self._room = rows, Stockroom(problem, rows.instances)
        self.solver, self._lead = self._room.solver, self._room.lead
        self._expected, self._whole = baseline_demand(rows.lines), problem.integer
        _, self._first, self._series = np.unique(
            rows.series[:, 0], return_index=True, return_inverse=True
        )
        self._stock_is_known = bool(self._room.parameters[self._first][:, self._room.tied].any())
        age = rows.periods - rows.periods[self._first][self._series]
        known, settled = ~np.isnan(rows.outcomes[:, 0]), self._stock_is_known | (age >= self._lead)
        self.counted: Bools = known & settled if (known & settled).sum() > 1 else known

    def paths(self) -> Floats:
        """The demand from each row's period on. Where it lacks, the baseline's forecast."""
        rows, steps = self._rows, np.arange(self._expected.shape[1])
        columns = rows.periods - rows.periods.min()
        demand = np.full((len(self._first), columns.max() + len(steps)), np.nan)
        demand[self._series, columns] = rows.outcomes[:, 0]
        paths = demand[self._series[:, None], columns[:, None] + steps]
        return np.where(np.isnan(paths), self._expected, paths)

    def source(self, policy: FittedPolicy, features: Floats) -> Source:
        return lambda rows: policy.scenarios(features[rows]).values

    def order_up_to(self, cover: float) -> Source:
        room, steps = self._room, self._expected.shape[1]
        levels = order_up_to_levels(self._expected, room.lead + room.review, cover, self._whole)
        return lambda rows: room.up_to(levels[rows], rows, steps)

    def best_order_up_to(self) -> tuple[float, Ledger]:
        ledgers = self.play([self.order_up_to(cover) for cover in COVERS])
        best = int(np.argmin([each.costs[self.counted].sum() for each in ledgers]))
        return float(COVERS[best]), ledgers[best]

    def play(self, sources: Sequence[Source], given: Floats | None = None) -> list[Ledger]:
        """The sources play side by side, each with stock of its own, in one solve for a period.

        With no sources, the `given` orders of each row are played.
        """
        room, count = self._room, max(len(sources), 1)
        stock = np.tile(self._starting_stock(), (count, 1, 1))
        parameters = np.tile(room.parameters, (count, 1, 1))
        served, left, short = np.zeros((3, count, len(self._rows)))
        demand = np.nan_to_num(self._rows.outcomes[:, 0])
        for rows, ordering, paths in self._periods(sources):
            own = stock[:, self._series[rows]]
            parameters[:, rows[:, None], room.columns] = own[:, :, :-1]
            if given is not None:
                own[:, np.arange(len(rows)), 1 + room.lead[rows]] += given[rows]
            elif ordering.any():
                orders = room.orders(paths, own[:, ordering], rows[ordering])
                own[:, np.flatnonzero(ordering), 1 + room.lead[rows[ordering]]] += orders
            stock[:, self._series[rows]], *units = room.after(own, demand[rows])
            served[:, rows], left[:, rows], short[:, rows] = units
        holding, shortage = room.rates[0] * left, room.rates[1] * short
        return [
            Ledger(holding[at], shortage[at], demand, served[at], left[at], parameters[at])
            for at in range(count)
        ]

    def _starting_stock(self) -> Floats:
        start = self._room.given[self._first]
        if self._stock_is_known:
            return np.asarray(start)
        usual = self._expected[self._first].mean(axis=1, keepdims=True)
        start = usual * (np.arange(start.shape[1]) <= self._lead[self._first, None])
        return np.asarray(np.round(start) if self._whole else start)

    def _periods(self, sources: Sequence[Source]) -> Iterator[tuple[Ints, Bools, Floats]]:
        """Each period's rows, which of them order, and their paths from each source."""
        periods = self._rows.periods
        ordering = (periods - periods.min()) % self._room.review == 0
        starts = np.append(np.unique(periods, return_index=True)[1], len(periods))
        paths, ready, used = np.empty((len(sources), 0, 0, 0)), 0, 0
        for start, stop in pairwise(starts):
            if stop > ready:  # Policies are much faster on many rows at once.
                ready = starts[min(np.searchsorted(starts, start + ROWS_AT_ONCE), len(starts) - 1)]
                coming, used = start + np.flatnonzero(ordering[start:ready]), 0
                paths = np.array([source(coming) for source in sources]) if len(coming) else paths
            own = ordering[start:stop]
            yield np.arange(start, stop), own, paths[:, used : (used := used + int(own.sum()))]
