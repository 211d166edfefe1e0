"""Where training plays stock: on held-out periods, or on simulated ones if those are few."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from pts_engine.deciding.routing import Routing
from pts_engine.evaluation.ledger import Ledger, StockEntries
from pts_engine.evaluation.simulation import WithStock, counted_rows
from pts_engine.inventory.curves import LIMITS
from pts_engine.inventory.system import NEVER
from pts_engine.policies.series.paths import Tabulated
from pts_engine.rows import Rows
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints, number_rows, places_by_value, sums_by_group
from pts_engine.support.parallel import Runner, seed_for

FEWEST_CYCLES, SIMULATED_CYCLES = 3, 8
"""With fewer orders after the first has come, a way wins by where its last lot happens to end."""
SIMULATED_PERIODS = 60, 400
"""The fewest and the most, after the first order has come."""
SIMULATED_ROWS = 8000
ROWS_AT_ONCE = 32
"""A row's paths may hold a year of days, for each policy."""


class Arena:
    """Costs are added up by stretch: one series over one block of periods. An order's cost falls
    in later periods than its own, so single rows would not do."""

    def __init__(
        self, solver: Solver, source: Rows, blocks: int, made_up: Rows | None = None
    ) -> None:
        """`source` are held-out rows. The numbers of `made_up` ones are places in those."""
        self.source, self.simulated, self._solver = source, made_up is not None, solver
        self.rows = rows = source if made_up is None else made_up
        assert rows.series is not None and rows.periods is not None  # noqa: PT018
        self.places = rows.numbers if self.simulated else np.arange(len(rows))
        simulation = WithStock(solver, rows)
        self.warming_up, self._before_arrival = simulation.warming_up, simulation.before_arrival
        self.counted = counted_rows(rows, self.warming_up)
        periods = np.unique(rows.periods[self.counted])
        self.blocks = min(blocks, len(periods))
        block = np.searchsorted(periods[1:], rows.periods, "right") * self.blocks // len(periods)
        self.first, self.stretches = number_rows(np.column_stack([block, rows.series[:, 0]]))
        self.folds = block[self.first]
        self.settled = self.counted & ((block > 0) | (self.blocks < 3))
        """Slow movers start with nothing, which holds the first block's fill rate down."""

    @property
    def judges_orders(self) -> bool:
        """Whether any order arrives in time to be felt."""
        return bool((self.counted & ~self._before_arrival).any())

    @property
    def long_enough(self) -> bool:
        """For the median series."""
        system, rows = self.rows.system, self.rows
        assert system is not None and rows.series is not None  # noqa: PT018
        series = np.unique(rows.series[:, 0], return_inverse=True)[1]
        felt = np.bincount(series, ~self._before_arrival / system.cycle(rows.rates))
        return bool(np.median(felt) >= FEWEST_CYCLES)

    def simulating(self, forecast: Routing, blocks: int, seed: int) -> Self:
        """Some series repeat their last season, with demand drawn from its forecasts."""
        source, system = self.source, self.source.system
        assert system is not None and source.series is not None  # noqa: PT018
        cycles = np.clip(
            SIMULATED_CYCLES * np.median(system.cycle(source.rates)), *SIMULATED_PERIODS
        )
        length = int(2 * np.median(system.protection_interval) + cycles)
        random = np.random.default_rng(seed_for(seed, "simulated"))
        lives = places_by_value(source.series[:, 0])
        lasts = np.array([each[-1] for each in lives])
        picked, copies = _picked(source, lasts, max(SIMULATED_ROWS // length, blocks), random)
        seasons = [lives[at][-system.season[0] :] for at in picked]
        places = np.column_stack([np.resize(each, length) for each in seasons]).ravel()
        periods, series = np.indices((length, len(picked))).reshape(2, -1)
        used, inverse = np.unique(places, return_inverse=True)
        demand = self._solver.projected(forecast.take(used).scenarios()).values[:, :, 0]
        firsts = replace(
            source, features=source.features[:, :1], scales=np.asarray(source.scales)[:, :1]
        )
        rows = replace(
            firsts.take(places),
            numbers=places, periods=periods, series=series[:, None], states_stock=False,
            outcomes=demand[inverse, random.integers(demand.shape[1], size=len(places)), None],
        )  # fmt: skip
        assert rows.instances is not None
        weekday = (system.weekday[places[series]] + periods) % 7
        instances = rows.instances.with_extras({"weekday": weekday, "ends": 0 * weekday + NEVER})
        if source.groups is not None:
            together = np.column_stack(
                [periods, copies[series], source.groups[lasts[picked]][series]]
            )
            first, groups = number_rows(together)
            shares = _shares(source, lasts[picked], copies)[series]
            limits = {n: each * shares for n, each in rows.values.items() if n in LIMITS}
            instances = replace(
                instances, groups=groups, group_names=[""] * len(first)
            ).with_extras(limits)
        return type(self)(self._solver, source, blocks, replace(rows, instances=instances))

    def play(
        self, players: Mapping[str, Routing], price: Floats | None, run: Runner
    ) -> dict[str, Ledger]:
        """The players are for the source. A shortage costs them all each source row's `price`."""
        rows = (
            self.rows if price is None else self.rows.with_extras(shortage_cost=price[self.places])
        )
        if self.simulated:
            tables: dict[int, list[Tabulated]] = {}
            players = {name: self._made_up(each, tables) for name, each in players.items()}
        return WithStock(self._solver, rows).ledgers(players, None, run)

    def costs(self, ledgers: Sequence[Ledger]) -> Floats:
        """(stretches, ledgers). A gap in the display counts here, though it costs no money."""
        scores = [each.costs + StockEntries.of(each).display_cost for each in ledgers]
        by_row = np.column_stack(scores) * self.counted[:, None]
        return sums_by_group(by_row, self.stretches, len(self.first))

    def errors(self, players: Sequence[Routing]) -> Floats:
        """(stretches, players): how far each row's paths miss its total demand, as far as these
        periods show that. It is the pinball loss over all quantiles."""
        rows = self.rows
        assert rows.series is not None and rows.periods is not None  # noqa: PT018
        series, periods = (
            np.unique(rows.series[:, 0], return_inverse=True)[1],
            rows.periods - rows.periods[0],
        )
        demand = np.full((series.max() + 1, periods[-1] + rows.steps), np.nan)
        demand[series, periods] = rows.outcomes[:, 0]
        came, losses = demand[series[:, None], periods[:, None] + np.arange(rows.steps)], []
        for some in np.array_split(np.arange(len(rows)), len(rows) // ROWS_AT_ONCE + 1):
            paths = np.array([each.take(some).scenarios().values for each in players])
            misses = np.sort(np.nansum(paths - came[some, None], axis=3))
            levels = (np.arange(misses.shape[2]) + 0.5) / misses.shape[2]
            losses.append((misses * ((misses > 0) - levels)).mean(axis=2).T)
        return sums_by_group(np.concatenate(losses), self.stretches, len(self.first))

    def _made_up(self, player: Routing, tables: dict[int, list[Tabulated]]) -> Routing:
        used, inverse = np.unique(self.places, return_inverse=True)
        if id(player.policies) not in tables:
            tables[id(player.policies)] = [Tabulated(player.take(used).scenarios().values)]
        assert player.rows.instances is not None
        extras = player.rows.instances.take(self.places).extras
        extras = {name: each for name, each in extras.items() if name not in ("weekday", "ends")}
        rows = replace(self.rows.with_extras(**extras), numbers=inverse)
        return Routing(tables[id(player.policies)], 0 * inverse, rows)


def _picked(
    source: Rows, lasts: Ints, count: int, random: np.random.Generator
) -> tuple[Ints, Ints]:
    """About so many of the series that have these last rows, in whole purchase orders; and how
    often each was picked before."""
    assert source.instances is not None and source.periods is not None  # noqa: PT018
    ongoing = np.flatnonzero(
        (source.periods[lasts] == source.periods[-1]) | (source.groups is None)
    )
    orders: Ints = ongoing
    if source.problem.purchasing_keys is not None:
        orders = source.instances.within("supplier")[lasts[ongoing]]
    units = places_by_value(orders)
    shuffled = [units[at] for at in random.permutation(len(units))]
    ends = np.cumsum([len(each) for each in shuffled])
    rounds, rest = divmod(count - 1, len(ongoing))
    count = rounds * len(ongoing) + int(ends[np.searchsorted(ends, rest + 1)])
    return np.resize(ongoing[np.concatenate(shuffled)], count), np.arange(count) // len(ongoing)


def _shares(source: Rows, picked: Ints, copies: Ints) -> Floats:
    """For each picked row: what part of the demand that shares its limits is picked with it."""
    assert source.instances is not None
    sharing, rates = source.instances.within("sharing"), source.rates + 1e-9
    together = number_rows(np.column_stack([copies, sharing[picked]]))[1]
    whole = np.bincount(sharing, rates)[sharing[picked]]
    return np.asarray(np.bincount(together, rates[picked])[together] / whole)
