"""Plays a model's own ordering through futures that are drawn from its forecasts.

The model decides in every period of a few played futures, which takes nearly all the time. A later
order changes nothing within the lead time. So each played future branches at every period into
many, for that long, and stock, waste and shortage are read from the ends of those branches.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pts_engine.deciding.decider import Decider
from pts_engine.deciding.outlook import LEVELS
from pts_engine.evaluation.playing import best_orders, order_costs
from pts_engine.features.reader import Request
from pts_engine.inventory.paths import along
from pts_engine.inventory.periods import Pipeline, Stock, Turn, play
from pts_engine.inventory.system import NEVER, System
from pts_engine.inventory.ways import BY_RULE
from pts_engine.problems.parameters import Instances
from pts_engine.rows import Rows
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats, Ints, padded, stacked

FUTURES = 128
ROWS_AT_ONCE, POINTS_AT_ONCE = 1024, 16_000
"""They bound the memory."""
DEMAND, ORDERS, SPENDING, STOCK, STOCK_VALUE, WASTE, SHORTAGE = FIGURES = range(7)


class Played(NamedTuple):
    lines: Floats
    """(lines, periods, figures, the fields of `Outlook`)"""
    totals: Floats
    """(periods, figures, futures)"""


class Futures:
    """For lines that are decided together. Their instances ask for paths of `periods` more."""

    def __init__(
        self,
        decider: Decider,
        rows: Rows,
        ready: Callable[[Ints], Request],
        periods: int,
        played: int,
        seed: int,
    ) -> None:
        """`ready` gives some of the rows with their points. So many futures are `played`."""
        system, instances = rows.system, rows.instances
        assert system is not None and instances is not None  # noqa: PT018
        self._decider, self._system, self._instances = decider, system, instances
        self._periods, self._played, self._random = periods, played, np.random.default_rng(seed)
        self._count = FUTURES // played * played
        steps = int(rows.problem.path_lengths(rows.values, decider.fitted.program).max())
        chunks = _chunks(np.arange(len(rows)), steps, POINTS_AT_ONCE)
        found = (self._forecast(ready(each).rows, steps) for each in chunks)
        self._paths, self._levels, self._futures = map(stacked, zip(*found, strict=True))
        by_line = np.zeros((len(rows), periods, len(FIGURES), 4))
        self._result = Played(by_line, np.zeros((periods, len(FIGURES), self._count)))

    def play(self) -> Played:
        """A line stands once for each played future, those of the first future first."""
        lines, played = np.arange(len(self._futures)), self._played
        system = self._system.take(np.tile(lines, played))
        every, rows = Instances.joined([self._instances] * played), np.arange(len(lines) * played)
        pipeline = Pipeline.of(system, self._random.random(system.placed.shape))
        demand = np.concatenate(self._futures[:, :played].swapaxes(0, 1), dtype=np.float64)

        def order(period: int, stock: Stock) -> Stock:
            amounts = self._orders(period, every, stock, pipeline)[:, None]
            charges = order_costs(self._decider.problem, every, amounts)
            spent = amounts * system.unit_cost[:, None] + charges
            self._enter(ORDERS, period, lines, amounts.reshape(played, -1).T)
            self._enter(SPENDING, period, lines, spent.reshape(played, -1).T)
            now = _later(system, period)
            arrivals = now.arrival(self._random.random(len(rows)))
            stock = pipeline.receive(stock, now.varies, rows, amounts, arrivals)
            self._branch(period, now, pipeline.revealed(stock))
            return pipeline.deliver(stock)

        goods = system.shelf_life, system.newest_first, system.backorders
        turns = (Turn(each, *goods, system.ends <= at) for at, each in enumerate(demand.T))
        for period, _ in enumerate(play(Stock.of(system, 1), turns, order)):
            self._enter(DEMAND, period, lines, self._futures[:, :, period])
        return self._result

    def _forecast(self, rows: Rows, steps: int) -> tuple[Any, Floats, Any]:
        """The paths and the futures are in single precision, since they take most of the memory."""
        decider, system = self._decider, rows.system
        assert system is not None and rows.scales is not None  # noqa: PT018
        scenarios = decider.solver.projected(decider.route(rows)[0].scenarios())
        paths: Any = scenarios.values.astype(np.float32)
        levels = np.zeros((len(rows), self._periods, 3))
        if (ordering := decider.fitted.ordering) and BY_RULE in rows.values["way"]:
            for at in range(self._periods):
                later = replace(rows, features=rows.features[:, at:], scales=rows.scales[:, at:])
                weekday = _later(system, at).weekday
                levels[:, at] = ordering.rule.levels(later.with_extras(weekday=weekday))
        futures = _drawn(paths[:, :, : self._periods], self._count, self._random)
        sells = np.arange(self._periods) <= system.ends[:, None, None]
        return padded(paths, steps), levels, futures * sells

    def _orders(self, period: int, every: Instances, stock: Stock, pipeline: Pipeline) -> Floats:
        if period == 0 and "first orders" in every.extras:
            return np.asarray(every.extras["first orders"])
        now, solver = _later(self._system, period), self._decider.solver
        due, terms = (
            now.may_order & (period % now.review_period == 0),
            solver.values(self._instances),
        )
        extras = {
            "weekday": now.weekday,
            "ends": now.ends,
            "rule": self._levels[:, period],
            "max": np.where(due, terms.get("max", np.inf), 0),
        }
        every = every.with_extras(
            {n: np.concatenate([x] * self._played) for n, x in extras.items()}
        )
        # A line that does not order may still take up a capacity that it shares.
        asked = np.flatnonzero(due | (due.any() and "capacity" in terms))
        paths, amounts = self._paths[:, :, period : period - self._periods], np.zeros(len(every))
        for futures in _chunks(np.arange(self._played), len(asked), ROWS_AT_ONCE):
            rows = (futures[:, None] * len(due) + asked).ravel()
            seen = stock.take(rows), pipeline.placed[rows], paths[rows % len(due)][None]
            amounts[rows] = best_orders(solver, [every.take(rows)], *seen)[:, 0]
        return amounts

    def _branch(self, period: int, system: System, stock: Stock) -> None:
        """Enters the period in which this one's order can arrive; and at first, all before."""
        waits = self._system.lead_time
        width = min(int(waits.max()) + 1, self._periods - period)
        offsets = np.arange(width)[:, None]
        entered = (offsets == waits) | ((period == 0) & (offsets < waits))
        system = system._replace(
            counts=stock.counts[:, 0], expiring=stock.expiring[:, 0], placed=system.placed[:, :0]
        )
        for some in _chunks(np.flatnonzero(entered.any(axis=0)), width, ROWS_AT_ONCE):
            found = self._ends_of_branches(system, some, slice(period, period + width))
            for offset in np.flatnonzero(entered[:, some].any(axis=1)).tolist():
                read, at = entered[offset, some], period + offset
                (left, short, waste), lines = found[:, read, offset], some[read]
                self._enter(STOCK, at, lines, left)
                self._enter(STOCK_VALUE, at, lines, left * self._system.unit_cost[lines, None])
                self._enter(WASTE, at, lines, waste)
                self._enter(SHORTAGE, at, lines, np.minimum(short, self._futures[lines, :, at]))

    def _ends_of_branches(self, system: System, lines: Ints, periods: slice) -> Floats:
        """What is left, short and wasted, as (3, lines, periods, futures). Future j branches off
        the played one that is j modulo their number."""
        count, played, width = len(lines), self._played, periods.stop - periods.start
        rows = (lines[:, None] + len(self._futures) * np.arange(played)).ravel()
        demand = self._futures[lines, :, periods].reshape(count, -1, played, width).swapaxes(1, 2)
        moved = along(system.take(rows), demand.reshape(len(rows), -1, width))
        found = np.reshape([moved.left, moved.short, moved.waste], (3, count, played, width, -1))
        return found.transpose(0, 1, 3, 4, 2).reshape(3, count, width, -1)

    def _enter(self, figure: int, period: int, lines: Ints, values: Floats) -> None:
        """`values` has a column for each future, or for each played one."""
        self._result.lines[lines, period, figure] = summarised(values)
        total = values.sum(axis=0, dtype=np.float64)
        self._result.totals[period, figure] += np.resize(total, self._count)


