"""How often alerts come in calm months, and after a shift: `python -m benchmarks.alerts`."""

import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from pts_engine import MetaPolicy, train
from pts_engine.hosting.deciding import Hosted, Options
from pts_engine.monitoring.alerts import Alert, alerts_of
from pts_engine.monitoring.cases import Actual, Decision
from pts_engine.monitoring.periods import PeriodTally, add_up
from pts_engine.monitoring.settling import Scorer
from pts_engine.monitoring.spec import ScoringSpec
from pts_engine.tables.building import as_table

PROBLEM = {"kind": "newsvendor", "items": [{"outcome": "units", "price": 10, "cost": 4}]}
TRAINING, CALM, MONTH, FORTNIGHT = 300, 120, 30, 14
WORLDS = {
    "one shop, without series": (0, 100.0, 0.05),
    "one series": (1, 100.0, 0.05),
    "20 series": (20, 10.0, 0.1),
    "100 slow series": (100, 0.7, 0.05),
}
NOISY = {"one noisy series": (1, 100.0, 0.1), "one very noisy series": (1, 100.0, 0.2)}
"""The number of series, their usual daily demand, and the size of each of two noises on it."""


def draw(series: int, level: float, noise: float, seed: int) -> pd.DataFrame:
    """Demand follows the weekday and the weather, with noise that all series share in part."""
    random, shape = np.random.default_rng(seed), (TRAINING + CALM + FORTNIGHT, max(series, 1))
    dates, warmth = pd.date_range("2023-01-02", periods=shape[0]), random.normal(size=(shape[0], 1))
    mean = level * np.exp(0.3 * (dates.day_of_week > 4)[:, None] + 0.1 * warmth)
    mean = mean * random.lognormal(0, noise, (shape[0], 1)) * random.lognormal(0, noise, shape)
    cells = {
        "item": np.arange(shape[1]).astype(str),
        "warmth": warmth,
        "units": random.poisson(mean),
    }
    table = {name: np.broadcast_to(each, shape).ravel() for name, each in cells.items()}
    return pd.DataFrame({"date": dates.repeat(shape[1]), **table})


def fitted(table: pd.DataFrame, series: int, method: dict[str, Any]) -> MetaPolicy:
    settings = {"keys": ["item"]} if series else None
    return train(table, PROBLEM, covariates=["date", "warmth"], series=settings, method=method)


def tallies_of(model: MetaPolicy, asked: pd.DataFrame, came: pd.Series) -> list[PeriodTally]:
    """The model sees the outcomes in `asked`, and its decisions meet those that `came`."""
    rows, spec = as_table(asked), {1: ScoringSpec.of(model)}
    history, today = rows if model.series else None, datetime.now(UTC)
    _, entries = Hosted(model).prescribe_for_record(rows, history, Options(outlook=True), today)
    decisions = [
        Decision(id, 1, 1, each.series, each.period, each.moment, each.content, None)
        for id, each in enumerate(entries)
    ]
    actuals = [
        Actual(each.series, each.period, each.moment or "", {"units": units})
        for each, units in zip(entries, came.tolist(), strict=True)
    ]
    Scorer(spec, actuals, (0, 0)).settle(decisions)
    return [add_up(list(own), spec)[0] for _, own in groupby(decisions, lambda d: d.period)]


def daily_alerts(
    model: MetaPolicy, tallies: list[PeriodTally], start: int
) -> Iterator[list[Alert]]:
    spec = ScoringSpec.of(model)
    return (alerts_of(tallies[: day + 1], spec, 2**40, 0) for day in range(start, len(tallies)))


def trial(
    series: int, level: float, noise: float, seed: int, method: dict[str, Any]
) -> tuple[list[bool], bool]:
    """Whether each calm month had a new alert, and whether a 30% shift had one within two weeks."""
    table = draw(series, level, noise, seed)
    days = table.index // max(series, 1)
    model, later = fitted(table[days < TRAINING], series, method), table[days >= TRAINING]
    random, units = np.random.default_rng(seed), later.units.to_numpy()
    change = (
        random.binomial(units, 0.3) * (-1) ** seed * (days[days >= TRAINING] >= TRAINING + CALM)
    )
    alerts = list(daily_alerts(model, tallies_of(model, later, pd.Series(units + change)), 0))
    raised = np.diff([0, *map(bool, alerts[:CALM])]) > 0
    flagged = any(each.kind == "outcomes" for own in alerts[CALM:] for each in own)
    return [bool(month.any()) for month in raised.reshape(-1, MONTH)], flagged


def main(seeds: int) -> None:
    print("| world | calm months with an alert | shifts flagged in two weeks |\n|---|---|---|")
    for name, (series, level, noise) in (WORLDS | NOISY).items():
        months, flagged = zip(
            *(trial(series, level, noise, seed, {}) for seed in range(seeds)), strict=True
        )
        print(
            f"| {name} | {np.sum(months)} of {np.size(months)} | {sum(flagged)} of {seeds} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
