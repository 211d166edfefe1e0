"""A projection against playing the model itself: `python -m benchmarks.series.projections`.

Demand is drawn from a known distribution. A model learns from its past, and projects 28 days. The
benchmarks' own player then asks that model for each day's orders, in many new draws of those days.
Both start from the same stock. The interval is that of the played mean, at 95%.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.series.playing import OUTCOME, WEEK, Game, PurchaseTerms, Terms, by_model
from pts_engine import train
from pts_engine.support.arrays import Floats

LEARNED, AHEAD, LINES_PER_SUPPLIER = 364, 28, 10
PROFILE = np.array([0.85, 0.85, 0.9, 1.0, 1.2, 1.4, 0.8])
PLAIN = Terms(2, holding_cost=0.1, shortage_cost=1, cost=1)
CASES = {
    "plain": PLAIN,
    "perishable": replace(PLAIN, lead_time=1, holding_cost=0.01, shelf_life=3, waste_cost=1),
    "late": replace(
        PLAIN, lead_time=(0, 0, 0.6, 0.3, 0.1), order_days=("mon", "thu"), order_cost=2, pack_size=6
    ),
    "suppliers": replace(
        PLAIN,
        holding_cost=0.05,
        order_days=WEEK[:5],
        pack_size=6,
        purchase_order=PurchaseTerms(cost=20, min_value=300),
    ),
}


def compare(terms: Terms, series: int, futures: int, seed: int) -> tuple[Floats, Floats]:
    """Spending, shortage and demand over all lines and days: as projected, and in each future."""
    random = np.random.default_rng(seed)
    dates = pd.date_range("2024-01-01", periods=LEARNED + AHEAD)
    levels = random.lognormal(1.8, 0.6, series)
    means = levels * PROFILE[dates.day_of_week, None]
    keys = pd.DataFrame({"item": [f"item {at:04}" for at in range(series)]})

    def draw(days: slice) -> Floats:
        rates = means[days] * random.gamma(10, 0.1, means[days].shape)
        return np.asarray(random.poisson(rates), float)

    def rows(demand: Floats, first: int) -> list[pd.DataFrame]:
        return [keys.assign(date=dates[first + at], **{OUTCOME: n}) for at, n in enumerate(demand)]

    past, lead = draw(slice(LEARNED)), terms.lead_chances @ np.arange(len(terms.lead_chances))
    suppliers = np.arange(series) // LINES_PER_SUPPLIER if terms.purchase_order else None
    game = Game(
        terms, dates, past, LEARNED, AHEAD, np.ceil(levels * (lead + 1)), None, 0, suppliers
    )
    earlier = rows(past, 0)
    model = train(
        pd.concat(earlier),
        terms.problem(),
        series={"keys": ["item"]},
        items=game.items(keys),
        method={"seed": seed},
    )
    stock = keys.assign(quantity=game.on_hand)
    if terms.shelf_life:
        stock["expires"] = dates[LEARNED + terms.shelf_life - 1]
    totals = model.project(periods=AHEAD, stock=stock, open_orders=[]).totals
    projected = np.sum([[n.spending.mean, n.shortage.mean, n.demand.mean] for n in totals], axis=0)
    played = []
    for future in range(futures):
        coming = draw(slice(LEARNED, None))
        game = replace(game, demand=np.vstack([past, coming]), seed=future)
        ledger = game.play(by_model(model, game, earlier + rows(coming, LEARNED)))
        played.append([ledger.spending, ledger.demand - ledger.served, ledger.demand])
    return projected, np.array(played) * series * AHEAD


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--futures", type=int, default=20, help="how many are played")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    print("| case | figure | projected | played | interval | projected over played |")
    print("|---" * 6 + "|")
    for name in options.cases or CASES:
        projected, played = compare(CASES[name], options.series, options.futures, options.seed)
        means = played.mean(axis=0)
        margins = 1.96 * played.std(axis=0, ddof=1) / np.sqrt(len(played)) / means
        for at, figure in enumerate(("spending", "shortage", "demand")):
            cells = f"{projected[at]:,.0f} | {means[at]:,.0f} | ±{margins[at]:.1%}"
            print(f"| {name} | {figure} | {cells} | {projected[at] / means[at]:.3f} |", flush=True)


if __name__ == "__main__":
    main()
