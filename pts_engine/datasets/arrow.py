"""Joins Arrow tables whose types may differ, and turns them into cells."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from pts_engine.support.arrays import Ints
from pts_engine.tables.formats.arrow_types import cells_of
from pts_engine.tables.source import Source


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


def as_source(
    rows: pa.Table, row_numbers: Ints, notes: tuple[str, ...], categories: tuple[str, ...]
) -> Source:
    columns = ((name, cells_of(rows[name])) for name in rows.column_names)
    source = Source.of_columns(columns, row_numbers, notes)
    declared = (name.strip() for name in categories)
    return replace(source, categories=tuple(name for name in declared if name in source.cells))
