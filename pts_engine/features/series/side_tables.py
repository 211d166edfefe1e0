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
from pts_engine.tables.columns import Column

ANY_TIME: Window = -np.inf, np.inf


@contextmanager
def reading(name: str, data: Any) -> Iterator[Columns]:
    """Errors about its rows then say which table they are in."""
    try:
        if not isinstance(data, list | tuple):
            from pts_engine.tables.building import as_table

            data = as_table(data)
        yield as_columns(data)
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None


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
    """The periods in these columns, and a note if their dates can be read in several ways. One
    column may show the order of another. Else it is the one order that puts them in their
    `windows`, or that of the sales."""
    try:
        return {name: layout.periods_in(source, name) for name in windows}, []
    except InputError:
        time, notes = layout.time.column, list[str]()
        columns = [Column(name, "date") for name in windows if source.find(name)]
        if len(found := readings(source, columns) if time.type == "date" else []) > 1:
            found = [each for each in found if each.within(layout.period, windows)] or found
            reason = "only that fits the period of the order"
            if len(found) > 1:
                found = [each for each in found if each.order == time.date_order]
                reason = "that is as in the sales"
            notes = [each.note(reason) for each in found]
        if not found:
            raise
    return {name: layout.periods_in(source, name, found[0].order) for name in windows}, notes


def key_codes(source: Columns, keys: Sequence[Column], known: Sequence[Sequence[str]]) -> Ints:
    """(rows, keys): places among each key's known labels, or -1."""
    require_columns(source, [key.name for key in keys])
    found = np.zeros((len(source.row_numbers), len(keys)), np.int64)
    for at, key in enumerate(keys if len(found) else ()):
        (codes, values), labels = source.distinct(key), Labels(known[at])
        require_filled(source, key.name, codes < 0)
        found[:, at] = np.array([labels.place_of(str(each)) for each in values])[codes]
    return found
