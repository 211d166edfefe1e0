"""Reads the files of the set-up form, and fills in what they show. It runs in a child process."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pts_engine.errors import InputError
from pts_service.console.forms import Form
from pts_service.console.setup.answers import COUNTED, LABELS, Answers, handle
from pts_service.jobs.intake import pack
from pts_service.jobs.spec import TrainingSpec
from pts_service.registry.datasets import PackedTable

if TYPE_CHECKING:
    from pts_engine import Table
    from pts_engine.hosting.planning import Proposal

PREVIEW_ROWS = 5
"""Enough to see how the file was read, without pushing the questions off the screen."""


@dataclass
class Understanding:
    form: Form
    columns: dict[str, str] = field(default_factory=dict)
    """Each one's type."""
    item_columns: list[str] = field(default_factory=list)
    """Those of a second file that has a row for each column of sales."""
    count: int = 0
    rows: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    preview: dict[str, Any] | None = None
    error: str | None = None
    job: tuple[TrainingSpec, PackedTable] | None = None


def understand(form: Form, content: bytes, second: bytes | None, train: bool) -> Understanding:
    """With `train`, it has a job, unless there is an error or the columns are new to the user."""
    found = Understanding(form)
    try:
        table, by_item = _read(found, content, second)
        answers = Answers(
            found.form | _longest_lead(found.form, table), list(found.columns), by_item
        )
        _add_preview(found, table, answers)
        if train and found.form["shape"] == form["shape"]:
            found.job = answers.spec(), pack(table)
    except InputError as error:
        found.error = str(error)
    return found


def _read(
    found: Understanding, content: bytes, second: bytes | None
) -> tuple["Table", dict[str, dict[str, Any]]]:
    from pts_engine import read_table
    from pts_engine.hosting.planning import (
        has_periods_as_columns,
        joined,
        propose,
        role_of,
        with_sold_out,
    )
    from pts_engine.hosting.tables import as_table

    table, by_item = read_table(content, found.form.read_options), {}
    if not found.form["shape"] and has_periods_as_columns(table):
        table = as_table(table, {"unpivot_values": COUNTED})
        found.form |= {"unpivot_values": COUNTED}
    _describe(found, table)
    # A column that cannot be read has no role yet, so mending it makes a new proposal.
    first_shape = handle(
        repr([(each.column.name, each.column.type, bool(each.fault)) for each in table.fields])
    )
    if fresh := first_shape != found.form["shape"].partition("-")[0]:
        found.form |= _proposed(propose(table))
    if second is not None:
        other, answers = read_table(second), Answers(found.form, list(found.columns), {})
        if not (by_item := _by_item(other, table)):
            labels = [
                *(answers.series.keys if answers.series else ()),
                *filter(None, [answers.time]),
            ]
            table = joined(table, other, labels or list(found.columns))
    table = with_sold_out(table)
    _describe(found, table)
    found.item_columns = list({name: None for row in by_item.values() for name in row})
    names = [*found.columns, *found.item_columns]
    if (shape := f"{first_shape}-{handle(repr(names))}") != found.form["shape"]:
        usable = [n for n in names if found.columns.get(n, "number") in ("number", "boolean")]
        for name in reversed(usable):
            role = role_of(name)
            field = f"{role}-from" if role in LABELS else "sold_out" * (role == "sold_out")
            if field and (fresh or not found.form[field]):
                found.form |= {field: handle(name)}
        deliveries = [handle(name) for name in usable if role_of(name) == "in_transit"]
        found.form |= {"shape": shape, "in_transit": deliveries}
    return table, by_item


def _describe(found: Understanding, table: "Table") -> None:
    import numpy as np

    found.columns = {
        each.column.name: "unreadable" if each.fault else each.column.type for each in table.fields
    }
    found.rows = table.take(np.arange(min(PREVIEW_ROWS, len(table)))).records()
    found.count, found.warnings = len(table), [*table.warnings, *table.faults]


def _proposed(proposal: "Proposal") -> dict[str, str | list[str]]:
    named = {
        "time_column": [proposal.time] if proposal.time else [],
        "keys": proposal.keys,
        "outcomes": proposal.outcomes,
        "covariates": proposal.covariates,
        "shared_by": proposal.keys[:1] * (len(proposal.keys) > 1),
    }
    fields: dict[str, str | list[str]] = {
        n: list(map(handle, columns)) for n, columns in named.items()
    }
    fields |= {"series": "on" * proposal.series, "integer": "on" * proposal.whole}
    log = {"repeated": "sum" if proposal.outcomes else "count", "absent": "zero", "period": "day"}
    return fields | {name: value * proposal.log for name, value in log.items()}


def _by_item(other: "Table", table: "Table") -> dict[str, dict[str, Any]]:
    """Where sales have a column for each product, a second file has a row for each column."""
    numbers = [each.name for each in other.columns if each.type == "number"]
    for column in (each.name for each in other.columns if each.type == "category"):
        if not table.has(column):
            rows = [row for row in other.records() if table.has(str(row[column]))]
            if rows:
                return {table.column(str(r[column])).name: {n: r[n] for n in numbers} for r in rows}
    return {}


def _longest_lead(form: Form, table: "Table") -> dict[str, str]:
    chosen = [each for each in table.fields if handle(each.column.name) == form["lead_time-from"]]
    return {"longest_lead": str(chosen[0].sound_values().max())} if chosen else {}


def _add_preview(found: Understanding, table: "Table", answers: Answers) -> None:
    from pts_engine.hosting.planning import preview

    series, time, outcomes = answers.series, answers.time, answers.outcomes
    if series and time and outcomes and (shown := preview(table, outcomes, series, time)):
        # As plain values, since the process that shows them has no pandas.
        found.preview = shown._asdict() | {"samples": [each._asdict() for each in shown.samples]}
        found.warnings += shown.warnings