def _chunks(places: Ints, size: int, most: int) -> list[Ints]:
    """Each place has this size, and a chunk about the most."""
    count = min(len(places) * size // most + 1, len(places))
    return np.array_split(places, count) if count and size else []


def _later(system: System, periods: int) -> System:
    ends = np.where(system.ends < NEVER, system.ends - periods, NEVER)
    return system._replace(weekday=(system.weekday + periods) % 7, ends=ends)


def _drawn(paths: Any, count: int, random: np.random.Generator) -> Any:
    """(lines, futures, periods), as likely as the paths but others. An order that met the very
    paths that it was made for would look better than it is."""
    demand = paths.swapaxes(1, 2)
    ties = random.random(demand.shape, np.float32) * 1e-4 * (demand.max(2, keepdims=True) + 1e-9)
    # The ranks of the periods in reverse move together just as they do in order.
    ranks, futures = (demand + ties).argsort(axis=2)[:, ::-1], np.empty_like(demand)
    np.put_along_axis(futures, ranks, np.sort(demand), axis=2)
    # All lines have their high demand in the same paths, so each takes them in an order of its own.
    picked = random.random((len(paths), max(count, paths.shape[1]))).argsort(axis=1)[:, :count]
    return np.take_along_axis(futures.swapaxes(1, 2), picked[:, :, None] % paths.shape[1], axis=1)


def summarised(values: Floats) -> Floats:
    """The fields of `Outlook`, in place of the last axis."""
    futures = Scenarios.equally_likely(values.reshape(-1, values.shape[-1], 1))
    figures = np.column_stack([values.mean(axis=-1).ravel(), futures.quantiles(LEVELS)[:, :, 0]])
    return figures.reshape(*values.shape[:-1], 4)
