"""Expected profit lost against the true optimal policy: `python -m benchmarks.decisions`."""

import argparse

import numpy as np

from benchmarks.regret import yardstick
from pts_engine import example_problem, generate, train

SIZES = {"newsvendor": (250, 1000, 5000), "shipment": (1000, 3000)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=12, help="training sets per cell")
    sets = parser.parse_args().sets

    print("| problem | rows | SAA | paper | auto's best single policy | auto |")
    print("|---" * 6 + "|")
    for name, rows in [(name, rows) for name, sizes in SIZES.items() for rows in sizes]:
        regret, problem, results = yardstick(name).regret, example_problem(name), []
        for seed in range(sets):
            table = generate(name, rows, seed)
            paper, auto = (train(table, problem, method={"preset": p}) for p in ("paper", "auto"))
            single = regret(auto, auto.report.best_policy)
            results.append([regret(auto, "saa"), regret(paper), single, regret(auto)])
        means, errors = np.mean(results, axis=0), np.std(results, axis=0, ddof=1) / sets**0.5
        cells = [f"{mean:.1f} ± {error:.1f}" for mean, error in zip(means, errors, strict=True)]
        print(f"| {name} | {rows} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
