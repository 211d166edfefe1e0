"""What selection earns on made-up assortments: `python -m benchmarks.series.selecting`."""

import argparse
from typing import Any

import pandas as pd

from benchmarks.series.assortment import draw_assortment, with_outside_forecast
from benchmarks.series.tables import Case

WEEKLY = Case("", ("store", "product"), "date", "units", "week")


def compare(name: str, table: pd.DataFrame, **method: Any) -> str:
    table = table.drop(columns=["kind", "mean"])
    past = WEEKLY.past(table)
    report = WEEKLY.train(table[past], **method).evaluate(table[~past]).report
    best = next(each for each in report.policies if each.name == report.best_policy)
    vote, single = (
        e.cost.mean - report.perfect_information_cost for e in (report.meta_policy, best)
    )
    covered = ", ".join(f"{each.kind} {each.share:.1%}" for each in report.coverage)
    return (
        f"| {name} | {vote:.4g} | {single:.4g} (`{best.name}`) | {vote / single:.3f} | {covered} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()

    print("| table | auto | best single policy | ratio | in p10 to p90 |")
    print("|---" * 5 + "|")
    outside = {"erp": {"mean": "forecast"}}
    for seed in range(options.seeds):
        print(compare("assortment", draw_assortment(seed), seed=seed), flush=True)
        table = with_outside_forecast(seed)
        print(compare("good in one store", table, seed=seed, forecasts=outside), flush=True)


if __name__ == "__main__":
    main()
