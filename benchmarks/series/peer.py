"""The peer for series: lag features as mlforecast builds them, and LightGBM's quantile regression.

mlforecast itself needs an older pandas than this project, so its features are rebuilt here.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor

from pts_engine.support.arrays import Bools, Floats

TREES = {100: 0.1, 600: 0.03}
"""Each number of trees, with its learning rate."""


class Lookback(NamedTuple):
    lags: tuple[int, ...]
    windows: tuple[int, ...]
    season: int


LOOKBACKS = {
    "day": Lookback((1, 2, 3, 4, 5, 6, 7, 14, 21, 28), (7, 28, 91), 7),
    "week": Lookback((1, 2, 3, 4, 8, 13, 52), (4, 13, 26), 1),
    "month": Lookback((1, 2, 3, 4, 6, 12), (3, 6, 12), 1),
}


def peer_orders(
    table: pd.DataFrame,
    keys: Sequence[str],
    time: str,
    outcome: str,
    period: str,
    past: Bools,
    level: float,
) -> Iterator[tuple[str, Floats]]:
    """Four fits to the `past` rows, each with its name and its `level` quantiles of the others.

    Every other column is a covariate. A row's features come from all earlier outcomes.
    """
    series = table.groupby(list(keys), observed=True).ngroup().to_numpy()
    times, periods = np.unique(table[time], return_inverse=True)
    grid = np.full((len(times), series.max() + 1), np.nan)
    grid[periods, series] = table[outcome]
    recent = {
        name: each.to_numpy()[periods, series]
        for name, each in _recent_past(pd.DataFrame(grid), LOOKBACKS[period])
    }
    known = _known_ahead(table.drop(columns=outcome), keys, time)
    means = np.abs(table[outcome][past]).groupby(series[past]).mean()
    sizes = means.where(means > 0).reindex(series).fillna(1).to_numpy()

    for (name, scale), trees in product({"plain": 1, "scaled": sizes}.items(), TREES):
        features = known.assign(**{lag: values / scale for lag, values in recent.items()})
        model = LGBMRegressor(
            objective="quantile", alpha=level, n_estimators=trees, learning_rate=TREES[trees],
            verbose=-1,
        )  # fmt: skip
        model.fit(features[past], (table[outcome] / scale)[past])
        scale = np.broadcast_to(scale, len(table))[~past]
        yield f"{trees} trees, {name}", np.maximum(model.predict(features[~past]) * scale, 0)


def _recent_past(outcomes: pd.DataFrame, back: Lookback) -> Iterator[tuple[str, pd.DataFrame]]:
    """`outcomes` has a row for each period and a column for each series."""
    before = outcomes.shift()
    for lag in back.lags:
        yield f"lag {lag}", outcomes.shift(lag)
    for window in back.windows:
        yield f"mean of {window}", before.rolling(window, min_periods=1).mean()
        yield f"deviation of {window}", before.rolling(window, min_periods=2).std()
    yield "expanding mean", before.expanding().mean()
    yield "exponential mean", before.ewm(alpha=0.3).mean()
    if back.season > 1:
        phases = outcomes.shift(back.season).groupby(outcomes.index % back.season)
        yield "seasonal mean", phases.transform(lambda own: own.rolling(4, min_periods=1).mean())


def _known_ahead(table: pd.DataFrame, keys: Sequence[str], time: str) -> pd.DataFrame:
    times, table = table[time], table.drop(columns=time)
    labels = {*keys, *table.select_dtypes(exclude=["number", "bool"])}
    table = table.astype(dict.fromkeys(labels, "category"))
    if pd.api.types.is_numeric_dtype(times):
        return table
    dates = pd.to_datetime(times).dt
    return table.assign(
        weekday=dates.day_of_week, day=dates.day, week=dates.isocalendar().week, month=dates.month
    )
