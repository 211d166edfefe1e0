"""Empty cells that mean zero, as where only the days with a sale are filled in."""

from collections.abc import Sequence
from dataclasses import replace

from pts_engine.errors import listing
from pts_engine.tables.cells import standardize
from pts_engine.tables.columns import CLOCK, Column
from pts_engine.tables.field import Field
from pts_engine.tables.numerals import DASHES
from pts_engine.tables.table import Table

MANY = 0.05
"""The share of missing outcomes from which they deserve a warning, and not only a count."""


def blanks_as_zeros(table: Table, only: str | None) -> Table:
    """Fill the empty cells and dashes of one column, or else of all that hold numbers or nothing.
    A cell that says `NA` or the like stays missing."""
    fields = {field.column.name: field for field in table.fields}
    counts = {}
    for name in fields if only is None else [table.column(only).name]:
        filled = _filled(fields[name])
        if count := filled.values.count() - fields[name].values.count():
            fields[name], counts[name] = filled, count
    if not counts:
        return table
    note = f"{sum(counts.values()):,} empty cells in {listing(counts)} were taken for 0."
    return replace(table, fields=tuple(fields.values()), notes=(*table.notes, note))


def missing_outcome_warnings(table: Table, outcomes: Sequence[str]) -> list[str]:
    """Says which columns cost the table many of its rows, and how to keep those."""
    missing = table.frame[[table.column(name).name for name in outcomes]].isna()
    if not (rows := int(missing.any(axis=1).sum())) or rows < MANY * len(table):
        return []
    counts = missing.sum().sort_values(ascending=False, kind="stable")
    return [
        f"{rows:,} of {len(table):,} rows are left out, since they have no value in "
        f"{listing(counts.index[counts > 0])}. If an empty cell means that none were sold, set the "
        "option blanks (--blanks) to zero, or the decisions will be too high."
    ]


def _filled(field: Field) -> Field:
    column, missing = field.column, field.values.isna()
    if column.type == "category" and missing.all():
        column = Column(column.name, "number")
    if column.type != "number" or column.unit == CLOCK or field.fault or not missing.any():
        return field
    blank = missing & field.cells[missing].astype("str").fillna("").str.strip().isin(["", *DASHES])
    written = field.written
    if written is not None:  # A model may read the cells again, in its own spelling.
        written = standardize(written.astype(object).mask(blank, "0"))
    values = field.values.astype("float64").mask(blank, 0.0)
    return replace(field, column=column, values=values, written=written)
