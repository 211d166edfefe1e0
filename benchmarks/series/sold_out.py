"""What empty shelves cost a model: `python -m benchmarks.series.sold_out FOLDER`.

The bakery's demand is seen through a shelf that a simple rule filled. Each model learns from what
it is shown, and is charged against the true demand.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.series.tables import BAKERY, losses


def through_a_shelf(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The shelf holds 1 + 1.15 times the mean of the last four like weekdays, with noise."""
    demand = table[BAKERY.outcome]
    alike = [
        *(table[key] for key in BAKERY.keys),
        pd.to_datetime(table[BAKERY.time]).dt.day_of_week,
    ]
    usual = demand.groupby(alike).transform(lambda own: own.shift().rolling(4, 1).mean())
    noise = np.random.default_rng(seed).lognormal(0, 0.2, len(table))
    shelf = np.ceil((1 + 1.15 * usual) * noise).fillna(np.inf)
    return table.assign(**{BAKERY.outcome: np.minimum(demand, shelf)}, sold_out=demand >= shelf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    table = BAKERY.read(options.folder)
    past, seen = BAKERY.past(table), through_a_shelf(table, options.seed)
    demand = table[BAKERY.outcome][~past].to_numpy()
    print(f"{seen['sold_out'].mean():.0%} of the rows sold out.")
    shown = {
        "true demand": (table, None),
        "sales, with the flag": (seen, "sold_out"),
        "sales, taken for demand": (seen.drop(columns="sold_out"), None),
    }
    for name, (rows, flag) in shown.items():
        model = BAKERY.train(rows[past], flag, seed=options.seed)
        print(f"{name}: {losses(BAKERY.orders(model, rows[~past]), demand).mean():.2f}", flush=True)


if __name__ == "__main__":
    main()
