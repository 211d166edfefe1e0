"""Plays the periods of some series through, with stock carried over."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pts_engine.deciding.routing import Routing
from pts_engine.evaluation.ledger import Ledger
from pts_engine.inventory.schedule import order_periods
from pts_engine.inventory.stock import Stock, play
from pts_engine.inventory.system import System
from pts_engine.policies.series.order_up_to import baseline_demand
from pts_engine.problems.parameters import Instances
from pts_engine.rows import Rows
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints, runs

ROWS_AT_ONCE = 512
"""Policies are much faster on many rows, so they forecast for several periods together."""


class Game:
    """Rows of series, by period. A series starts from the stock in its first row, if the table
    states it. Otherwise it starts with its expected demand on hand and in each delivery, and the
    periods until its first order arrives are a warm-up."""

    def __init__(self, solver: Solver, rows: Rows, system: System) -> None:
        assert rows.series is not None and rows.periods is not None  # noqa: PT018
        self._solver, self._rows, self._system = solver, rows, system
        self._periods, self._turns = rows.periods, runs(rows.periods)
        _, self._first, self._series = np.unique(
            rows.series[:, 0], return_index=True, return_inverse=True
        )
        self._ordering = order_periods(self._series, rows.periods, system.review_period)
        age = rows.periods - rows.periods[self._first][self._series]
        self.warming_up = (age < system.lead_time) & (not rows.states_stock)

    def ledgers(self, players: Sequence[Routing], given: Floats | None = None) -> list[Ledger]:
        """Each player has stock of its own. With no players, each row's `given` order is played."""
        (served, left, short), _ = self._play(players, given)
        holding, shortage = self._system.costs(left, short)
        costs, demand = holding + shortage, np.nan_to_num(self._rows.outcomes[:, 0])
        return [
            Ledger(cost, cost, np.column_stack([demand, *units]), held)
            for cost, held, *units in zip(costs.T, holding.T, served.T, left.T, strict=True)
        ]

    def rows_after(self, player: Routing) -> Rows:
        """The rows, each on its own: with the stock that the player brought to it, and the demand
        along its path. Where that is not known, the baseline's forecast stands in."""
        rows, expected = self._rows, baseline_demand(self._rows)
        assert rows.instances is not None
        columns = (self._periods - self._periods[0])[:, None] + np.arange(rows.steps)
        demand = np.full((len(self._first), columns.max() + 1), np.nan)
        demand[self._series, columns[:, 0]] = rows.outcomes[:, 0]
        paths = demand[self._series[:, None], columns]
        instances = Instances(rows.instances.parameters, stock=self._play([player])[1])
        return replace(
            rows, outcomes=np.where(np.isnan(paths), expected, paths), instances=instances
        )

    def _play(
        self, players: Sequence[Routing], given: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The units served, left and short, as (3, rows, players); and the first player's stock at
        the start of each row."""
        count, series, lead_time = max(len(players), 1), self._series, self._system.lead_time
        opening, forecasts = self._opening_stock(), self._forecasts(players)
        units, found = np.zeros((3, len(series), count)), np.zeros((len(series), opening.shape[1]))

        def order(turn: int, stock: Stock) -> Stock:
            rows = self._turns[turn]
            if len(starting := series[rows[self._first[series[rows]] == rows]]):
                stock = stock.counted(starting, opening[starting, None])
            counts = stock.counts(opening.shape[1])
            found[rows] = counts[series[rows], 0]
            if given is not None:
                return stock.ordered(series[rows], given[rows], lead_time[rows])
            rows, paths = rows[self._ordering[rows]], next(forecasts)
            if not len(rows):
                return stock
            assert self._rows.instances is not None
            instances = self._rows.instances.take(rows)
            amounts = best_orders(self._solver, instances, counts[series[rows]], paths)
            return stock.ordered(series[rows], amounts, lead_time[rows])

        empty = Stock.of(np.zeros((len(opening), count, 1)))
        movements = play(empty, map(self._demand, self._turns), self._system.backorders, order)
        for rows, moved in zip(self._turns, movements, strict=True):
            units[:, rows] = [
                each[series[rows]] for each in (moved.served, moved.left, moved.short)
            ]
        return units, found

    def _demand(self, rows: Ints) -> Floats:
        """Of every series, in the period of these rows. What is not known takes no stock."""
        demand = np.zeros((len(self._first), 1))
        demand[self._series[rows]] = np.nan_to_num(self._rows.outcomes[rows])
        return demand

    def _opening_stock(self) -> Floats:
        """By series, with a place for the order of the longest lead time."""
        system = self._system
        stated = system.stock.counts(int(system.lead_time.max()) + 2)[self._first, 0]
        if self._rows.states_stock:
            return np.asarray(stated)
        first = self._rows.take(self._first)
        covered = np.arange(first.steps) < system.protection_interval[self._first, None]
        usual = baseline_demand(first).mean(axis=1, keepdims=True, where=covered)
        counts = usual * (np.arange(stated.shape[1]) <= system.lead_time[self._first, None])
        return np.asarray(np.round(counts) if system.whole else counts)

    def _forecasts(self, players: Sequence[Routing]) -> Iterator[Floats]:
        """For each period: (players, rows that order, scenarios, periods) of demand."""
        ordering = [rows[self._ordering[rows]] for rows in self._turns]
        sizes = np.array([len(rows) for rows in ordering])
        for turns in runs((sizes.cumsum() - sizes) // ROWS_AT_ONCE):
            paths, rows = np.empty((0, 0)), np.concatenate([ordering[turn] for turn in turns])
            if len(rows):
                paths = np.array([player.take(rows).scenarios().values for player in players])
            yield from np.split(paths, sizes[turns].cumsum()[:-1], axis=1)


def best_orders(solver: Solver, instances: Instances, counts: Floats, paths: Floats) -> Floats:
    """(rows, players), in one solve. `counts` has their stock as (rows, players, on hand and each
    delivery), and `paths` their equally likely demand as (players, rows, scenarios, periods)."""
    players, groups = len(paths), instances.groups
    every = Instances(
        np.tile(instances.parameters, (players, 1)),
        None if groups is None else (groups * players + np.arange(players)[:, None]).ravel(),
        stock=counts.swapaxes(0, 1).reshape(-1, counts.shape[2]),
    )
    solved = solver.solve(Scenarios.equally_likely(paths.reshape(-1, *paths.shape[2:])), every)
    return solver.amounts(solved.decisions, every).reshape(players, -1).T
