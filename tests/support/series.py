"""Short ways to make and train on tables of series."""

import numpy as np
import pandas as pd

from pts_engine import train

NEWSVENDOR = {"kind": "newsvendor", "items": [{"outcome": "units", "price": 10, "cost": 3}]}
QUICK = {"policies": ["seasonal_mean"], "folds": 2, "repeats": 1}


def long_table(units, start="2024-01-01", freq="D", **columns):
    """`units` is (periods, series); each of `columns` is broadcast to that."""
    units = np.asarray(units, dtype=float).reshape(len(units), -1)
    cells = {name: np.broadcast_to(each, units.shape).ravel() for name, each in columns.items()}
    return pd.DataFrame(
        {
            "date": pd.date_range(start, periods=len(units), freq=freq).repeat(units.shape[1]),
            "item": np.tile([f"s{at}" for at in range(units.shape[1])], len(units)),
            **cells,
            "units": units.ravel(),
        }
    )


def fit(table, problem=NEWSVENDOR, method=QUICK, items=None, **series):
    series = {"keys": ["item"]} | series
    return train(table, problem, series=series, method=method, items=items, workers=1)


def orders(answers):
    return np.array([next(iter(each.decision.values())) for each in answers])


def as_dicts(table):
    return table.assign(date=table.date.astype(str)).to_dict("records")
