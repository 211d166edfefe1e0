"""Warns of covariates that look useful in training but will not help with a real decision."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pts_engine.errors import listing
from pts_engine.features.covariates import MAX_LEVELS, Covariate
from pts_engine.support.arrays import Floats, spread
from pts_engine.tables.columns import Column
from pts_engine.tables.field import Field
from pts_engine.tables.periods import Period
from pts_engine.tables.table import Table

MIN_ROWS = 10
"""Fewer rows may be all distinct, or lie on a line, by chance."""
SAMPLE_ROWS = 5000
"""A leak holds on every row, so a sample shows it in less time."""
NEARLY_EXACT, EXACT = 0.005, 1e-6
"""Shares of the variance that a linear fit leaves unexplained. The first allows for a rounded
column, and the second only for the arithmetic."""
FEW_REPEATS = 0.05
"""As a share of the rows. When summer time ends, an hour comes twice."""

_NAMED_AS_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|key|no|nr|number|index)\.?$)|[a-z](Id|ID)$")
_LEAVE_OUT = "Leave it out of covariates"


def covariate_warnings(
    table: Table, covariates: Sequence[str], outcomes: Sequence[str]
) -> list[str]:
    """The table's own warnings, and then those about the covariates."""
    fields = [table.field(name) for name in covariates]
    warnings = [*table.warnings, *filter(None, (_uselessness(f) or _lumping(f) for f in fields))]
    numbers = {f.column.name: f.values for f in fields if f.column.type == "number"}
    targets = pd.DataFrame({name: table.read_as(Column(name, "number")) for name in outcomes})
    rows = np.flatnonzero(targets.notna().all(axis=1))
    rows = rows[:: len(rows) // SAMPLE_ROWS + 1]
    if numbers and len(rows) >= MIN_ROWS:
        sample = pd.DataFrame({name: values.iloc[rows] for name, values in numbers.items()})
        warnings += _leaks(sample, targets.iloc[rows])
    return warnings


def repeated_date_warnings(
    table: Table, covariates: Sequence[str], time_column: str | None
) -> list[str]:
    """Says so if the rows look like the lines of receipts, which must first be added up."""
    if time_column is None or table.column(time_column).type != "date":
        return []
    times = table.field(time_column).sound_values().dropna()
    if times.empty:
        return []
    period = Period.shown_by(times.to_numpy(), minutes=True)
    # The moments of single sales keep to no period, or to none longer than the clock's.
    moments = period is None or period == Period("m")
    numbers = (Period.named("day") if moments or not period else period).index(times.to_numpy())
    rows = pd.DataFrame({time_column: numbers}, times.index)
    # Labels may tell the rows of one date apart, as shops do. Then it is a table of series.
    for field in map(table.field, covariates):
        if field.column.type != "date" and field.values.nunique() <= len(times) / 2:
            rows[field.column.name] = field.values
    repeats = rows.duplicated()
    if repeats.mean() < FEW_REPEATS:
        return []
    again = repeats.to_numpy().argmax()
    first, second = rows.index[np.array([(numbers == numbers[again]).argmax(), again])].tolist()
    return [
        f"The dates in {time_column!r} repeat: {repeats.sum():,} rows fall on the date of another, "
        f"such as rows {table.row_numbers[first]} and {table.row_numbers[second]}. Each row is "
        "taken for a whole period's outcome. If they are single sales, add them up: train with "
        'series {"keys": [], "repeated": "sum"' + (', "period": "day"}.' if moments else "}.")
    ]


def _uselessness(field: Field) -> str | None:
    name, values = field.column.name, field.values.dropna()
    if values.empty:
        return f"The covariate {name!r} is empty, so the model ignores it."
    if len(values) < MIN_ROWS or field.column.type not in ("number", "category"):
        return None
    identifier = (
        f"The covariate {name!r} looks like an identifier: nearly every row has a value of its "
        f"own, which says nothing about a new row. {_LEAVE_OUT}."
    )
    if field.column.type == "category":
        return identifier if values.nunique() > 0.9 * len(values) else None
    if (values % 1).any() or values.nunique() < 0.99 * len(values):
        return None
    if np.median(np.diff(np.sort(values))) == 1:
        return (
            f"The covariate {name!r} looks like a row number. {_LEAVE_OUT}, unless it counts time "
            "and new rows will continue it."
        )
    in_order = values.is_monotonic_increasing or values.is_monotonic_decreasing
    return identifier if in_order or _NAMED_AS_IDENTIFIER.search(name) else None


def _lumping(field: Field) -> str | None:
    if field.column.type != "category" or (labels := field.values.nunique()) <= MAX_LEVELS:
        return None
    levels = Covariate.fit(field.column, field.values).levels
    lumped = (~field.values.dropna().isin(levels)).sum()
    return (
        f"The covariate {field.column.name!r} has {labels:,} labels. Only the {len(levels)} "
        f"commonest are told apart: the others ({lumped:,} rows) count as one. Train a model for "
        f"each group of up to {MAX_LEVELS}, or add covariates that describe them, such as a size."
    )


def _leaks(covariates: pd.DataFrame, outcomes: pd.DataFrame) -> Iterator[str]:
    """A covariate that the outcomes add up to, or an outcome that some covariates add up to."""
    # A switch with a large effect is close to the outcome without being made from it.
    tolerances = (covariates.nunique() > MIN_ROWS).map({True: NEARLY_EXACT, False: EXACT})
    gapless = covariates.columns[covariates.notna().all()]
    leaks = _made_of(covariates[gapless], outcomes, np.asarray(tolerances[gapless], np.float64))
    for name in covariates.columns.difference(gapless):
        known = covariates[[name]].dropna()
        leaks |= _made_of(known, outcomes.loc[known.index], tolerances[name])
    for name, parts in leaks.items():
        yield (
            f"The covariate {name!r} gives the outcomes away: it can be worked out from "
            f"{listing(parts)}. Unless it is known when the decision is made, that is a leak, and "
            "the report will promise too much: then leave it out of covariates."
        )
    others = covariates[[name for name in gapless if name not in leaks]]
    for name, parts in _made_of(outcomes, others, EXACT).items():
        yield (
            f"The outcome {name!r} is given away: it can be worked out from {listing(parts)}. "
            "Unless they are known when the decision is made, that is a leak, and the report "
            "will promise too much: then leave them out of covariates."
        )


def _made_of(
    targets: pd.DataFrame, columns: pd.DataFrame, tolerance: Floats | float
) -> dict[str, list[str]]:
    """For each target that is a linear function of the columns, those that play a part."""
    if targets.empty or columns.empty or len(targets) < max(MIN_ROWS, 2 * columns.shape[1] + 2):
        return {}
    wanted, given = _standardized(targets.to_numpy()), _standardized(columns.to_numpy())
    weights = np.linalg.lstsq(given, wanted)[0]
    fits = np.mean((given @ weights - wanted) ** 2, axis=0) <= tolerance
    parts = fits & (np.abs(weights) > np.sqrt(tolerance))
    return {
        name: list(columns.columns[parts[:, at]])
        for at, name in enumerate(targets.columns)
        if parts[:, at].any()
    }


def _standardized(matrix: Floats) -> Floats:
    standardized: Floats = (matrix - matrix.mean(axis=0)) / spread(matrix)
    return standardized
