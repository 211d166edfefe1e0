"""Turns requests and tables into rows. This reads a plain table, and `series/reader.py` adds to it.

Other packages ask a reader, and not whether a model has series.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.calendar import YEAR
from pts_engine.features.covariates import Covariate, CovariateSchema
from pts_engine.features.date_orders import following
from pts_engine.features.encoding import Encoder, Warnings
from pts_engine.features.inputs import Dicts, Notice, as_columns
from pts_engine.features.outside import by_forecast
from pts_engine.features.parameters import (
    read_parameters,
    stock_columns,
    tied_columns,
    tied_spellings,
    untied_warnings,
)
from pts_engine.features.records import Records
from pts_engine.features.returns import without_returns
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances
from pts_engine.problems.program import Domains, Program
from pts_engine.rows import Rows
from pts_engine.support.arrays import Floats, Ints, places_of
from pts_engine.tables.columns import Column
from pts_engine.tables.matching import Matcher
from pts_engine.tables.periods import Period

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

ITEMS_NEED_SERIES = "The table items is joined by the keys of series, and there are no series."


class Request(NamedTuple):
    """Rows that are to be decided, and what reading them showed."""

    rows: Rows
    warnings: Warnings
    """By the row's position."""
    as_usual: Callable[[Ints], Rows] | None = None
    """For series: the rows, had the covariates in these places their usual values."""
    records: Records | None = None
    """For series: the rows' keys, as the model spells them, and their times."""
    focus: "Callable[[Ints, Instances], Request] | None" = None
    """Where rows have paths, they come with their first points alone. This gives those in some
    places with all their points, as far as these instances of theirs need them."""
    suppliers: Sequence[Mapping[str, str]] = ()
    """What the lines of a purchase order agree in, by the rows' extra `supplier`."""
    respelt: "Dicts | Table | None" = None
    """The cells, if the order of their dates had to be settled before they could be read."""


class Holdings(NamedTuple):
    """The tables beside a request's rows. The first two stand in for a problem's `on_hand` and
    `in_transit`."""

    stock: Any = None
    open_orders: Any = None
    items: Any = None

    @property
    def states_stock(self) -> bool:
        return self.stock is not None or self.open_orders is not None


class Grouping(NamedTuple):
    """Each row's place among some names."""

    codes: Ints
    names: Sequence[str]


class Breakdown(NamedTuple):
    """What a report adds some rows up by."""

    unit: str
    """What totals are given per."""
    periods: Grouping | None
    keys: Mapping[str, Grouping]


