"""Plays lost-sales inventory through, asking a model for each period's orders as a user would.

A period runs: order, deliveries, demand, expiry, holding. This shares no code with the engine's own
simulation, so it also checks that one.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from pts_engine import MetaPolicy
from pts_engine.support.arrays import Bools, Floats, Ints

WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
OUTCOME, SUPPLIER = "units", "supplier"


@dataclass(frozen=True)
class PurchaseTerms:
    """The same for every supplier."""

    cost: float
    min_value: float
    by: tuple[str, ...] = (SUPPLIER,)


@dataclass(frozen=True)
class Terms:
    """Named as in a replenishment problem. Orders are whole."""

    lead_time: int | tuple[float, ...]
    """Fixed, or the chances of 0, 1, 2... periods."""
    holding_cost: float
    shortage_cost: float = 0
    fill_rate: float | None = None
    order_cost: float = 0
    order_days: tuple[str, ...] | None = None
    pack_size: int | None = None
    shelf_life: int | None = None
    waste_cost: float = 0
    newest_first: float = 0
    cost: float = 0
    purchase_order: PurchaseTerms | None = None

    @property
    def lead_chances(self) -> Floats:
        lead = self.lead_time
        return np.array([0] * lead + [1] if isinstance(lead, int) else lead, float)

    def may_order(self, dates: pd.DatetimeIndex) -> Bools:
        return np.isin(dates.day_of_week, [WEEK.index(day) for day in self.order_days or WEEK])

    def problem(self) -> dict[str, Any]:
        lead = self.lead_time
        return {name: value for name, value in asdict(self).items() if value} | {
            "kind": "replenishment",
            "outcome": OUTCOME,
            "integer": True,
            "lead_time": lead if isinstance(lead, int) else {"chances": list(lead)},
        }


@dataclass(frozen=True)
class State:
    """What a buyer knows when a period begins, before its deliveries. A row is a series."""

    on_hand: Floats
    """By shelf life left: the first column expires in this period. Goods that keep have one."""
    on_order: Floats
    """By age: the last column was ordered a period ago. With a fixed lead time the first is due."""

    @property
    def position(self) -> Floats:
        return np.asarray(self.on_hand.sum(axis=1) + self.on_order.sum(axis=1))


Orders = Callable[[int, State], Floats]
"""From a played period's number and its state to each series' order."""


@dataclass(frozen=True)
class Ledger:
    """Means per series and scored period."""

    holding: float
    shortage: float
    waste: float
    ordering: float
    """For lines and for purchase orders."""
    demand: float
    served: float
    stock: float
    order_lines: float
    spending: float
    """On the goods, and on ordering them."""

    @property
    def cost(self) -> float:
        return self.holding + self.shortage + self.waste + self.ordering

    @property
    def fill_rate(self) -> float:
        return self.served / self.demand


@dataclass(frozen=True)
class Game:
    """Every policy that plays it meets the same demand and the same lead times."""

    terms: Terms
    dates: pd.DatetimeIndex
    demand: Floats
    """(periods, series), the periods to learn from included."""
    learned: int
    scored: int
    """How many of the last periods count."""
    on_hand: Floats
    """At the start, and fresh."""
    in_transit: Floats | None = None
    """At the start, what is due in each period of a fixed lead time."""
    seed: int = 0
    suppliers: Ints | None = None
    """Each series' supplier, numbered from 0, if the terms have purchase orders."""

    def items(self, keys: pd.DataFrame) -> pd.DataFrame | None:
        """The item table, for the series' `keys`."""
        if self.suppliers is None:
            return None
        return keys.assign(**{SUPPLIER: [f"supplier {each}" for each in self.suppliers]})

    def charges(self, period: int, order: Floats) -> float:
        """What placing a period's orders costs. Raises if one is below its minimum."""
        terms, charges = self.terms, self.terms.order_cost * np.count_nonzero(order)
        if terms.purchase_order is None or self.suppliers is None:
            return float(charges)
        values = np.bincount(self.suppliers, order * terms.cost)
        placed = np.bincount(self.suppliers, order) > 0
        if (values[placed] < terms.purchase_order.min_value).any():
            raise ValueError(f"A purchase order of period {period} is below its minimum.")
        return float(charges + terms.purchase_order.cost * placed.sum())

    def play(self, orders: Orders) -> Ledger:
        terms, demand, chances = self.terms, self.demand[self.learned :], self.terms.lead_chances
        (periods, series), longest = demand.shape, len(chances) - 1
        # A column for each period in which an order was placed, from `longest` before the start.
        on_order = np.zeros((series, longest + periods))
        leads = np.random.default_rng(self.seed).choice(longest + 1, on_order.shape, p=chances)
        due = leads + np.arange(-longest, periods)
        if self.in_transit is not None:
            on_order[:, :longest] = self.in_transit[:, None]
        shelf = np.zeros((series, terms.shelf_life or 1))
        shelf[:, -1] = self.on_hand

        may_order, means = terms.may_order(self.dates[self.learned :]), []
        for period, wanted in enumerate(demand):
            order = orders(period, State(shelf.copy(), on_order[:, period:][:, :longest].copy()))
            if (order < 0).any() or (order % (terms.pack_size or 1)).any():
                raise ValueError(f"An order of period {period} is no whole number of packs.")
            if order.any() and not may_order[period]:
                raise ValueError(f"Period {period} has an order, and is no order day.")
            on_order[:, longest + period] = order

            shelf[:, -1] += on_order.sum(axis=1, where=due == period)
            on_order[due == period] = 0

            served = np.minimum(wanted, shelf.sum(axis=1))
            shelf = _take(shelf[:, ::-1], served * terms.newest_first)[:, ::-1]
            shelf = _take(shelf, served * (1 - terms.newest_first))

            expired = np.zeros(series)
            if terms.shelf_life:
                expired, shelf = shelf[:, 0], np.column_stack([shelf[:, 1:], np.zeros(series)])
            figures = [wanted, served, expired, shelf.sum(axis=1), order > 0, order]
            means.append([*np.mean(figures, axis=1), self.charges(period, order) / series])

        scored = np.mean(means[-self.scored :], axis=0).tolist()
        asked, sold, wasted, stock, lines, bought, charges = scored
        return Ledger(
            holding=terms.holding_cost * stock,
            shortage=terms.shortage_cost * (asked - sold),
            waste=terms.waste_cost * wasted,
            ordering=charges,
            demand=asked,
            served=sold,
            stock=stock,
            order_lines=lines,
            spending=terms.cost * bought + charges,
        )


