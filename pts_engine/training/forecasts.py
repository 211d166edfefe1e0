"""Finds the columns of `method.forecasts` in a training table, and checks them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pts_engine.errors import InputError, listing
from pts_engine.features.covariates import Covariate
from pts_engine.features.encoding import Encoder
from pts_engine.features.outside import ForecastColumns, by_forecast
from pts_engine.method import Method
from pts_engine.policies.outside import FEWEST_ERRORS
from pts_engine.support.arrays import Floats
from pts_engine.tables.matching import Matcher
from pts_engine.tables.table import Table

LEAKED = 0.5
"""No honest forecast hits this share of the outcomes, if the commonest one is not counted."""


def forecast_columns(table: Table, method: Method, outcomes: Sequence[str]) -> dict[str, list[str]]:
    """The table's own names for each forecast's columns, in the order of `ForecastColumns`."""
    found = {}
    for name, forecast in method.forecasts.items():
        try:
            named = [_by_outcome(each, outcomes) for each in forecast.columns]
            found[name] = [table.column(c).name for each in zip(*named, strict=True) for c in each]
            for column in filter(Matcher(outcomes).find, found[name]):
                raise InputError(f"{column!r} is an outcome, so it is not known in time.")
        except InputError as error:
            raise InputError(f"method.forecasts.{name}: {error}") from None
    return found


def without_forecasts(
    covariates: Sequence[str], columns: Mapping[str, Sequence[str]], listed: bool
) -> list[str]:
    """A forecast's columns are covariates only if the user has `listed` them."""
    return [n for n in covariates if listed or not any(n in each for each in columns.values())]


def with_forecasts(
    encoder: Encoder, table: Table, method: Method, columns: Mapping[str, Sequence[str]]
) -> Encoder:
    forecasts = tuple(
        ForecastColumns(
            name,
            tuple(_column(table, name, column) for column in columns[name]),
            tuple(forecast.levels),
            forecast.mean is not None,
        )
        for name, forecast in method.forecasts.items()
    )
    return replace(encoder, forecasts=forecasts)


def forecast_warnings(table: Table, encoder: Encoder, outcomes: Sequence[str]) -> Iterator[str]:
    if not encoder.forecasts:
        return
    actual = np.column_stack([table.read_as(encoder.outcome(n)).to_numpy(float) for n in outcomes])
    values = by_forecast(encoder.forecasts, encoder.forecast_values(table))
    for forecast, own in zip(encoder.forecasts, values, strict=True):
        name, known = forecast.name, ~np.isnan(np.hstack([own, actual])).any(axis=1)
        if known.sum() < FEWEST_ERRORS:
            yield (
                f"Too few rows have both the forecast {name!r} and an outcome, so it is taken as "
                "it is, and cannot be judged."
            )
        own = own[known].reshape(known.sum(), len(outcomes), own.shape[1] // len(outcomes))
        quantiles = own[:, :, : len(forecast.levels)]
        if (np.diff(quantiles, axis=2) < 0).any():
            yield f"The quantiles of the forecast {name!r} cross in some rows, so they are sorted."
        for at, outcome in enumerate(outcomes):
            if any(_equals(each, actual[known, at]) for each in own[:, at].T):
                yield (
                    f"The forecast {name!r} equals the outcome {outcome!r} in most rows. That "
                    "looks like leakage, as when old forecasts are overwritten by sales, and the "
                    "report will promise too much. Train on the forecasts as they were made."
                )


def _equals(forecasts: Floats, outcomes: Floats) -> bool:
    values, counts = np.unique(outcomes, return_counts=True)
    telling = outcomes != (values[counts.argmax()] if len(values) else 0)
    hits = np.isclose(forecasts, outcomes, rtol=1e-3)[telling]
    return len(hits) >= FEWEST_ERRORS and bool(hits.mean() > LEAKED)


def _by_outcome(columns: str | Mapping[str, str], outcomes: Sequence[str]) -> list[str]:
    if isinstance(columns, str) and len(outcomes) == 1:
        return [columns]
    if isinstance(columns, str) or {*columns} != {*outcomes}:
        raise InputError(
            f"Name a column for each of the outcomes {listing(outcomes)}, and for no other, as in "
            f'{{"{outcomes[0]}": "COLUMN"}}.'
        )
    return [columns[outcome] for outcome in outcomes]


def _column(table: Table, forecast: str, name: str) -> Covariate:
    field = table.field(name)
    values = field.sound_values()
    if not values.notna().any():
        raise InputError(f"method.forecasts.{forecast}: the column {name!r} is empty.")
    if field.column.type != "number":
        raise InputError(
            f"method.forecasts.{forecast}: the column {name!r} is a {field.column.type}, and a "
            "forecast needs numbers."
        )
    return Covariate.fit(field.column, values)
