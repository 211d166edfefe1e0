"""The paper's two synthetic benchmarks (appendices B and C)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pts_engine.errors import InputError, suggestion
from pts_engine.problems import Problem
from pts_engine.problems.newsvendor import Item, Newsvendor
from pts_engine.problems.shipment import Shipment
from pts_engine.support.arrays import Floats

CALENDAR = pd.date_range("2000-01-01", "2027-12-31")  # Weekdays and leap days repeat in 28 years.
HOLIDAY_SHARE = 0.1
BASE_DEMAND = 30
OUTCOMES = [f"demand_{index}" for index in range(4)]

Random = np.random.Generator


@dataclass(frozen=True)
class Benchmark:
    problem: Problem
    segments: Callable[[pd.DataFrame], np.ndarray]
    """Each day's segment: A, B or C."""
    demand: Callable[[pd.DataFrame, Random], Floats]
    """One draw of the outcomes for each day."""


def draw_table(name: str, rows: int, seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    table = draw_days(rows, random)
    table[OUTCOMES] = benchmark(name).demand(table, random)
    return table


def benchmark(name: str) -> Benchmark:
    if name not in _BENCHMARKS:
        known = [*_BENCHMARKS, "chain", "grocer"]
        raise InputError(f"There is no generator {name!r}. {suggestion(name, known)}")
    return _BENCHMARKS[name]


def draw_days(rows: int, random: Random) -> pd.DataFrame:
    days = CALENDAR[random.integers(len(CALENDAR), size=rows)]
    columns = {
        "day_of_week": days.day_of_week,
        "day_of_month": days.day,
        "month": days.month,
        "day_of_year": days.day_of_year,
        "is_weekend": days.day_of_week >= 5,
        "is_holiday": random.random(rows) < HOLIDAY_SHARE,
    }
    return pd.DataFrame(columns).astype(np.int64)


def _newsvendor_segments(days: pd.DataFrame) -> np.ndarray:
    return np.select([days.is_holiday == 1, _midsummer(days)], ["A", "C"], "B")


def _newsvendor_demand(days: pd.DataFrame, random: Random) -> Floats:
    product, month, weekday = np.arange(4), _column(days.month), _column(days.day_of_week)
    segments = [_column(days.is_holiday == 1) & (product < 2), _column(_midsummer(days))]
    wave = 6 * np.sin(2 * np.pi * month / 12) * (weekday + 1) / 5 * (1 + 0.15 * product)
    jump = np.where(month == 7, -7, 8) + 4 * product
    mean = BASE_DEMAND + np.select(segments, [np.array([8, 5, 0, 0]), jump], wave)
    return np.maximum(random.normal(mean, np.select(segments, [0.5, 4.0], 3.0)), 0)


def _midsummer(days: pd.DataFrame) -> "pd.Series[bool]":
    return days.month.isin([7, 8]) & (days.day_of_week <= 3)


def _shipment_segments(days: pd.DataFrame) -> np.ndarray:
    contracted = (days.day_of_month <= 8) & (days.month <= 4)
    return np.select([contracted, days.is_holiday == 1], ["A", "B"], "C")


def _shipment_demand(days: pd.DataFrame, random: Random) -> Floats:
    segments = [_shipment_segments(days) == segment for segment in "AB"]
    surge = 5 + 20 * random.normal(0, 10, len(days))
    routine = 0.08 * np.sqrt(days.day_of_year) + 4 * days.day_of_week**2 + 10 * days.is_weekend
    mean = BASE_DEMAND + np.select(segments, [25.0, surge], routine)
    noise, offset = np.select(segments, [0.3, 4.0], 1.2), np.sin(2 * np.pi * np.arange(4) / 4)
    return np.maximum(random.normal(mean[:, None] + offset, noise[:, None]), 0)


def _column(cells: "pd.Series[Any]") -> np.ndarray:
    return cells.to_numpy()[:, None]


_PRODUCTS = [(500, 350, 3), (800, 600, 15), (50, 30, 1.5), (10, 6, 0.5)]
_BENCHMARKS = {
    "newsvendor": Benchmark(
        Newsvendor(
            items=[
                Item(outcome=outcome, price=price, cost=cost, storage=storage)
                for outcome, (price, cost, storage) in zip(OUTCOMES, _PRODUCTS, strict=True)
            ],
            capacity=1200,
        ),
        _newsvendor_segments,
        _newsvendor_demand,
    ),
    "shipment": Benchmark(
        Shipment(
            facilities=[f"facility_{index}" for index in range(4)],
            locations=OUTCOMES,
            shipping_cost=[
                [21.91, 20.81, 20.12, 20.05],
                [24.44, 24.74, 23.82, 24.19],
                [25.63, 26.81, 26.45, 24.01],
                [28.57, 26.1, 28.19, 26.53],
            ],
            production_cost=5,
            emergency_cost=10,
            revenue=90,
        ),
        _shipment_segments,
        _shipment_demand,
    ),
}
