"""Plays the periods of a replenishment problem through, with stock carried over."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pts_engine.evaluation.report import StockFigures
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

    def figures(self, rows: Bools) -> StockFigures:
        demand = self.demand[rows].sum()
        return StockFigures(
            holding_cost=self.holding[rows].mean(),
            shortage_cost=self.shortage[rows].mean(),
            fill_rate=self.served[rows].sum() / demand if demand else 1,
            mean_stock=self.left[rows].mean(),
        )


class Simulation:
    """A series starts from the stock in its first row, if that has some. Otherwise it starts with
    its expected demand on hand and in each delivery, and those first periods do not count."""

    def __init__(self, problem: Replenishment, rows: SeriesRows) -> None:
        assert rows.instances is not None
        self._rows, self._backorders = rows, problem.backorders
        given = dict(zip(problem.parameter_list(), rows.instances.parameters.T, strict=True))
        self._lead, self._review = (given[n].astype(int) for n in ("lead_time", "review_period"))
        slots = max(int(self._lead.max()), len(problem.in_transit))
        wider = problem.model_copy(update={"in_transit": [0.0] * slots})
        self.solver = Solver(wider, wider.compile())
        names = list(wider.parameter_list())
        self._given = np.column_stack([given.get(name, np.zeros(len(rows))) for name in names])
        self._stock = [names.index(name) for name in ("on_hand", *map(due, range(slots)))]
        self._rates = given["holding_cost"], given["shortage_cost"]
        self._expected = np.maximum(rows.lines[:, :, BASELINE] * rows.lines[:, :, SCALE], 0)
        self._whole = problem.integer

        _, self._first, self._series = np.unique(
            rows.series[:, 0], return_index=True, return_inverse=True
        )
        tied = [names.index(name) for name, p in problem.tied_parameters().items() if p.stock]
        self._stock_is_known = bool(self._given[self._first][:, tied].any())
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
        """If the whole level is sure to be wanted on arrival, and nothing before, then the best
        order is the level less what is on hand and in transit."""
        steps = np.arange(self._expected.shape[1])
        level = cover * (self._expected * (steps < (self._lead + self._review)[:, None])).sum(
            axis=1
        )
        level = np.round(level) if self._whole else level
        return lambda rows: (level[rows, None] * (steps == self._lead[rows, None]))[:, None]

    def best_order_up_to(self) -> tuple[float, Ledger]:
        ledgers = self.play([self.order_up_to(cover) for cover in COVERS])
        best = int(np.argmin([each.costs[self.counted].sum() for each in ledgers]))
        return float(COVERS[best]), ledgers[best]

    def play(self, sources: Sequence[Source]) -> list[Ledger]:
        """The sources play side by side, each with stock of its own, in one solve for a period."""
        count, size = len(sources), len(self._rows)
        stock = np.tile(self._starting_stock(), (count, 1, 1))
        parameters = np.tile(self._given, (count, 1, 1))
        left, short, served = np.zeros((3, count, size))
        demand = np.nan_to_num(self._rows.outcomes[:, 0])
        for rows, ordering, paths in self._periods(sources):
            own = stock[:, self._series[rows]]
            parameters[:, rows[:, None], self._stock] = own[:, :, :-1]
            if ordering.any():
                orders = self._decide(paths, parameters[:, rows[ordering]], rows[ordering])
                own[:, np.flatnonzero(ordering), 1 + self._lead[rows[ordering]]] += orders
            available = own[:, :, 0] + own[:, :, 1]
            net = available - demand[rows]
            served[:, rows] = np.clip(available, 0, demand[rows])
            left[:, rows], short[:, rows] = np.maximum(net, 0), np.maximum(-net, 0)
            on_hand = net if self._backorders else left[:, rows]
            stock[:, self._series[rows]] = np.dstack([on_hand, own[:, :, 2:], np.zeros_like(net)])
        holding, shortage = self._rates[0] * left, self._rates[1] * short
        return [
            Ledger(holding[at], shortage[at], demand, served[at], left[at], parameters[at])
            for at in range(count)
        ]

    def _starting_stock(self) -> Floats:
        """(series, on hand and then each delivery), with room for an order of the longest lead."""
        start = self._given[self._first][:, self._stock]
        if not self._stock_is_known:
            usual = self._expected[self._first].mean(axis=1, keepdims=True)
            start = usual * (np.arange(len(self._stock)) <= self._lead[self._first, None])
            start = np.round(start) if self._whole else start
        return np.column_stack([start, np.zeros(len(start))])

    def _periods(self, sources: Sequence[Source]) -> Iterator[tuple[Ints, Bools, Floats]]:
        """Each period's rows, which of them order, and their paths from each source."""
        periods = self._rows.periods
        ordering = (periods - periods.min()) % self._review == 0
        starts = np.append(np.unique(periods, return_index=True)[1], len(periods))
        paths, ready, used = np.empty((len(sources), 0, 0, 0)), 0, 0
        for start, stop in pairwise(starts):
            if stop > ready:  # Policies are much faster on many rows at once.
                ready = starts[min(np.searchsorted(starts, start + ROWS_AT_ONCE), len(starts) - 1)]
                coming, used = start + np.flatnonzero(ordering[start:ready]), 0
                paths = np.array([source(coming) for source in sources]) if len(coming) else paths
            own = ordering[start:stop]
            yield np.arange(start, stop), own, paths[:, used : (used := used + int(own.sum()))]

    def _decide(self, paths: Floats, parameters: Floats, rows: Ints) -> Floats:
        assert self._rows.instances is not None
        instances = Instances(parameters.reshape(-1, parameters.shape[2]))
        if (groups := self._rows.instances.groups) is not None:
            apart = groups[rows] * len(paths) + np.arange(len(paths))[:, None]
            instances = replace(instances, groups=apart.ravel())
        scenarios = Scenarios.equally_likely(paths.reshape(-1, *paths.shape[2:]))
        solved = self.solver.solve(scenarios, instances)
        return self.solver.amounts(solved.decisions, instances).reshape(len(paths), -1)
