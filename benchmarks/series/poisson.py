"""Lost sales with a lead time, against the optimum: `python -m benchmarks.series.poisson`.

Demand is Poisson with mean 5, the lead time is 2, and holding a unit costs 1. The model is told
none of the first: it learns from a generated history. Both it and the optimal policy, which value
iteration finds, then meet the same later demand.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.stats import poisson

from benchmarks.series.playing import Orders, by_model, play, problem
from pts_engine import train
from pts_engine.support.arrays import Floats

MEAN, MOST = 5, 40
"""No sensible policy holds `MOST` units, on hand and in transit together."""
WARM_UP = 10


def optimum(shortage: float) -> tuple[float, Orders]:
    """By relative value iteration. A state is the stock after delivery, and the next delivery."""
    units = np.arange(MOST)
    surplus, chances = units[:, None] - units, poisson.pmf(units, MEAN)
    costs = np.maximum(surplus, -shortage * surplus) @ chances
    after = np.minimum(np.maximum(surplus, 0)[:, None] + units[:, None], MOST - 1)
    values = np.zeros((MOST, MOST))
    while True:
        # Axes: the stock, the next delivery, the demand and the order.
        by_order = costs[:, None, None] + np.einsum("sndo,d->sno", values[after], chances)
        gains = by_order.min(axis=2) - values
        values += gains - gains[0, 0]
        if np.ptp(gains) < 1e-9:
            break

    def orders(period: int, stock: Floats) -> Floats:
        on_hand, due, due_next = stock.astype(int).T
        return np.asarray(by_order[on_hand + due, due_next].argmin(axis=1), float)

    return float(gains[0, 0]), orders


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--learned", type=int, default=150, help="periods of history")
    parser.add_argument("--played", type=int, default=260, help="periods that are played")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    shape, first = (options.learned + options.played, options.series), options.learned
    demand = np.random.default_rng(options.seed).poisson(MEAN, shape).astype(float)
    periods = [
        pd.DataFrame({"period": period, "item": range(len(units)), "units": units})
        for period, units in enumerate(demand)
    ]
    print("| a lost sale costs | optimum | optimal policy, on this demand | auto | above it |")
    print("|---" * 5 + "|")
    for shortage in (4, 9, 19):
        least, best = optimum(shortage)
        model = train(
            pd.concat(periods[:first]),
            problem(1, shortage),
            series={"keys": ["item"]},
            time_column="period",
        )
        optimal, own = (
            (left + shortage * lost)[WARM_UP:].mean() / options.series
            for orders in (best, by_model(model, periods[first:]))
            for left, lost in [play(orders, demand[first:], np.full(options.series, MEAN))]
        )
        cells = f"{least:.2f} | {optimal:.3f} | {own:.3f} | {own / optimal - 1:.1%}"
        print(f"| {shortage} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