class Reader:
    """For a plain table, in which each row stands alone."""

    period = Period.named("day")

    def __init__(
        self, problem: BaseProblem, program: Program, encoder: Encoder, time_column: str | None
    ) -> None:
        self.problem, self.program = problem, program
        self.encoder, self.time_column = encoder, time_column
        covariates = [each.column.name for each in encoder.covariates]
        self._tied, taken = tied_columns(problem), Matcher([*covariates, *self.labels]).find
        self.parameter_columns = [name for name in self._tied if taken(name) is None]
        self._reminders = _reminders(problem, covariates)

    @property
    def labels(self) -> list[str]:
        """The columns that name a row of series: the keys, and then the time."""
        return []

    @property
    def outcomes(self) -> tuple[str, ...]:
        return self.program.outcomes.names

    @property
    def tied_columns(self) -> list[Column]:
        return tied_spellings(self.problem, self.encoder.outcome)

    @property
    def time_covariate(self) -> Covariate | None:
        return next((c for c in self.encoder.covariates if c.column.name == self.time_column), None)

    @cached_property
    def time_period(self) -> Period:
        """What a row's time stands for. Unlike `period`, it may be a plain table's week."""
        time = self.time_covariate
        return (time and time.calendar and time.calendar.period) or self.period

    def schema(self) -> list[CovariateSchema]:
        return self.encoder.schema()

    def example(self, features: Floats) -> dict[str, Any]:
        """A row that `read` takes, but for the tied numbers. `features` are a training row's."""
        forecasts = {each.column.name: None for each in self.encoder.forecast_columns}
        return forecasts | self.encoder.decode(features)

    def read(
        self,
        data: "Dicts | Table",
        overrides: Mapping[str, float] | None,
        history: Records | None = None,
        holdings: Holdings | None = None,
    ) -> Request:
        numbers: Ints
        if isinstance(data, Sequence):
            features, warnings = self.encoder.encode_rows(without(data, self.parameter_columns))
            numbers = np.arange(1, len(features) + 1)
        else:
            (features, warnings), numbers = self.encoder.encode_table(data), data.row_numbers
        instances, notices = None, self._reminded(len(features), overrides)
        if self._tied and len(features):
            values, found = read_parameters(
                self.problem, as_columns(data), self.encoder.outcome, overrides=overrides
            )
            instances, notices = Instances(values), notices + found
        add_notices(warnings, notices)
        features = self._with_forecasts(features, data)
        rows = Rows(self.problem, features, self.encoder.names, numbers, features[:, :0], instances)
        return Request(rows, warnings)

    def parting_keys(self, items: Any = None) -> list[str]:
        """Those in which rows must differ to be decided apart."""
        return []

    def parameters_of(
        self, data: "Dicts | Table", overrides: Mapping[str, float], items: Any = None
    ) -> Floats:
        """Each row's."""
        spelling = self.encoder.outcome
        return read_parameters(self.problem, as_columns(data), spelling, overrides=overrides)[0]

    def with_settled_dates(
        self, data: "Dicts | Table", known: Sequence[int] = ()
    ) -> "tuple[Dicts | Table, list[str]] | None":
        """As `following` gives it. `known` are periods with outcomes that the model may lack."""
        if not ((time := self.time_covariate) and time.column.type == "date" and time.extent):
            return None
        period = self.time_period
        last = np.datetime64(round(time.extent[1] * YEAR.total_seconds()), "s")
        # Its history never grows, so a later date is as likely as the next one.
        return following(data, time.column, period, int(period.index(np.array(last))), np.inf)

    def observe(self, table: "Table") -> Rows:
        """The rows that have all outcomes."""
        domains, encoder = self.program.outcomes, self.encoder
        outcomes = np.column_stack(
            [table.read_as(encoder.outcome(name)).to_numpy(np.float64) for name in domains.names]
        )
        outcomes, notes = without_returns(outcomes, domains, table.row_numbers)
        require_within(domains, outcomes, table.row_numbers)
        features = self._with_forecasts(encoder.encode_table(table)[0], table)
        kept = np.flatnonzero(~np.isnan(outcomes).any(axis=1))
        rows = Rows(
            self.problem, features, encoder.names, table.row_numbers, outcomes,
            periods=self._days(features), left_out=len(table) - len(kept), warnings=tuple(notes),
        )  # fmt: skip
        return self._with_parameters(rows.take(kept), table, kept)

    def batches(self, rows: Rows, share: float) -> Iterator[Ints]:
        """The places of about that share of the rows, as many at a time as memory allows."""
        yield np.arange(len(rows))

    def describe(self, rows: Rows) -> Rows:
        """Observed rows with their features."""
        return rows

    def decisions(self, table: "Table", amounts: Floats, rows: Rows) -> Floats:
        """What was decided for observed rows, from the `amounts` of each row of their table."""
        return amounts[places_of(rows.numbers, table.row_numbers)]

    def breakdown(self, rows: Rows) -> Breakdown:
        if rows.periods is None:
            return Breakdown("decision", None, {})
        periods, codes = np.unique(rows.periods, return_inverse=True)
        return Breakdown("decision", Grouping(codes, [*map(self.period.text, periods)]), {})

    def _with_forecasts(self, features: Floats, data: "Dicts | Table") -> Floats:
        if not (forecasts := self.encoder.forecasts) or not len(features):
            return features
        values = by_forecast(forecasts, self.encoder.forecast_values(data))
        parts = (each.summary(own) for each, own in zip(forecasts, values, strict=True))
        return np.hstack([features, *(each.reshape(len(features), -1) for each in parts)])

    def _with_parameters(self, rows: Rows, table: "Table", places: Ints, **lookups: Any) -> Rows:
        """`places` has each row's in the table. The `lookups` are those of `read_parameters`."""
        source = as_columns(table)
        values, notices = read_parameters(
            self.problem,
            source,
            self.encoder.outcome,
            rows=places,
            historical=True,
            **lookups,
        )
        said = [notice.summary(rows.numbers) for notice in notices]
        return replace(
            rows,
            instances=Instances(values) if self._tied or self._needs_instances else None,
            states_stock=any(map(source.find, stock_columns(self.problem))),
            warnings=(*rows.warnings, *said, *untied_warnings(self.problem, source.names)),
        )

    @property
    def _needs_instances(self) -> bool:
        return self.problem.carries_stock or self.problem.shares_limits

    def _reminded(self, count: int, overrides: Mapping[str, float] | None) -> list[Notice]:
        unset = (text for name, text in self._reminders.items() if name not in (overrides or {}))
        return [Notice(np.arange(count), text) for text in unset]

    def _days(self, features: Floats) -> Ints | None:
        time = self.encoder.first_feature(self.time_column)
        if time is None or self.encoder.features[time].part != "time":
            return None
        return self.period.index((features[:, time] * YEAR.total_seconds()).round().astype("M8[s]"))


def require_within(domains: Domains, outcomes: Floats, row_numbers: Ints) -> None:
    outside = np.abs(domains.project(outcomes) - outcomes) > 1e-9
    for row, column in np.argwhere(outside)[:1]:
        kind = "a whole number" if domains.integer[column] else "a number"
        raise InputError(
            f"Row {row_numbers[row]}, column {domains.names[column]!r} is "
            f"{outcomes[row, column]:g}, but the problem needs {kind} from "
            f"{domains.lower[column]:g} to {domains.upper[column]:g}. Correct the cell, or leave "
            "it empty to skip the row."
        )


def _reminders(problem: BaseProblem, covariates: Sequence[str]) -> dict[str, str]:
    """By parameter: a warning for requests that send a covariate of its name, and do not set it."""
    names = {name: Matcher(covariates).find(name) for name in problem.parameter_list()}
    return {
        name: text
        for name, column in names.items()
        if column
        for text in untied_warnings(problem, [column])
    }


def without(rows: Dicts, names: Sequence[str]) -> Sequence[Mapping[str, Any]]:
    if not names:
        return rows
    matcher = Matcher(names)
    dropped = {key for key in {key for row in rows for key in row} if matcher.find(str(key))}
    return [{key: cell for key, cell in row.items() if key not in dropped} for row in rows]


def add_notices(warnings: Warnings, notices: Iterable[Notice]) -> None:
    for notice in notices:
        for row in notice.rows.tolist():
            warnings.setdefault(row, []).append(notice.text)
