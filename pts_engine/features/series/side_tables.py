"""Reads the tables beside the sales, whose rows name a series by its keys."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from pts_engine.errors import InputError, suggestion
from pts_engine.features.date_orders import Window, readings
from pts_engine.features.inputs import Columns, as_columns
from pts_engine.features.labels import Labels
from pts_engine.features.records import Layout
from pts_engine.support.arrays import Floats, Ints
from pts_engine.tables.columns import IF_LABELS, Column
from pts_engine.tables.matching import words_of

ANY_TIME: Window = -np.inf, np.inf
STEM = 5
"""The letters that `expires` shares with `expiry`, and `ordered` with `order date`."""


@contextmanager
def reading(name: str, data: Any) -> Iterator[Columns]:
    """Errors about its rows then say which table they are in."""
    try:
        if not isinstance(data, list | tuple):
            from pts_engine.tables.building import as_table

            data = as_table(data)
        yield as_columns(data)
    except InputError as error:
        # Its columns have fixed types, so that option would not help.
        raise InputError(f"In {name}: {error}".replace(IF_LABELS, "")) from None


def require_columns(source: Columns, names: Sequence[str]) -> None:
    for name in names if len(source.row_numbers) else ():
        if source.find(name) is None:
            raise InputError(f"There is no column {name!r}. {suggestion(name, source.names)}")


def require_filled(source: Columns, name: str, missing: Any) -> None:
    for number in source.row_numbers[missing][:1]:
        raise InputError(f"Row {number}, column {name!r} is missing.")


def times_in(
    source: Columns, layout: Layout, windows: Mapping[str, Window]
) -> tuple[dict[str, Floats], list[str]]:
    """The periods in these columns, and notes on how they were read. Where dates are ambiguous, one
    column may show the order of another. Else it is the one order that puts them in their
    `windows`, or that of the sales."""
    notes = [note for name in windows for note in _passed_over(source, name)]
    try:
        return {name: layout.periods_in(source, name) for name in windows}, notes
    except InputError:
        time = layout.time.column
        columns = [Column(name, "date") for name in windows if source.find(name)]
        if len(found := readings(source, columns) if time.type == "date" else []) > 1:
            found = [each for each in found if each.within(layout.period, windows)] or found
            reason = "only that fits the period of the order"
            if len(found) > 1:
                found = [each for each in found if each.order == time.date_order]
                reason = "that is as in the sales"
            notes += [each.note(reason) for each in found]
        if not found:
            raise
    return {name: layout.periods_in(source, name, found[0].order) for name in windows}, notes


def _passed_over(source: Columns, name: str) -> Iterator[str]:
    """A table may have columns of its own. But `due date`, where there is no `due`, is meant."""
    for other in () if source.find(name) else source.names:
        alike = any(word.startswith(name[:STEM]) for word in words_of(other).split())
        if alike and readings(source, [Column(other, "date")]):
            yield f"The column {other!r} is not read. If it is meant, name it {name!r}."


def key_codes(
    source: Columns, keys: Sequence[Column], known: Sequence[Sequence[str]], required: bool = True
) -> Ints:
    """(rows, keys): places among each key's known labels, or -1. Unless keys are `required`, a
    missing one is -1 too."""
    require_columns(source, [key.name for key in keys])
    found = np.zeros((len(source.row_numbers), len(keys)), np.int64)
    for at, key in enumerate(keys if len(found) else ()):
        (codes, values), labels = source.distinct(key), Labels(known[at])
        require_filled(source, key.name, (codes < 0) & required)
        found[:, at] = np.array([*(labels.place_of(str(each)) for each in values), -1])[codes]
    return found
