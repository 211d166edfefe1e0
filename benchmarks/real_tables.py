"""Profit lost on real tables: train on the first three quarters, and decide for the last.

    python -m benchmarks.real_tables FOLDER

The folder holds `yaz.csv` (from the ddop package) and `bike_days.csv` (UCI Bike Sharing).
The peer is LightGBM's quantile regression, from the `benchmarks` extra.
"""

import argparse
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pts_engine import MetaPolicy, train
from pts_engine.evaluation.estimates import estimate
from pts_engine.support.arrays import Floats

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
    """The date comes first."""
    outcomes: list[str]

    @property
    def problem(self) -> dict[str, Any]:
        costs = zip(self.outcomes, cycle(UNIT_COSTS))
        items = [{"outcome": name, "price": PRICE, "cost": cost} for name, cost in costs]
        return {"kind": "newsvendor", "items": items}

    def split(self, folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
        table = pd.read_csv(folder / self.file)[self.covariates + self.outcomes]
        return table[: len(table) * 3 // 4], table[len(table) * 3 // 4 :]

    def losses(self, orders: Floats, future: pd.DataFrame) -> Floats:
        """Each row's profit lost against knowing the demand."""
        surplus = orders - future[self.outcomes].to_numpy()
        costs = np.resize(UNIT_COSTS, len(self.outcomes))
        return np.asarray(np.maximum(costs * surplus, (costs - PRICE) * surplus).sum(axis=1))

    def orders(self, model: MetaPolicy, future: pd.DataFrame) -> Floats:
        answers = model.prescribe_many(future)
        return np.array([[each.decision[name] for name in self.outcomes] for each in answers])

    def peer_orders(self, past: pd.DataFrame, future: pd.DataFrame) -> Floats:
        """LightGBM with default settings, predicting each item's critical quantile."""
        from lightgbm import LGBMRegressor

        table = pd.concat([past, future])[self.covariates]
        dates = pd.to_datetime(table.pop(self.covariates[0]))
        features = table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), "category"))
        features = features.assign(
            days=(dates - dates.min()).dt.days,
            day_of_week=dates.dt.day_of_week,
            month_of_year=dates.dt.month,
        )
        quantiles = [
            LGBMRegressor(objective="quantile", alpha=1 - cost / PRICE, verbose=-1, n_jobs=1)
            .fit(features[: len(past)], past[name])
            .predict(features[len(past) :])
            for name, cost in zip(self.outcomes, cycle(UNIT_COSTS))
        ]
        return np.column_stack(quantiles).clip(0)


YAZ = Case(
    "yaz.csv",
    ["date", "weekday", "month", "year", "is_holiday", "is_closed", "weekend",
     "wind", "clouds", "rain", "sunshine", "temperature"],
    ["calamari", "fish", "shrimp", "chicken", "koefte", "lamb", "steak"],
)  # fmt: skip
BIKES = Case(
    "bike_days.csv",
    ["dteday", "holiday", "workingday", "weathersit", "temp", "hum", "windspeed"],
    ["casual", "registered"],
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()

    print("| table | method | mean loss | range over seeds | less the peer's, paired by day |")
    print("|---" * 5 + "|")
    for case in (YAZ, BIKES):
        past, future = case.split(options.folder)
        peer = case.losses(case.peer_orders(past, future), future)
        print(f"| {case.file} | LightGBM | {peer.mean():.1f} | | |", flush=True)
        for label, method in METHODS.items():
            models = (
                train(past, case.problem, method={**method, "seed": seed})
                for seed in range(options.seeds)
            )
            losses = np.array([case.losses(case.orders(each, future), future) for each in models])
            by_seed = losses.mean(axis=1)
            excess = estimate(losses.mean(axis=0) - peer, timing=True)
            print(
                f"| {case.file} | {label} | {by_seed.mean():.1f} "
                f"| {by_seed.min():.1f} to {by_seed.max():.1f} "
                f"| {excess.mean:.1f} ({excess.low:.1f} to {excess.high:.1f}) |",
                flush=True,
            )


if __name__ == "__main__":
    main()
