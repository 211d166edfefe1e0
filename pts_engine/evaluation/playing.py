"""Plays the periods of some series through, with stock carried over."""

from collections.abc import Iterator, Sequence

import numpy as np

from pts_engine.deciding.routing import Routing
from pts_engine.evaluation.ledger import Ledger, StockEntries
from pts_engine.inventory.periods import Pipeline, Stock, Turn, play
from pts_engine.inventory.schedule import order_periods
from pts_engine.inventory.system import System, opening_expiry
from pts_engine.policies.series.order_up_to import baseline_demand
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances
from pts_engine.rows import Rows
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Bools, Floats, Ints, padded, runs, sums_by_group
from pts_engine.support.hashing import uniform

ROWS_AT_ONCE = 512
"""Policies are much faster on many rows, so they forecast for several periods together."""
_LATENESS = 7
"""Keeps the draws of lead times apart from others that are hashed from a series and a period."""


class Game:
    """Rows of series, by period. A series starts from the stock in its first row, if the table
    states it. Otherwise it starts with its expected demand on hand and in each delivery, and the
    periods until its first order arrives are a warm-up."""

    def __init__(self, rows: Rows, system: System) -> None:
        assert rows.series is not None and rows.periods is not None  # noqa: PT018
        self._system, self._turns, self._demand = system, runs(rows.periods), rows.outcomes[:, 0]
        _, self._first, self._series = np.unique(
            rows.series[:, 0], return_index=True, return_inverse=True
        )
        due = order_periods(self._series, rows.periods, system.review_period)
        self._ordering = due & system.orders_now
        # All players meet the same delays.
        self._arrivals = system.arrival(uniform(_LATENESS, self._series, rows.periods))
        self._varies = system.varies
        self._opening = self._opening_stock(rows)
        self._problem, self._instances = rows.problem, rows.instances
        age = rows.periods - rows.periods[self._first][self._series]
        self.before_arrival: Bools = age < system.first_arrival[self._first][self._series]
        self.warming_up = self.before_arrival & (not rows.states_stock)

    def ledgers(
        self, solver: Solver, players: Sequence[Routing], given: Floats | None = None
    ) -> list[Ledger]:
        """Each player has stock of its own, and its rows say how it orders. With no players, each
        row's `given` order is played."""
        assert self._instances is not None
        system, units, ledgers = self._system, self._play(solver, players, given), []
        ordering = order_costs(self._problem, self._instances, units[4]).T
        for (served, left, short, waste, orders), charges in zip(
            units.transpose(2, 0, 1), ordering, strict=True
        ):
            lines = 1.0 * (orders > 0)
            entries = StockEntries(
                system.holding_cost * left,
                system.shortage_cost * short,
                self._on_known_rows(waste * system.waste_cost),
                self._on_known_rows(charges),
                self._on_known_rows(waste),
                self._on_known_rows(lines),
                value=system.unit_cost * left,
                display_cost=system.shortage_cost * np.maximum(system.min_display - left, 0),
            )
            service = np.column_stack([np.nan_to_num(self._demand), served, left])
            ledgers.append(Ledger(entries.costs, entries.costs, service, np.column_stack(entries)))
        return ledgers

    def _play(self, solver: Solver, players: Sequence[Routing], given: Floats | None) -> Floats:
        """The units served, left, short, expired and ordered, as (5, rows, players)."""
        count, series = max(len(players), 1), self._series
        units, forecasts = np.zeros((5, len(series), count)), self._forecasts(players)
        pipeline = Pipeline(len(self._first), count)

        def order(turn: int, stock: Stock) -> Stock:
            rows = self._turns[turn]
            if len(starting := series[rows[self._first[series[rows]] == rows]]):
                stock = stock.counted(starting, self._opening.take(starting))
            if given is not None:
                units[4, rows] = given[rows]
            elif (paths := next(forecasts)).size:
                rows = rows[self._ordering[rows]]
                instances = [each.rows.instances.take(rows) for each in players]  # type: ignore[union-attr]
                seen = stock.take(series[rows]), pipeline.placed[series[rows]]
                instances = self._beside_idle(instances, self._turns[turn], stock, pipeline)
                units[4, rows] = best_orders(solver, instances, *seen, paths)
            placed = self._varies[rows], series[rows], units[4, rows], self._arrivals[rows]
            return pipeline.deliver(pipeline.receive(stock, *placed))

        empty = Stock(*np.zeros((2, len(self._first), count, 0)))
        movements = play(empty, self._each_turn(), order)
        for rows, moved in zip(self._turns, movements, strict=True):
            found = moved.served, moved.left, moved.short, moved.waste
            units[:4, rows] = [each[series[rows]] for each in found]
        return units

    def _beside_idle(
        self, instances: list[Instances], rows: Ints, stock: Stock, pipeline: Pipeline
    ) -> list[Instances]:
        """Series that do not order in a period still take up a capacity that they share."""
        assert self._instances is not None
        ordering, series = self._ordering[rows], self._series[rows]
        if ordering.all() or "capacity" not in self._problem.parameter_list():
            return instances
        values = (present := self._instances.take(rows)).values(self._problem.parameter_list())
        held = np.maximum(stock.counts[series], 0).sum(axis=2) + pipeline.placed[series].sum(axis=2)
        sharing = present.within("sharing")
        taken = sums_by_group(held * (values["storage"] * ~ordering)[:, None], sharing, len(rows))
        rooms = np.maximum(values["capacity"][:, None] - taken[sharing], 0)[ordering]
        return [
            each.with_extras({"capacity": room})
            for each, room in zip(instances, rooms.T, strict=True)
        ]

    def _each_turn(self) -> Iterator[Turn]:
        """Demand that is not known takes no stock."""
        system, latest = self._system, self._first.copy()
        for rows in self._turns:
            demand, latest[self._series[rows]] = np.zeros(len(latest)), rows
            demand[self._series[rows]] = np.nan_to_num(self._demand[rows])
            yield Turn(
                demand,
                system.shelf_life[latest],
                system.newest_first[latest],
                system.backorders[latest],
                system.ends[latest] <= 0,
            )

    def _on_known_rows(self, amounts: Floats) -> Floats:
        """Only rows with an outcome count. Goods also expire on a closed day, so what happens on
        one goes to its series' next row that counts."""
        if not (unknown := np.isnan(self._demand)).any():
            return amounts
        ranked = np.argsort(self._series, kind="stable")
        places = np.where(unknown[ranked], len(ranked) - 1, np.arange(len(ranked)))
        following = ranked[np.minimum.accumulate(places[::-1])[::-1]]
        return np.bincount(following, amounts[ranked], len(ranked)).astype(np.float64)

    def _opening_stock(self, rows: Rows) -> Stock:
        system = self._system.take(self._first)
        if not rows.states_stock:
            first, arrival = rows.take(self._first), system.first_arrival[:, None]
            covered = np.arange(first.steps) < system.protection_interval[:, None]
            usual = baseline_demand(first).mean(axis=1, keepdims=True, where=covered)
            usual = np.round(usual) if rows.problem.whole_units else usual
            counts = usual * (np.arange(arrival.max() + 1) <= arrival)
            system = system._replace(
                counts=counts, expiring=opening_expiry(counts[:, 0], system.shelf_life)
            )
        return Stock.of(system, 1)

    def _forecasts(self, players: Sequence[Routing]) -> Iterator[Floats]:
        """For each period: (players, rows that order, scenarios, periods) of demand."""
        names = [(id(each.policies), each.chosen.tobytes()) for each in players]
        distinct = dict(zip(names, players, strict=True))
        places = [list(distinct).index(name) for name in names]
        ordering = [rows[self._ordering[rows]] for rows in self._turns]
        sizes = np.array([len(rows) for rows in ordering])
        for turns in runs((sizes.cumsum() - sizes) // ROWS_AT_ONCE):
            paths, rows = np.empty((len(distinct), 0)), np.concatenate([ordering[t] for t in turns])
            if len(rows):
                paths = np.array([each.take(rows).scenarios().values for each in distinct.values()])
            yield from (
                each[places] for each in np.split(paths, sizes[turns].cumsum()[:-1], axis=1)
            )


def order_costs(problem: BaseProblem, instances: Instances, orders: Floats) -> Floats:
    """What placing (rows, lanes) of orders costs, with each line's share of its purchase order."""
    values = instances.values(problem.parameter_list())
    costs = np.reshape(values.get("order_cost", 0.0), (-1, 1)) * (orders > 0)
    if terms := problem.purchase_terms(values):
        costs += terms.charges(instances.within("supplier"), orders)
    return np.asarray(costs)


def best_orders(
    solver: Solver, instances: Sequence[Instances], stock: Stock, placed: Floats, paths: Floats
) -> Floats:
    """(rows, players), in one solve. Each player has its instances, its lane of the stock and of
    what is `placed`, and its equally likely demand in (players, rows, scenarios, periods)."""
    state = {"stock": padded(stock.counts, 1), "expiring": stock.expiring, "placed": placed}
    every = Instances.joined(instances).with_extras(
        {name: np.concatenate(each.swapaxes(0, 1)) for name, each in state.items()}
    )
    solved = solver.solve(Scenarios.equally_likely(paths.reshape(-1, *paths.shape[2:])), every)
    return solver.amounts(solved.decisions, every).reshape(len(paths), -1).T
