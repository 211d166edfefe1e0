"""Turns rows of covariates into the finite numbers that policies and policy trees work on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pts_engine.errors import InputError, listing, suggestion
from pts_engine.features.covariates import Covariate, CovariateSchema, Feature
from pts_engine.features.inputs import Dicts, as_columns
from pts_engine.features.outside import ForecastColumns
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats
from pts_engine.tables.columns import Column
from pts_engine.tables.matching import Matcher
from pts_engine.tables.numerals import AmbiguousError
from pts_engine.tables.options import DecimalMark

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

__all__ = ["Covariate", "Encoder", "Feature"]

Warnings = dict[int, list[str]]
"""By the row's position, from 0."""

_PLAIN_SPELLING = {"number": "Send a JSON number.", "date": "Send an ISO date such as 2026-03-31."}


@storable("encoder")
@dataclass(frozen=True)
class Encoder:
    covariates: tuple[Covariate, ...]
    ignored: tuple[str, ...] = ()
    """Covariates that were empty in training. A row may have them or not."""
    decimal: DecimalMark | None = None
    grouped: bool = False
    """With `decimal`, how the training file spelt numbers. Later outcomes are read so."""
    forecasts: tuple[ForecastColumns, ...] = ()
    """Those of `method.forecasts`. A row may have their columns or not."""
    places: tuple[int, ...] = ()
    """For the vote on series: each covariate's among a point's features. By default, the first."""

    @classmethod
    def fit(cls, table: "Table", names: Sequence[str], outcomes: Sequence[str] = ()) -> Self:
        """Learns from the rows that have all of `outcomes`, since only those are trained on."""
        complete = np.ones(len(table), dtype=bool)
        for name in outcomes:
            complete &= table.read_as(Column(name, "number")).notna().to_numpy()
        covariates, ignored = [], []
        for field in map(table.field, names):
            values = field.sound_values()[complete]
            if values.notna().any():
                covariates.append(Covariate.fit(field.column, values))
            else:
                ignored.append(field.column.name)
        spellings = {(column.decimal, column.grouped) for column in table.columns if column.decimal}
        spelling = spellings.pop() if len(spellings) == 1 else (None, False)
        return cls(tuple(covariates), tuple(ignored), *spelling)

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        return tuple(feature for covariate in self.covariates for feature in covariate.features)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the features, such as `rain`, `sky: grey` and `date: month`."""
        return tuple(
            f.covariate if f.part == "value" else f"{f.covariate}: {f.level or f.part}"
            for f in self.features
        ) or ("constant",)

    @cached_property
    def occasions(self) -> tuple[int, ...]:
        """The places of the occasions of the first date that has any. No row has two of them."""
        flags = [(at, f.covariate) for at, f in enumerate(self.features) if f.part == "occasion"]
        return tuple(at for at, covariate in flags if covariate == flags[0][1])

    @cached_property
    def forecast_columns(self) -> tuple[Covariate, ...]:
        return tuple(column for each in self.forecasts for column in each.columns)

    @cached_property
    def inputs(self) -> tuple[Covariate, ...]:
        """The covariates, and then the columns of the forecasts, some of which may be both."""
        return *self.covariates, *self.forecast_columns

    def schema(self) -> list[CovariateSchema]:
        others = {c.column.name: c for c in self.inputs if c.column.name not in self._names}
        return [
            *(each.schema() for each in self.covariates),
            *(replace(each.schema(), role="parameter") for each in others.values()),
        ]

    def forecast_values(self, data: "Dicts | Table") -> Floats:
        """(rows, `forecast_columns`), NaN where one is absent, missing or impossibly large."""
        source = as_columns(data)
        values = np.full((len(source.row_numbers), len(self.forecast_columns)), np.nan)
        for column, each in zip(values.T, self.forecast_columns, strict=True):
            if source.find(each.column.name):
                numbers = source.numbers(each.column, each.read)
                column[:] = np.where(np.abs(numbers) > (each.largest or np.inf), np.nan, numbers)
        return values

    def first_feature(self, covariate: str | None) -> int | None:
        """The place of a number's value or a date's time, if the name is that of a covariate."""
        owners = [feature.covariate for feature in self.features]
        return owners.index(covariate) if covariate in owners else None

    def outcome(self, name: str) -> Column:
        return Column(name, "number", self.decimal, self.grouped)

    def encode_table(self, table: "Table") -> tuple[Floats, Warnings]:
        """The features and warnings. The table may have other columns too."""
        self._require_own_columns(table)
        features, warnings, start = np.empty((len(table), len(self.features))), Warnings(), 0
        for covariate in self.covariates:
            covariate.require_scale_of(table.column(covariate.column.name))
            part, unusual = covariate.encode_all(table.read_as(covariate.column))
            if (
                covariate.lacks_zone
                and (field := table.field(covariate.column.name)).written is not None
            ):
                codes, cells = field.cells.factorize()
                texts = [*map(covariate.zone_warning, cells), None]
                unusual |= {row: text for row, code in enumerate(codes) if (text := texts[code])}
            features[:, start : (start := start + part.shape[1])] = part
            for row, warning in unusual.items():
                warnings.setdefault(row, []).append(warning)
        return _at_least_one_column(features), warnings

    def encode_rows(self, rows: Sequence[Mapping[str, Any]]) -> tuple[Floats, Warnings]:
        """The features and warnings. Each row has the covariates and nothing else."""
        names, steps = self._names, self._steps
        flat: list[float] = []
        warnings: Warnings = {}
        seen: dict[tuple[str, str], tuple[list[float], str | None]] = {}
        try:
            for at, row in enumerate(rows):
                if row.keys() != names:
                    row = self._renamed(row)
                for name, low, high, covariate in steps:
                    cell = row[name]
                    kind = type(cell)
                    if (kind is float or kind is int) and low <= cell <= high:
                        flat.append(cell)
                        if covariate.had_gaps:
                            flat.append(0.0)
                        continue
                    if kind is not str:
                        features, warning = _encode_cell(covariate, cell)
                    elif (name, cell) in seen:
                        features, warning = seen[name, cell]
                    else:
                        features, warning = seen[name, cell] = _encode_cell(covariate, cell)
                    flat += features
                    if warning:
                        warnings.setdefault(at, []).append(warning)
        except InputError as error:
            raise (InputError(f"Row {at + 1}: {error}") if len(rows) > 1 else error) from None
        matrix = np.array(flat, dtype=np.float64).reshape(len(rows), len(self.features))
        return _at_least_one_column(matrix), warnings

    def decode(self, features: Floats) -> dict[str, Any]:
        """A row of covariates that has these features."""
        cells = iter(features.tolist())
        return {
            each.column.name: each.decode([next(cells) for _ in each.features])
            for each in self.covariates
        }

    @cached_property
    def _steps(self) -> tuple[tuple[str, float, float, Covariate], ...]:
        """For each covariate, the range of the plain numbers that are their own feature."""
        steps = []
        for each in self.covariates:
            low, high = each.usual if each.column.type == "number" else (math.inf, -math.inf)
            steps.append((each.column.name, low, high, each))
        return tuple(steps)

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(covariate.column.name for covariate in self.covariates)

    @cached_property
    def _matcher(self) -> Matcher:
        return Matcher({*self.ignored, *(each.column.name for each in self.inputs)})

    def _renamed(self, row: Mapping[str, Any]) -> dict[str, Any]:
        """The row under the model's own names."""
        given: dict[str, str] = {}
        for key in row:
            name = self._matcher.find(str(key))
            if name is None:
                absent = sorted(self._names - {self._matcher.find(str(key)) for key in row})
                hint = suggestion(str(key), absent) if absent else "Remove it."
                raise InputError(f"The model has no covariate {key!r}. {hint}")
            if given.setdefault(name, key) != key:
                raise InputError(f"{given[name]!r} and {key!r} are one covariate. Send it once.")
        if absent := sorted(self._names - given.keys()):
            others = f" So are {listing(absent[1:])}." if len(absent) > 1 else ""
            raise InputError(
                f"The covariate {absent[0]!r} is absent. Send it, as null if its value is not "
                f"known.{others}"
            )
        return {name: row[key] for name, key in given.items()}

    def _require_own_columns(self, table: "Table") -> None:
        taken: dict[str, str] = {}
        for name in (covariate.column.name for covariate in self.covariates):
            try:
                column = table.column(name).name
            except InputError as error:
                raise InputError(
                    f"{error} The model was trained with {name!r} as a covariate. If that is not "
                    "known when you decide, train again and name the others in covariates "
                    "(--covariates)."
                ) from None
            if taken.setdefault(column, name) != name:
                raise InputError(
                    f"The model has both {taken[column]!r} and {name!r}, but the table has only "
                    f"{column!r}. Add the other column."
                )


def _encode_cell(covariate: Covariate, cell: Any) -> tuple[list[float], str | None]:
    column = covariate.column
    try:
        value = covariate.read(cell)
    except ValueError as error:
        remedy = f" {_PLAIN_SPELLING[column.type]}" if isinstance(error, AmbiguousError) else ""
        raise InputError(f"The covariate {column.name!r} {error}.{remedy}") from None
    in_utc = covariate.zone_warning(cell) if covariate.lacks_zone else None
    return covariate.encode(value), in_utc or covariate.warning(value)


def _at_least_one_column(features: Floats) -> Floats:
    """A model with no covariates gets one constant feature, which spares every policy the case."""
    return features if features.shape[1] else np.zeros((len(features), 1))
