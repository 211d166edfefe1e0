"""Warns of covariates that look useful in training but will not help with a real decision."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pts_engine.arrays import Floats, spread
from pts_engine.errors import listing
from pts_engine.tables.columns import Column
from pts_engine.tables.field import Field
from pts_engine.tables.table import Table

MIN_ROWS = 10
SAMPLE_ROWS = 5000
# Shares of the variance that a linear fit leaves unexplained.
NEARLY_EXACT = 0.005
EXACT = 1e-6
SERIAL_OF_1980 = 29_221  # As spreadsheets count days. Unix times are larger still.

_NAMED_AS_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|key|no|nr|number|index)\.?$)|[a-z](Id|ID)$")
_NAMED_AS_DATE = re.compile(r"(?i)(^|[\W_])(date|datum|fecha|day|timestamp)$")
_LEAVE_OUT = "Leave it out of covariates"


def covariate_warnings(
    table: Table, covariates: Sequence[str], outcomes: Sequence[str]
) -> list[str]:
    """The table's own warnings, and then those about the covariates."""
    fields = [table.field(name) for name in covariates]
    warnings = [*table.warnings, *filter(None, map(_uselessness, fields))]
    numbers = {f.column.name: f.values for f in fields if f.column.type == "number"}
    targets = pd.DataFrame({name: table.read_as(Column(name, "number")) for name in outcomes})
    rows = np.flatnonzero(targets.notna().all(axis=1))
    rows = rows[:: len(rows) // SAMPLE_ROWS + 1]
    if numbers and len(rows) >= MIN_ROWS:
        sample = pd.DataFrame({name: values.iloc[rows] for name, values in numbers.items()})
        warnings += _leaks(sample, targets.iloc[rows])
    return warnings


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
    if _NAMED_AS_DATE.search(name) and values.min() > SERIAL_OF_1980:
        return (
            f"The covariate {name!r} looks like dates stored as plain numbers, which give no "
            "weekday or month. Save them as dates, such as 2026-03-31."
        )
    if (values % 1).any() or values.nunique() < 0.99 * len(values):
        return None
    if np.median(np.diff(np.sort(values))) == 1:
        return (
            f"The covariate {name!r} looks like a row number. {_LEAVE_OUT}, unless it counts time "
            "and new rows will continue it."
        )
    in_order = values.is_monotonic_increasing or values.is_monotonic_decreasing
    return identifier if in_order or _NAMED_AS_IDENTIFIER.search(name) else None


def _leaks(covariates: pd.DataFrame, outcomes: pd.DataFrame) -> Iterator[str]:
    """A covariate that the outcomes add up to, or an outcome that some covariates add up to."""
    remedy = "The report will promise too much, unless the values are known before the decision."
    innocent = []
    for name, values in covariates.items():
        known = values.notna().to_numpy()
        # A switch with a large effect is close to the outcome without being made from it.
        tolerance = NEARLY_EXACT if values.nunique() > MIN_ROWS else EXACT
        if parts := _made_of(values[known].to_numpy(), outcomes[known], tolerance):
            yield (
                f"The covariate {name!r} gives the outcomes away (a leak): it can be worked out "
                f"from {listing(parts)}. {remedy} {_LEAVE_OUT}."
            )
        elif known.all():
            innocent.append(name)
    for name, values in outcomes.items():
        if parts := _made_of(values.to_numpy(), covariates[innocent], EXACT):
            yield (
                f"The covariates {listing(parts)} give the outcome {name!r} away (a leak): it can "
                f"be worked out from them. {remedy} Leave them out of covariates."
            )


def _made_of(target: Floats, columns: pd.DataFrame, tolerance: float) -> list[str]:
    """The columns of which the target is a linear function, if it is one."""
    if columns.empty or len(target) < max(MIN_ROWS, 2 * columns.shape[1] + 2) or not np.ptp(target):
        return []
    both = np.column_stack([target, columns.to_numpy()])
    both = (both - both.mean(axis=0)) / spread(both)
    weights = np.linalg.lstsq(both[:, 1:], both[:, 0])[0]
    if np.mean((both[:, 1:] @ weights - both[:, 0]) ** 2) > tolerance:
        return []
    return [str(name) for name in columns.columns[np.abs(weights) > np.sqrt(tolerance)]]
