"""What training found out about ordering: the way for each line, and the price of a shortage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pts_engine.features.inputs import Notice
from pts_engine.features.series import lags
from pts_engine.inventory.optimizers import Optimizer
from pts_engine.inventory.ways import BY_RULE, ROLLOUTS, able
from pts_engine.policies.series.planners_rule import PlannersRule
from pts_engine.rows import Rows
from pts_engine.selection.vote import Vote
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints

KIND = (lags.LEVEL, lags.AGE, lags.ZEROS, lags.VOLATILITY, lags.TREND, lags.SOLD_OUT)
"""The features that tell what kind of series a row is of, and change only slowly."""
STAKE = len(KIND)
LEEWAY = 1.2
"""Costs that differ by less move the best safety factor by about a tenth."""


@storable("shortage_prices")
@dataclass(frozen=True)
class ShortagePrices:
    """The fill rates that each price of a unit short gave on held-out periods."""

    prices: Floats
    targets: Floats
    fill_rates: Floats
    """(the series of each target and last all series, prices), never falling with the price."""

    def of(self, targets: Floats) -> Floats:
        """The share that is short falls about as a power of the price, so logarithms are joined."""
        distinct, inverse = np.unique(targets, return_inverse=True)
        found = []
        for target in distinct.tolist():
            reached, cheapest = np.unique(self._curve(target), return_index=True)
            closeness = -np.log1p(-np.minimum(reached, 1 - 1e-5))
            found.append(np.interp(-np.log1p(-target), closeness, np.log(self.prices[cheapest])))
        return np.asarray(np.exp(found)[inverse])

    def notices(self, targets: Floats) -> Iterator[Notice]:
        for target in np.unique(targets).tolist():
            if (highest := self._curve(target)[-1]) < target:
                yield Notice(
                    np.flatnonzero(targets == target),
                    f"No price of a shortage met a fill rate of {target:g} on held-out periods. "
                    f"The orders are those that came closest, with {highest:.3f}.",
                )

    def _curve(self, target: float) -> Floats:
        return np.asarray(self.fill_rates[np.append(self.targets == target, True).argmax()])


@storable("ordering")
@dataclass(frozen=True)
class Ordering:
    vote: Vote
    """Among the program's optimizers, by `way_features`."""
    rule: PlannersRule
    stakes: tuple[float, float]
    """The least and the most that a shortage cost, against holding, where the rule was tuned."""
    prices: ShortagePrices | None = None
    """If the target is a fill rate."""

    def choose(self, rows: Rows, optimizers: Sequence[Optimizer], way: int | None = None) -> Rows:
        """The rows with their ways, by the vote unless one is named. Their first points suffice."""
        if self.prices:
            rows = rows.with_extras(shortage_cost=self.prices.of(rows.values["fill_rate"]))
        if way is not None:
            return with_ways(rows, optimizers, way)
        features = way_features(rows)
        wanted, stakes = self.vote.predict(features)[0], features[:, STAKE]
        # The rule cannot answer to other costs than those that it was tuned for.
        untried = (stakes < self.stakes[0] / LEEWAY) | (stakes > self.stakes[1] * LEEWAY)
        return with_ways(
            rows, optimizers, np.where(untried & (wanted == BY_RULE), ROLLOUTS, wanted)
        )

    def with_levels(self, rows: Rows) -> Rows:
        """With the rule's, for those that order by it. That takes whole paths."""
        return rows.with_extras(rule=self.rule.levels(rows))


def with_ways(rows: Rows, optimizers: Sequence[Optimizer], wanted: Ints | int) -> Rows:
    system = rows.system
    assert system is not None
    return rows.with_extras(way=able(optimizers, np.full(len(rows), wanted), system, rows.rates))


def way_features(rows: Rows) -> Floats:
    """The kind of series, and its terms. None depends on the stock, or on a fill rate's price."""
    system, rates = rows.system, rows.rates
    assert system is not None
    stake = rows.values.get("fill_rate", system.shortage_cost / (system.holding_cost + 1e-9))
    lot = np.maximum.reduce([system.economic_lot(rates), system.pack, system.least])
    terms = system.mean_lead_time, system.review_period, system.shelf_life, lot / (rates + 1e-9)
    return np.column_stack([rows.features[:, 0, list(KIND)], stake, *terms])
