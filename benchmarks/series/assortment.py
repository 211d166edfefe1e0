"""A made-up assortment, with as many fast, intermittent, seasonal and new series."""

import numpy as np
import pandas as pd

KINDS = ("fast", "intermittent", "seasonal", "new")
STORES, WEEKS = 4, 156


def draw_assortment(seed: int, products: int = 120) -> pd.DataFrame:
    """Weekly units. `mean` is the true expected demand, which no model may be shown."""
    random, shape = np.random.default_rng(seed), (WEEKS, STORES, products)
    kind, week = np.arange(products) % len(KINDS), np.arange(WEEKS)[:, None, None]
    level = np.log([30, 0.4, 8, 8])[kind] + random.normal(0, 0.5, products)
    level = level + random.normal(0, 0.3, (STORES, 1)) + random.normal(0, 0.2, shape[1:])
    drift = random.normal(0, 0.03, shape).cumsum(axis=0)
    season = (kind == 2) * np.sin(2 * np.pi * (week / 52 + random.random(products)))
    promotion = np.broadcast_to(random.random((WEEKS, 1, products)) < 0.1 * (kind == 0), shape)
    mean = np.exp(level + drift + 1.2 * season + 0.6 * promotion)
    launch = (kind == 3) * random.integers(20, WEEKS - 4, products)
    on_sale = np.broadcast_to((week >= launch) & ((kind != 3) | (week < launch + 26)), shape)
    lumpiness = np.array([0.03, 1.0, 0.05, 0.1])[kind]
    units = random.poisson(mean * random.gamma(1 / lumpiness, lumpiness, shape))
    weeks, stores, items = np.nonzero(on_sale)
    return pd.DataFrame(
        {
            "date": pd.date_range("2022-01-03", periods=WEEKS, freq="7D")[weeks],
            "store": [f"store {at}" for at in stores],
            "product": [f"product {at}" for at in items],
            "promotion": promotion[on_sale].astype(int),
            "units": units[on_sale],
            "kind": np.array(KINDS)[kind[items]],
            "mean": mean[on_sale],
        }
    )


def with_outside_forecast(seed: int, products: int = 30) -> pd.DataFrame:
    """Demand has shocks that nothing in the table foretells. The column `forecast` knows those of
    the first store, and for the others has shocks that never came."""
    table, random = draw_assortment(seed, products), np.random.default_rng(seed + 1)
    real, false = random.lognormal(0, 0.5, (2, len(table)))
    forecast = table["mean"] * np.where(table["store"] == "store 0", real, false)
    return table.assign(units=random.poisson(table["mean"] * real), forecast=forecast)
