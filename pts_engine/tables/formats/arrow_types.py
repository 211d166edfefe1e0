"""Turns Arrow's many types into the few that cells have, for files, folders and queries alike."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pts_engine.support.specification import LARGEST_NUMBER
from pts_engine.tables.cells import NESTED, text_of

_BINARY = (pa.binary(), pa.large_binary(), pa.binary_view())


def storage_type(declared: pa.DataType) -> pa.DataType:
    """An extension type is what it is stored as, whether or not this process knows it."""
    return getattr(declared, "storage_type", declared)


def pandas_columns(schema: pa.Schema) -> dict[str, dict[str, Any]]:
    """What pandas has noted of each column, if it wrote the file."""
    columns = (schema.pandas_metadata or {}).get("columns", [])
    return {each.get("field_name"): each for each in columns}


def is_period(described: Mapping[str, Any]) -> bool:
    return str(described.get("numpy_type")).startswith("period[")


def plain(
    array: pa.ChunkedArray,
    declared: pa.DataType | None = None,
    described: Mapping[str, Any] | None = None,
) -> pa.ChunkedArray:
    """The array in a type that can be joined with others, and that pandas takes quickly.

    `declared` is its type in the file's schema, and `described` its entry in `pandas_columns`.
    """
    if array.type != (stored := storage_type(array.type)):
        array = pa.chunked_array([chunk.storage for chunk in array.chunks], stored)
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if described and is_period(described):
        ordinals = array.fill_null(np.iinfo(np.int64).min).to_numpy()  # That is NaT.
        periods = pd.PeriodIndex.from_ordinals(ordinals, freq=described["numpy_type"][7:-1])
        return pa.chunked_array([pa.array(periods.start_time)])
    if declared == pa.uuid():
        return _texts(array, lambda cell: str(UUID(bytes=cell)))
    if array.type in _BINARY or pa.types.is_fixed_size_binary(array.type):
        try:
            return array.cast(pa.large_string())
        except pa.ArrowInvalid:
            return _texts(array, text_of)
    if pa.types.is_decimal(array.type):
        return _exact(array)
    if pa.types.is_float32(array.type):
        return array.cast(pa.string()).cast(pa.float64())  # 0.1, and not 0.10000000149.
    if pa.types.is_float16(array.type):
        return array.cast(pa.float64())
    if pa.types.is_string_view(array.type):
        return array.cast(pa.large_string())
    if pa.types.is_date(array.type):
        return array.cast(pa.timestamp("us"))
    return array


def cells_of(array: pa.ChunkedArray) -> "pd.Series[Any]":
    """Of an array that is `plain`."""
    if pa.types.is_nested(array.type):
        return pd.Series([NESTED] * len(array), dtype=object)
    if pa.types.is_integer(array.type) and array.null_count:  # Floats would merge long keys.
        dtype = pd.UInt64Dtype() if array.type == pa.uint64() else pd.Int64Dtype()
        return pd.Series(array.to_pandas(types_mapper=lambda _: dtype))
    return pd.Series(array.to_pandas())


def _exact(decimals: pa.ChunkedArray) -> pa.ChunkedArray:
    """Integers, floats or else text, so that keys with more digits than a float's stay apart."""
    with suppress(pa.ArrowInvalid):
        return decimals.cast(pa.int64())
    texts = decimals.cast(pa.large_string())
    numbers = texts.cast(pa.float64())
    if pc.max(pc.abs(numbers)).as_py() <= LARGEST_NUMBER:
        return numbers
    return pc.replace_substring_regex(texts, r"\.0*$", "")


def _texts(array: pa.ChunkedArray, spell: Callable[[bytes], str]) -> pa.ChunkedArray:
    cells = [None if cell is None else spell(cell) for cell in array.to_pylist()]
    return pa.chunked_array([cells], pa.large_string())
