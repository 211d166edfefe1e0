"""The paper's experiments with `preset: paper`: `python -m benchmarks.paper --out FOLDER`.

Plots mean profit by segment and by training size, with 95% t intervals over the training sets.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.regret import yardstick
from pts_engine import example_problem, generate, train
from pts_engine.evaluation.estimates import estimate

PAPER_SIZES = [250, 500, 750, 1000, 1250, 1500, 2000, 3000, 5000]
SEGMENTS = ["all", "A", "B", "C"]
META = "PS"


def run(name: str, sizes: list[int], repeats: int) -> pd.DataFrame:
    """Expected test profit, indexed by segment, size and training set, with a column per policy."""
    measure, profits = yardstick(name), {}
    for size in sizes:
        for seed in range(repeats):
            method = {"preset": "paper", "seed": seed}
            model = train(generate(name, size, seed), example_problem(name), method=method)
            costs = pd.DataFrame(
                {p or META: measure.costs(model, p) for p in (*model.policies, None)}
            )
            for segment in SEGMENTS:
                own = costs if segment == "all" else costs[measure.segments == segment]
                profits[segment, size, seed] = -own.mean()
    return pd.DataFrame(profits).T.rename_axis(["segment", "size", "set"]).sort_index()


def summarise(name: str, profits: pd.DataFrame) -> None:
    print(f"\n{name}\n\n| rows | best in A | in B | in C | overall | PS less that, paired |")
    print("|---" * 6 + "|")
    best = profits.drop(columns=META).groupby(["segment", "size"]).mean().idxmax(axis=1)
    for size, overall in profits.loc["all"].groupby("size"):
        winners = [str(best[segment, size]) for segment in ("A", "B", "C", "all")]
        gain = estimate((overall[META] - overall[winners[-1]]).to_numpy())
        interval = f"{gain.mean:.1f} ({gain.low:.1f} to {gain.high:.1f})"
        print(f"| {size!s} | {' | '.join(winners)} | {interval} |", flush=True)


def plot(name: str, profits: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7), layout="constrained")
    for axes, segment in zip(figure.subplots(2, 2).flat, SEGMENTS, strict=True):
        own = profits.loc[segment]
        for policy in own.columns:
            by_size = {
                size: estimate(sets.to_numpy()) for size, sets in own[policy].groupby("size")
            }
            mean, low, high = np.transpose([(e.mean, e.low, e.high) for e in by_size.values()])
            style = {"color": "black", "linewidth": 2} if policy == META else {}
            (line,) = axes.plot(list(by_size), mean, label=policy, marker=".", **style)
            axes.fill_between(list(by_size), low, high, color=line.get_color(), alpha=0.15)
        axes.set(title=f"{name}, segment {segment}", xlabel="training rows", ylabel="mean profit")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the folder for the plots")
    parser.add_argument("--sizes", type=int, nargs="+", default=PAPER_SIZES)
    parser.add_argument("--repeats", type=int, default=100, help="training sets per size")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in ("newsvendor", "shipment"):
        profits = run(name, options.sizes, options.repeats)
        summarise(name, profits)
        plot(name, profits, options.out / f"paper-{name}.png")


if __name__ == "__main__":
    main()
