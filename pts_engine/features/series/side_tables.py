"""Reads the tables beside the sales, whose rows name a series by its keys."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from pts_engine.errors import InputError, suggestion
from pts_engine.features.inputs import Columns, as_columns
from pts_engine.features.labels import Labels
from pts_engine.features.records import Layout, Records
from pts_engine.support.arrays import Ints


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


def key_codes(source: Columns, layout: Layout, known: Records, keys: Sequence[int]) -> Ints:
    """(rows, keys): places among the known labels, or -1."""
    require_columns(source, [layout.keys[at].name for at in keys])
    found = np.zeros((len(source.row_numbers), len(keys)), np.int64)
    for column, at in enumerate(keys if len(found) else ()):
        (codes, values), labels = source.distinct(layout.keys[at]), Labels(known.labels[at])
        require_filled(source, layout.keys[at].name, codes < 0)
        found[:, column] = np.array([labels.place_of(str(each)) for each in values])[codes]
    return found
