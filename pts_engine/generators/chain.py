"""A made-up chain of stores: a long table of daily or weekly sales."""

from typing import Any

import numpy as np
import pandas as pd

from pts_engine.support.arrays import Floats

LAST_DAY = "2025-06-01"
SERIES: dict[str, Any] = {"keys": ["store", "product"]}
COVARIATES = ["promotion", "price"]
PROBLEM: dict[str, Any] = {
    "kind": "newsvendor",
    "integer": True,
    "capacity": {"column": "shelf"},
    "shared_by": ["store"],
    "items": [{"outcome": "units", "price": {"column": "price"}, "cost": {"column": "cost"}}],
}

_STORES = ("north", "centre", "harbour")
_PRODUCTS = ("rye", "baguette", "croissant", "sourdough", "bagel", "scone", "brioche", "pretzel")
# From Monday on: a made-up shop's week, with its peak on Saturday.
_WEEK = np.log([0.85, 0.85, 0.9, 1.0, 1.2, 1.45, 0.9])


def draw_chain(
    stores: int, products: int, periods: int, seed: int = 0, weekly: bool = False
) -> pd.DataFrame:
    """Demand has a level for each series, a weekly and a yearly pattern, drifts that a store's or a
    product's series have in common, promotions, and overdispersed noise."""
    random, shape = np.random.default_rng(seed), (periods, stores, products)
    dates = pd.date_range(end=LAST_DAY, periods=periods, freq="7D" if weekly else "D")
    by_store, by_product = (1, stores, 1), (1, 1, products)
    level = random.normal(0, 0.4, by_store) + random.normal(2.3, 1, by_product)
    level = level + random.normal(0, 0.3, shape[1:])
    year = 2 * np.pi * dates.day_of_year.to_numpy()[:, None, None] / 365.25
    season = random.uniform(0, 0.3, by_product) * np.sin(year + random.uniform(0, 6.3, by_product))
    if not weekly:
        season = season + _WEEK[dates.day_of_week, None, None] * random.uniform(0.3, 1.5, by_store)
    drift = sum(_drift(random, (periods, *axes[1:])) for axes in (by_store, by_product, shape))

    runs = (np.arange(periods) // (1 if weekly else 7), slice(None), slice(None))
    promotion = np.broadcast_to((random.random((periods, 1, products)) < 0.12)[runs], shape)
    usual = level + season + drift
    mean = np.exp(usual + promotion * random.uniform(0.3, 0.9, by_product))
    cost = random.uniform(0.4, 2, by_product).round(2)
    price = (cost * random.uniform(2.2, 3.5, by_product) * np.where(promotion, 0.8, 1)).round(2)
    shelf = (1.45 * np.exp(level).sum(axis=2, keepdims=True) / 10).round() * 10 + 10

    def column(values: Any) -> Any:
        return np.broadcast_to(values, shape).ravel()

    return pd.DataFrame(
        {
            "date": dates.repeat(stores * products),
            "store": _names(_STORES, "store", stores)[column(np.arange(stores)[:, None])],
            "product": _names(_PRODUCTS, "product", products)[column(np.arange(products))],
            "promotion": column(promotion).astype(int),
            "price": column(price),
            "cost": column(cost),
            "shelf": column(shelf).astype(int),
            "units": random.poisson(mean * random.gamma(25, 1 / 25, shape)).ravel(),
        }
    )


def _drift(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    values = random.normal(0, 0.15, shape)
    for period in range(1, len(values)):
        values[period] = 0.97 * values[period - 1] + np.sqrt(1 - 0.97**2) * values[period]
    return values


def _names(usual: tuple[str, ...], word: str, count: int) -> Any:
    names = usual[:count] if count <= len(usual) else [f"{word} {at + 1}" for at in range(count)]
    return pd.array(names, dtype="str")
