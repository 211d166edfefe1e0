"""Profit lost on real tables: train on the first three quarters, and decide for the last.

    python -m benchmarks.real_tables FOLDER

The folder holds `yaz.csv` (from the ddop package) and `bike_days.csv` (UCI Bike Sharing).
"""

import argparse
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pts_engine import MetaPolicy, train

PRICE, UNIT_COSTS = 10, (2, 4, 1, 3)
METHODS: dict[str, dict[str, Any]] = {
    "SAA": {"policies": ["saa"]},
    "paper": {"preset": "paper"},
    "auto": {"preset": "auto"},
}


@dataclass(frozen=True)
class Case:
    file: str
    covariates: list[str]
    outcomes: list[str]
    target: float

    @property
    def problem(self) -> dict[str, Any]:
        costs = zip(self.outcomes, cycle(UNIT_COSTS))
        items = [{"outcome": name, "price": PRICE, "cost": cost} for name, cost in costs]
        return {"kind": "newsvendor", "items": items}

    def split(self, folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
        table = pd.read_csv(folder / self.file)[self.covariates + self.outcomes]
        return table[: len(table) * 3 // 4], table[len(table) * 3 // 4 :]

    def loss(self, model: MetaPolicy, future: pd.DataFrame, policy: str | None = None) -> float:
        """The mean profit lost per row against knowing the demand."""
        orders = pd.DataFrame([a.decision for a in model.prescribe_many(future, policy=policy)])
        surplus = orders[self.outcomes].to_numpy() - future[self.outcomes].to_numpy()
        costs = np.resize(UNIT_COSTS, len(self.outcomes))
        return float(np.maximum(costs * surplus, (costs - PRICE) * surplus).sum(axis=1).mean())


YAZ = Case(
    "yaz.csv",
    ["date", "weekday", "month", "year", "is_holiday", "is_closed", "weekend",
     "wind", "clouds", "rain", "sunshine", "temperature"],
    ["calamari", "fish", "shrimp", "chicken", "koefte", "lamb", "steak"],
    target=132,
)  # fmt: skip
BIKES = Case(
    "bike_days.csv",
    ["dteday", "holiday", "workingday", "weathersit", "temp", "hum", "windspeed"],
    ["casual", "registered"],
    target=3900,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()

    print("| table | method | mean loss | range over seeds | target |\n|---|---|---|---|---|")
    for case in (YAZ, BIKES):
        past, future = case.split(options.folder)
        for label, method in METHODS.items():
            models = (
                train(past, case.problem, method={**method, "seed": s})
                for s in range(options.seeds)
            )
            losses = [case.loss(model, future) for model in models]
            target = f"{case.target:g}" if label == "auto" else ""
            spread = f"{min(losses):.1f} to {max(losses):.1f}"
            print(
                f"| {case.file} | {label} | {np.mean(losses):.1f} | {spread} | {target} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
