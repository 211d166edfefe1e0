"""Profit lost one period ahead, beside the peer: `python -m benchmarks.series.one_ahead FOLDER`.

The folder holds bakery.csv.gz, orange_juice.csv.gz and car_parts.csv.
"""

import argparse
from pathlib import Path
from time import perf_counter

from benchmarks.series.peer import peer_orders
from benchmarks.series.tables import BAKERY, CAR_PARTS, COST, ORANGE_JUICE, PRICE, Case, losses


def compare(case: Case, folder: Path, seed: int) -> str:
    table = case.read(folder)
    past = case.past(table)
    future, demand = table[~past], table[case.outcome][~past].to_numpy()

    start = perf_counter()
    fits = peer_orders(
        table, case.keys, case.time, case.outcome, case.period, past, 1 - COST / PRICE
    )
    peer = min(losses(orders, demand).mean() for _, orders in fits)
    peer_done = perf_counter()
    model = case.train(table[past], seed=seed)
    trained = perf_counter()

    vote = losses(case.orders(model, future), demand).mean()
    single = {
        name: losses(case.orders(model, future, name), demand).mean() for name in model.policies
    }
    best = min(single, key=single.__getitem__)
    figures = [f"{each:,.5g}" for each in (single["saa"], single["seasonal_mean"], peer, vote)]
    return (
        f"| {case.file} | {' | '.join(figures)} | {single[best]:,.5g} (`{best}`) "
        f"| {trained - peer_done:.0f} s | {peer_done - start:.0f} s |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    print("| table | SAA | seasonal mean | peer | auto | best single policy | training | peer's |")
    print("|---" * 8 + "|")
    for case in (BAKERY, ORANGE_JUICE, CAR_PARTS):
        print(compare(case, options.folder, options.seed), flush=True)


if __name__ == "__main__":
    main()
