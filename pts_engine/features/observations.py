"""A table's rows as a model sees them: features and outcomes, checked."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.encoding import Encoder
from pts_engine.features.inputs import as_rows
from pts_engine.features.parameters import read_parameters, untied_warnings
from pts_engine.features.returns import without_returns
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances, take_instances
from pts_engine.problems.program import Domains
from pts_engine.support.arrays import Floats, Ints, distinct_rows, places_of
from pts_engine.support.specification import require_distinct
from pts_engine.tables.matching import Matcher

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

FEW_CASES = 30
"""With fewer distinct rows, it is no wonder that they repeat."""


@dataclass(frozen=True)
class Observations:
    features: Floats
    outcomes: Floats
    row_numbers: Ints
    """What the user calls each row: its row in a spreadsheet, or its place in a list from 1."""
    rows_left_out: int
    """Those with a missing outcome."""
    instances: Instances | None = None
    """Only if the rows have parameters of their own."""
    periods: Ints | None = None
    """For series: each row's period. Rows of one period are not independent."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: "Table", encoder: Encoder, domains: Domains, time: int | None) -> Self:
        """The rows that have all outcomes, in the order of the feature `time` if it is given."""
        outcomes = np.column_stack(
            [table.read_as(encoder.outcome(name)).to_numpy(np.float64) for name in domains.names]
        )
        outcomes, notes = without_returns(outcomes, domains, table.row_numbers)
        require_within(domains, outcomes, table.row_numbers)
        features, _ = encoder.encode_table(table)
        rows = np.flatnonzero(~np.isnan(outcomes).any(axis=1))
        if time is not None:
            rows = rows[np.argsort(features[rows, time], kind="stable")]
        return cls(
            features[rows],
            outcomes[rows],
            table.row_numbers[rows],
            len(table) - len(rows),
            warnings=tuple(notes),
        )

    def with_parameters(self, problem: BaseProblem, table: "Table", encoder: Encoder) -> Self:
        """The same rows of the table, each with its own values of the problem's parameters."""
        source = as_rows(table)
        values, notices = read_parameters(
            problem,
            source,
            encoder.outcome,
            rows=places_of(self.row_numbers, table.row_numbers),
            historical=True,
        )
        said = [notice.summary(self.row_numbers) for notice in notices]
        return replace(
            self,
            instances=Instances(values) if problem.tied_parameters() else None,
            warnings=(*self.warnings, *said, *untied_warnings(problem, source.names)),
        )

    def __len__(self) -> int:
        return len(self.features)

    def take(self, rows: Ints) -> Self:
        return replace(
            self,
            features=self.features[rows],
            outcomes=self.outcomes[rows],
            row_numbers=self.row_numbers[rows],
            instances=take_instances(self.instances, rows),
            periods=None if self.periods is None else self.periods[rows],
        )

    def copies(self) -> int:
        """How many rows repeat another, if they look like copies and not like coincidences:
        many do, and rows with equal covariates hardly ever differ in their outcomes."""
        distinct = len(distinct_rows(np.hstack([self.features, self.outcomes]))[0])
        copies, alike = len(self) - distinct, len(self) - len(distinct_rows(self.features)[0])
        suspect = distinct >= FEW_CASES and copies >= max(0.1 * len(self), 0.95 * alike)
        return copies if suspect else 0

    def digest(self) -> str:
        return hashlib.sha256(np.hstack([self.features, self.outcomes]).tobytes()).hexdigest()


def choose_covariates(
    table: "Table",
    outcomes: Sequence[str],
    covariates: Sequence[str] | None,
    tied: Sequence[str] = (),
) -> list[str]:
    """The table's own names for the covariates: by default, all columns but the outcomes and
    those that are `tied` to the problem."""
    taken = {table.column(name).name for name in outcomes}
    if covariates is None:
        names, is_tied = [column.name for column in table.columns], Matcher(tied).find
        return [name for name in names if name not in taken and not is_tied(name)]
    if isinstance(covariates, str):
        raise InputError(f"covariates must be a list, such as [{covariates!r}].")
    names = [table.column(name).name for name in covariates]
    require_distinct("covariates", names)
    for name in taken.intersection(names):
        raise InputError(
            f"{name!r} is an outcome, so it is not known in time. Remove it from covariates."
        )
    return names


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
