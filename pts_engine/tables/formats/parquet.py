"""Parquet files."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pts_engine.errors import InputError
from pts_engine.tables.cells import NESTED
from pts_engine.tables.limits import require_bytes, require_shape
from pts_engine.tables.matching import fold
from pts_engine.tables.source import DATE_INDEX, Source, holds_dates

_UNPACKED = "The file, unpacked,"
_SAVED_INDEX = "__index_level_0__"


def read_parquet(content: bytes) -> Source:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        metadata, schema = file.metadata, file.schema_arrow
        require_shape(metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        require_bytes(sum(group.total_byte_size for group in groups), _UNPACKED)
        # Text is read as a dictionary, so that its size is known before it is spelt out.
        flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=flat).read(flat)
        require_bytes(sum(map(_text_bytes, table.columns)), _UNPACKED)
        arrays = iter(table.columns)
        columns = [
            (field.name, _series(next(arrays), field.type))
            if field.name in flat
            else (field.name, pd.Series([NESTED] * metadata.num_rows, dtype=object))
            for field in schema
        ]
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"The Parquet file cannot be read: {error}") from None
    if not metadata.num_rows:
        raise InputError("The file has no rows.")
    if DATE_INDEX not in map(fold, schema.names):
        columns = [
            (DATE_INDEX if name == _SAVED_INDEX and holds_dates(series) else name, series)
            for name, series in columns
        ]
    return Source.of_columns(columns, np.arange(1, metadata.num_rows + 1))


def _text_bytes(array: pa.ChunkedArray) -> int:
    if not pa.types.is_dictionary(array.type):
        return 0
    lengths = (pc.binary_length(c.dictionary).take(c.indices) for c in array.chunks)
    return sum(pc.sum(each).as_py() or 0 for each in lengths)


def _series(array: pa.ChunkedArray, declared: pa.DataType) -> "pd.Series[Any]":
    if pa.types.is_dictionary(array.type) and not pa.types.is_dictionary(declared):
        array = array.cast(pa.large_string())
    elif pa.types.is_float32(declared):
        array = array.cast(pa.string()).cast(pa.float64())  # 0.1, and not 0.10000000149.
    series: pd.Series[Any] = array.to_pandas(integer_object_nulls=True, date_as_object=False)
    return series
