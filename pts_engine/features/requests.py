"""The rows that are to be decided, as a model sees them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from pts_engine.features.covariates import CovariateSchema
from pts_engine.features.encoding import Encoder
from pts_engine.features.inputs import Dicts, Notice, as_rows
from pts_engine.features.parameters import read_parameters, tied_columns, untied_warnings
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances
from pts_engine.support.arrays import Floats, Ints
from pts_engine.tables.matching import Matcher
from pts_engine.tables.periods import Times

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

Warnings = dict[int, list[str]]


class Asked(Protocol):
    """What names rows of series."""

    @property
    def keys(self) -> Ints: ...

    @property
    def labels(self) -> tuple[tuple[str, ...], ...]: ...

    @property
    def times(self) -> Times: ...

    @property
    def periods(self) -> Ints: ...


class Contexts(NamedTuple):
    features: Floats
    warnings: Warnings
    """By the row's position."""
    row_numbers: Sequence[int] | Ints
    """What the user calls each row."""
    instances: Instances | None = None
    """Only if the rows have parameters of their own."""
    as_usual: Callable[[Ints], Floats] | None = None
    """For series: the features, had the covariates in these places their usual values."""
    asked: Asked | None = None
    """For series: the rows, with their keys as the model spells them."""


class ContextReader:
    """For a model without series: each row stands alone."""

    def __init__(self, problem: BaseProblem, encoder: Encoder) -> None:
        self._problem, self.encoder = problem, encoder
        covariates = [each.column.name for each in encoder.covariates]
        self._tied = tied_columns(problem)
        self.parameter_columns = [n for n in self._tied if Matcher(covariates).find(n) is None]
        self._reminders = reminders(problem, covariates)

    def schema(self) -> list[CovariateSchema]:
        return [each.schema() for each in self.encoder.covariates]

    def read(self, data: "Dicts | Table", overrides: Mapping[str, float] | None) -> Contexts:
        numbers: Sequence[int] | Ints
        if isinstance(data, Sequence):
            features, warnings = self.encoder.encode_rows(without(data, self.parameter_columns))
            numbers = range(1, len(features) + 1)
        else:
            features, warnings = self.encoder.encode_table(data)
            numbers = data.row_numbers
        for name, text in self._reminders.items():
            if name not in (overrides or {}):
                add_notices(warnings, [Notice(np.arange(len(features)), text)])
        if not (self._tied and len(features)):
            return Contexts(features, warnings, numbers)
        values, notices = read_parameters(
            self._problem, as_rows(data), self.encoder.outcome, overrides=overrides
        )
        add_notices(warnings, notices)
        return Contexts(features, warnings, numbers, Instances(values))


def reminders(problem: BaseProblem, covariates: Sequence[str]) -> dict[str, str]:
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
