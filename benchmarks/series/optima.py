"""Cost above nine known optima: `python -m benchmarks.series.optima [CASE ...]`.

The model is not told the distribution of demand: it learns from 140 generated days. Both it and the
optimal policy, which value iteration finds, then play 140 more from an empty shelf. The last 112
count.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse, stats

from benchmarks.series.playing import OUTCOME, Game, Orders, State, Terms, by_model, orderings
from pts_engine import train
from pts_engine.support.arrays import Floats, Ints

LEARNED, SCORED = 140, 112
DATES = pd.date_range("2024-01-01", periods=2 * LEARNED)
"""From a Monday."""
UNITS = np.arange(50)
"""Any more demand in a day is too rare to move a figure."""


def poisson(*means: float) -> Floats:
    return np.asarray(stats.poisson.pmf(UNITS, np.array(means)[:, None]))


GAMMA = np.diff(stats.gamma.cdf(UNITS + 0.5, 4), prepend=0)[None]
"""A mean of 4 and a standard deviation of 2, rounded."""


@dataclass(frozen=True)
class Case:
    chances: Floats
    """Of each demand in `UNITS`: one row, or one for each weekday."""
    terms: Terms
    max_order: int
    max_stock: int = 0
    """Of goods that keep. Both bounds only cut the state space, and are too wide to bind."""
    series: int = 60

    def game(self, seed: int) -> Game:
        random, cycle = np.random.default_rng(seed), len(self.chances)
        days = (self.chances[day % cycle] for day in range(len(DATES)))
        demand = np.array([random.choice(UNITS, self.series, p=chances) for chances in days], float)
        return Game(self.terms, DATES, demand, LEARNED, SCORED, np.zeros(self.series))


FRESH = Terms(1, 0.02, 5, shelf_life=3, waste_cost=3)
CASES = {
    "lost-sales": Case(poisson(5), Terms(2, 1, 9), 20, 40),
    "long-lead": Case(poisson(5), Terms(4, 1, 4), 10, 35),
    "slow-mover": Case(poisson(0.1), Terms(2, 0.05, 1), 5, 10, series=150),
    "cheap-holding": Case(poisson(0.5), Terms(2, 0.01, 2), 10, 20, series=150),
    "order-cost": Case(poisson(3), Terms(1, 0.1, 3, order_cost=8), 45, 70),
    "two-days-a-week": Case(
        poisson(3, 3, 3, 4, 6, 8, 1), Terms(1, 0.05, 1, order_days=("mon", "thu")), 45, 70
    ),
    "life-2": Case(GAMMA, Terms(1, 1, 2, shelf_life=2, waste_cost=10), 15),
    "life-3": Case(GAMMA, replace(FRESH, lead_time=2), 14),
    "newest-first": Case(GAMMA, replace(FRESH, newest_first=1), 16),
}


def _sell(terms: Terms, shelves: Ints) -> tuple[Ints, Floats]:
    """For each shelf and demand, the lots that are carried over and the day's cost."""
    lots = np.repeat(shelves[:, :, None], len(UNITS), axis=2)
    unmet = np.tile(UNITS, (shelves.shape[1], 1))
    for lot in lots[::-1] if terms.newest_first else lots:
        sold = np.minimum(lot, unmet)
        lot -= sold
        unmet -= sold
    expired, kept = (lots[0], lots[1:]) if terms.shelf_life else (0, lots)
    costs = terms.shortage_cost * unmet + terms.waste_cost * expired
    return kept, costs + terms.holding_cost * kept.sum(axis=0)


def optimum(case: Case) -> tuple[float, Orders]:
    """The least mean cost and its policy, by relative value iteration over whole cycles of days.

    A state is the shelf after the day's delivery, and the later deliveries. The lead time is fixed
    and at least 1, and all demand takes the oldest unit or all the newest.
    """
    terms, sizes, cycle = case.terms, np.arange(case.max_order + 1), len(case.chances)
    shape = (len(sizes),) * terms.shelf_life if terms.shelf_life else (case.max_stock + 1,)
    later = (len(sizes),) * (len(terms.lead_chances) - 2)
    shelves = np.indices(shape).reshape(len(shape), -1)
    count = shelves.shape[1]
    kept, costs = _sell(terms, shelves)
    if terms.shelf_life:
        left = np.ravel_multi_index(tuple(kept), shape[1:])
        delivered = np.arange(count).reshape(-1, len(sizes))
    else:
        left, delivered = kept[0], np.minimum(shelves.T + sizes, case.max_stock)
    cells = (np.repeat(np.arange(count), len(UNITS)), left.ravel())
    transitions = [
        sparse.csr_array((np.tile(chances, count), cells), shape=(count, len(delivered)))
        for chances in case.chances
    ]
    expected = case.chances @ costs.T
    charges = np.where(terms.may_order(DATES[:cycle]), terms.order_cost, np.inf)

    values, by_order = np.zeros((count, len(sizes) ** len(later))), {}
    while True:
        before = values
        for day in reversed(range(cycle)):
            # Axes: the shelf, the later deliveries and the order.
            ahead = transitions[day] @ values[delivered].reshape(len(delivered), -1)
            by_order[day] = ahead.reshape(*values.shape, -1) + np.where(sizes, charges[day], 0)
            values = expected[day, :, None] + by_order[day].min(axis=2)
        gains = values - before
        values -= values[0, 0]
        if np.ptp(gains) < 1e-7:
            break
    best = [by_order[day].argmin(axis=2).reshape(shape + later) for day in range(cycle)]

    def orders(period: int, state: State) -> Floats:
        shelf, (due, *coming) = state.on_hand.T.astype(int), state.on_order.T.astype(int)
        shelf[-1] += due
        order = best[(LEARNED + period) % cycle][(*shelf, *coming)]
        return np.asarray(order, float)

    return float(gains.mean() / cycle), orders


def excesses(game: Game, optimal: float, seed: int, each: bool) -> dict[str, float]:
    periods = [
        pd.DataFrame({"date": date, "item": range(len(units)), OUTCOME: units})
        for date, units in zip(game.dates, game.demand, strict=True)
    ]
    model = train(
        pd.concat(periods[: game.learned]),
        game.terms.problem(),
        series={"keys": ["item"]},
        time_column="date",
        method={"seed": seed},
    )
    return {
        name: game.play(by_model(model, game, periods, ordering)).cost / optimal - 1
        for name, ordering in orderings(model, each).items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", action="store_true", help="also play each way of ordering")
    parser.add_argument("--rules-only", action="store_true", help="train no model")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")

    print("| case | optimum | optimal policy, on this demand | above it |")
    print("|---" * 4 + "|")
    auto = []
    for name in options.cases or CASES:
        (least, best), game = optimum(CASES[name]), CASES[name].game(options.seed)
        optimal, cell = game.play(best).cost, ""
        if not options.rules_only:
            above = excesses(game, optimal, options.seed, options.each)
            cell = ", ".join(f"{way} {excess:.1%}" for way, excess in above.items())
            auto.append(above["auto"])
        print(f"| {name} | {least:#.4g} | {optimal:#.4g} | {cell} |", flush=True)
    if auto:
        print(f"| mean | | | auto {np.mean(auto):.1%} |")


if __name__ == "__main__":
    main()
