"""The rules of planning tools, on an exponentially smoothed level under a weekday profile."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.series.playing import Game, Orders, State
from pts_engine.support.arrays import Floats

SMOOTHINGS = (0.03, 0.05, 0.1, 0.2, 0.3)
TRIGGER = 0.1
TOP_UP_STEP = 0.25
"""In periods of cover."""


@dataclass(frozen=True)
class Forecast:
    """Each is (played periods, series), from the demand before that period."""

    level: Floats
    mean: Floats
    """Of the demand over the lead time and the wait until the next order day."""
    deviation: Floats
    """Of the same, with that of the lead time."""


def _profile(game: Game) -> Floats:
    """Each weekday's mean over that of all days, from the periods learned. Flat unless daily."""
    past = game.demand[: game.learned]
    if game.dates[1] - game.dates[0] != pd.Timedelta(days=1):
        return np.ones((1, past.shape[1]))
    means = np.array([past[day::7].mean(axis=0) for day in range(7)])
    return np.asarray(np.divide(means, means.mean(axis=0), np.ones_like(means), where=past.any(0)))


def forecast(game: Game, smoothing: float) -> Forecast:
    profile, chances = _profile(game), game.terms.lead_chances
    leads = np.arange(len(chances))
    lead = chances @ leads
    lead_variance = chances @ (leads - lead) ** 2
    level, variance = game.demand[:12].mean(axis=0), game.demand[:12].var(axis=0)
    rows = []
    for period, demand in enumerate(game.demand):
        if period >= game.learned:
            week = pd.date_range(game.dates[period], periods=8)[1:]
            wait = 1 + int(game.terms.may_order(week).argmax())
            covered = profile[(period + np.arange(leads[-1] + wait)) % len(profile)].cumsum(axis=0)
            deviation = np.sqrt((lead + wait) * variance + lead_variance * level**2)
            rows.append([level, level * (chances @ covered[wait - 1 :]), deviation])
        factor = profile[period % len(profile)]
        error = demand - level * factor
        # A weekday on which a shop is mostly shut says little of its level.
        level = level + smoothing * np.where(factor > 0.2, error / np.maximum(factor, 0.2), 0)
        variance = variance + smoothing * (error**2 - variance)
    return Forecast(*np.array(rows).swapaxes(0, 1))


def reorder_point(game: Game, demand: Forecast, safety: float) -> Orders:
    """Below the point, the shortfall or the economic order quantity, in whole packs."""
    terms, pack = game.terms, game.terms.pack_size or 1
    points = demand.mean + safety * demand.deviation
    economic = np.sqrt(2 * terms.order_cost * demand.level / terms.holding_cost)
    may_order = terms.may_order(game.dates[game.learned :])

    def orders(period: int, state: State) -> Floats:
        shortfall = points[period] - state.position
        packs = np.ceil(np.maximum(shortfall, economic[period]) / pack)
        return np.where((shortfall > 0) & may_order[period], packs * pack, 0)

    return orders


def top_up(game: Game, demand: Forecast, safety: float, cover: float) -> Orders:
    """A supplier gets an order once lines with a tenth of its sales are at their reorder points.

    All its lines are filled to `cover` periods beyond those, and further until the minimum is met.
    """
    terms, suppliers, pack = game.terms, game.suppliers, game.terms.pack_size or 1
    if terms.purchase_order is None or suppliers is None:
        raise ValueError("The game has no suppliers.")
    least, points = terms.purchase_order.min_value, demand.mean + safety * demand.deviation
    may_order = terms.may_order(game.dates[game.learned :])

    def orders(period: int, state: State) -> Floats:
        level, shortfall = demand.level[period], points[period] - state.position
        sales, low = np.bincount(suppliers, level), np.bincount(suppliers, level * (shortfall >= 0))
        placed = (low >= TRIGGER * sales) & (sales > 0) & may_order[period]
        covers = np.full(len(sales), float(cover))
        while True:
            packs = np.ceil(np.maximum(shortfall + covers[suppliers] * level, 0) / pack)
            order: Floats = packs * pack * placed[suppliers]
            if not (short := placed & (np.bincount(suppliers, order * terms.cost) < least)).any():
                return order
            covers += TOP_UP_STEP * short

    return orders


def min_max(demand: Forecast, safety: float, cover: float) -> Orders:
    """Below the min, up to the max: `cover` periods of demand more. Both are whole."""
    point = demand.mean + safety * demand.deviation
    low, high = point.round(), (point + cover * demand.level).round()

    def orders(period: int, state: State) -> Floats:
        return np.where(state.position < low[period], high[period] - state.position, 0)

    return orders
