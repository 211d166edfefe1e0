"""A point's outside forecasts: in its own scale, and with their recent record on its series."""

from collections.abc import Sequence

import numpy as np

from pts_engine.features.outside import PARTS, ForecastColumns, by_forecast
from pts_engine.features.series.panel import Panel
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

RECORD = "recent error against the seasonal mean's"
CENTRE = PARTS.index("centre")


def feature_names(forecasts: Sequence[ForecastColumns]) -> list[str]:
    """The records come last, so that the others lie as those of a plain table do."""
    parts = [f"{each.name}: {part}" for each in forecasts for part in PARTS]
    return [*parts, *(f"{each.name}: {RECORD}" for each in forecasts)]


def in_scales(
    forecasts: Sequence[ForecastColumns], values: Floats, outcomes: Ints, scales: Floats
) -> list[Floats]:
    """For each forecast, (points, `PARTS`). `outcomes` has the place of each point's own."""
    found = []
    for each, own in zip(forecasts, by_forecast(forecasts, values), strict=True):
        found.append(parts := each.summary(own)[np.arange(len(own)), outcomes])
        parts[:, CENTRE:] /= scales[:, None]
    return found


def records(
    forecasts: Sequence[ForecastColumns],
    panel: Panel,
    members: Ints,
    origins: Ints,
    usual_errors: Floats,
    reach: int,
) -> list[Floats]:
    """For each forecast, its mean error on so many periods up to the origin, in usual errors."""
    series, places = np.unique(members, return_inverse=True)
    stop = origins.max(initial=-1) + 1
    start = max(origins.min(initial=stop) + 1 - reach, 0)
    count = sum(len(each.columns) for each in forecasts)
    values, found = panel.covariates[series, start:stop, -count:], []
    for each, own in zip(forecasts, by_forecast(forecasts, values), strict=True):
        parts = each.summary(own)[np.arange(len(series)), :, panel.keys[series, -1]]
        errors = np.abs(panel.demand[series, start:stop] - parts[:, :, CENTRE])
        errors[parts[:, :, 0] == 0] = np.nan
        found.append(_mean_errors(errors, places, origins - start, usual_errors, reach))
    return found


@jit
def _mean_errors(errors: Floats, series: Ints, origins: Ints, usual: Floats, reach: int) -> Floats:
    """One usual error counts too, so that a forecast with no record is taken for average."""
    means = np.empty(len(series))
    for point, origin in enumerate(origins):
        total = count = 1.0
        for at in range(max(origin + 1 - reach, 0), origin + 1):
            if not np.isnan(errors[series[point], at]):
                total, count = total + errors[series[point], at] / usual[point], count + 1
        means[point] = total / count
    return means
