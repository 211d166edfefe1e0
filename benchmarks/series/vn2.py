"""The cost of the last 26 weeks of the VN2 challenge: `python -m benchmarks.series.vn2 FOLDER`.

The folder holds sales.csv and in_stock.csv. Orders are whole units with a lead time of two weeks.
A lost sale costs 1, and a unit left at the end of a week 0.2. The first two weeks do not count.
"""

import argparse
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

from benchmarks.series.playing import Game, Orders, State, Terms, by_model, orderings
from pts_engine import train
from pts_engine.support.arrays import Floats

KEYS = ["Store", "Product"]
TERMS, WEEKS, SCORED = Terms(lead_time=2, holding_cost=0.2, shortage_cost=1), 26, 24


def read(folder: Path) -> pd.DataFrame:
    sales, in_stock = (
        pd.read_csv(folder / f"{file}.csv").melt(KEYS, var_name="week", value_name=name)
        for file, name in (("sales", "units"), ("in_stock", "in_stock"))
    )
    table = sales.merge(in_stock).sort_values(["week", *KEYS], ignore_index=True)
    return table.assign(sold_out=~table.pop("in_stock")).drop(columns="in_stock", errors="ignore")


def order_up_to(table: pd.DataFrame, first: int, cover: int) -> Orders:
    """The challenge's own benchmark: some weeks of a 13-week mean, by the season of all series."""
    known = table.assign(units=table["units"].mask(table["sold_out"]))
    sales = known.pivot(index="week", columns=KEYS, values="units")
    weeks = pd.to_datetime(sales.index).isocalendar()["week"].to_numpy()

    def orders(period: int, state: State) -> Floats:
        now = first + period
        season = sales[:now].mean(axis=1).groupby(weeks[:now]).mean()
        level = sales[:now].div(season[weeks[:now]].to_numpy(), axis=0)[-13:].mean().fillna(0)
        coming = season[(weeks[now] + np.arange(cover) - 1) % 52 + 1].sum()
        return np.asarray(np.maximum(level * coming - state.position, 0).round())

    return orders


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", action="store_true", help="also play each way of ordering")
    parser.add_argument("--rules-only", action="store_true", help="train no model")
    options = parser.parse_args()

    table = read(options.folder)
    weeks = [rows for _, rows in table.groupby("week")]
    sales, first = np.array([rows["units"] for rows in weeks]), len(weeks) - WEEKS
    usual = sales[first - 8 : first].mean(axis=0).round()
    dates = pd.DatetimeIndex(table["week"].unique())
    game = Game(TERMS, dates, sales, first, SCORED, on_hand=usual, in_transit=usual)
    players = {f"up to {cover} weeks": order_up_to(table, first, cover) for cover in (4, 3)}
    if not options.rules_only:
        start = perf_counter()
        model = train(
            pd.concat(weeks[:first]),
            TERMS.problem(),
            series={"keys": KEYS, "sold_out": "sold_out"},
            method={"seed": options.seed},
        )
        print(f"Trained in {perf_counter() - start:.0f} s.")
        for name, ordering in orderings(model, options.each).items():
            players[name] = by_model(model, game, weeks, ordering)
    for name, orders in players.items():
        ledger, rows = game.play(orders), SCORED * len(usual)
        holding, shortage = ledger.holding * rows, ledger.shortage * rows
        print(f"{name}: {holding + shortage:,.0f} ({holding:,.0f} holding, {shortage:,.0f} lost)")


if __name__ == "__main__":
    main()