def _take(lots: Floats, units: Floats) -> Floats:
    """What is left after taking from the first lots first."""
    return np.asarray(np.clip(lots.cumsum(axis=1) - units[:, None], 0, lots))


def by_model(
    model: MetaPolicy,
    game: Game,
    periods: Sequence[pd.DataFrame],
    ordering: str | None = None,
    known_ahead: Sequence[str] = (),
) -> Orders:
    """`periods` has the rows of each of the game's periods. The model sees them once they are over.

    It sees the covariates `known_ahead` from the start. The orders serve for one play only.
    """
    terms, played = game.terms, periods[game.learned :]
    keys, columns = played[0][model.label_columns[:-1]], [*model.label_columns, *known_ahead]
    step = (
        pd.offsets.MonthBegin()
        if game.dates.is_month_start.all()
        else game.dates[1] - game.dates[0]
    )
    if known_ahead:
        model = model.with_history(pd.concat(played)[columns].assign(**{OUTCOME: np.nan}))

    def lots(quantities: Floats, dated: str | None, first: pd.Timestamp) -> pd.DataFrame:
        """A row for each series and column, the columns being the periods from `first` on."""
        column, series = np.indices(quantities.T.shape).reshape(2, -1)
        table = keys.iloc[series].reset_index(drop=True).assign(quantity=quantities.T.ravel())
        if dated:
            table[dated] = pd.date_range(first, periods=quantities.shape[1], freq=step)[column]
        return table

    def orders(period: int, state: State) -> Floats:
        nonlocal model
        if period:
            model = model.with_history(played[period - 1])
        now = game.dates[game.learned + period]
        stock = lots(state.on_hand, "expires" if terms.shelf_life else None, now)
        if isinstance(terms.lead_time, int):
            open_orders = lots(state.on_order, "due", now)
        else:
            open_orders = lots(state.on_order, "ordered", now - state.on_order.shape[1] * step)
        plan = model.plan(
            played[period][columns],
            # Each series keeps a row, or the model would warn that it was not counted.
            stock=stock[(stock["quantity"] > 0) | (stock.index < len(keys))],
            open_orders=open_orders[open_orders["quantity"] > 0],
            ordering=ordering,
        )
        return plan[OUTCOME].to_numpy(float)

    return orders


def orderings(model: MetaPolicy, each: bool) -> dict[str, str | None]:
    """By their names in a report: the model's own choice, and perhaps each way of ordering."""
    return {"auto": None, **{name: name for name in (model.orderings if each else ())}}
