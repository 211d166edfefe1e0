"""Reads the tables beside the sales, whose rows name a series by its keys."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from pts_engine.errors import InputError, suggestion
from pts_engine.features.inputs import Columns, as_columns
from pts_engine.features.labels import Labels
from pts_engine.support.arrays import Ints
from pts_engine.tables.columns import Column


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


def key_codes(source: Columns, keys: Sequence[Column], known: Sequence[Sequence[str]]) -> Ints:
    """(rows, keys): places among each key's known labels, or -1."""
    require_columns(source, [key.name for key in keys])
    found = np.zeros((len(source.row_numbers), len(keys)), np.int64)
    for at, key in enumerate(keys if len(found) else ()):
        (codes, values), labels = source.distinct(key), Labels(known[at])
        require_filled(source, key.name, codes < 0)
        found[:, at] = np.array([labels.place_of(str(each)) for each in values])[codes]
    return found
