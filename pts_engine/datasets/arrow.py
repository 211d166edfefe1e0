"""Joins Arrow tables whose types may differ, and turns them into cells."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from pts_engine.support.arrays import Ints
from pts_engine.tables.cells import NESTED
from pts_engine.tables.formats.parquet import as_series
from pts_engine.tables.source import Source


def plain(array: pa.ChunkedArray) -> pa.ChunkedArray:
    """The array in a type that can be joined with others, and that pandas takes quickly."""
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if pa.types.is_decimal(array.type) or pa.types.is_float32(array.type):
        return array.cast(pa.string()).cast(pa.float64())  # 0.1, and not 0.10000000149.
    if pa.types.is_string_view(array.type):
        return array.cast(pa.large_string())
    if pa.types.is_date(array.type):
        return array.cast(pa.timestamp("us"))
    return array


def joined(tables: Sequence[pa.Table]) -> pa.Table:
    """They have the same columns. One whose types have no common type becomes text."""
    columns = {name: join([each[name] for each in tables]) for name in tables[0].column_names}
    return pa.table(columns)


def join(arrays: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    tables = [pa.table([each], [""]) for each in arrays]
    try:
        return pa.concat_tables(tables, promote_options="permissive").column(0)
    except pa.ArrowException:
        return pa.chunked_array(chunk for each in arrays for chunk in _texts(each).chunks)


def _texts(array: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        return array.cast(pa.large_string())
    except pa.ArrowException:
        texts = [None if cell is None else str(cell) for cell in array.to_pylist()]
        return pa.chunked_array([texts], pa.large_string())


def cells_of(array: pa.ChunkedArray) -> "pd.Series[Any]":
    if pa.types.is_nested(array.type):
        return pd.Series([NESTED] * len(array), dtype=object)
    if pa.types.is_integer(array.type) and array.null_count:
        return pd.Series(array.to_pandas(types_mapper=lambda _: pd.Int64Dtype()))
    return as_series(array, array.type, {})


def as_source(
    rows: pa.Table, row_numbers: Ints, notes: tuple[str, ...], categories: tuple[str, ...]
) -> Source:
    columns = ((name, cells_of(rows[name])) for name in rows.column_names)
    source = Source.of_columns(columns, row_numbers, notes)
    declared = (name.strip() for name in categories)
    return replace(source, categories=tuple(name for name in declared if name in source.cells))
