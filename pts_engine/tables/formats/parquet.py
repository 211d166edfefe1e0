"""Parquet files, with what pandas notes in them about indexes, periods and categories."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pts_engine.errors import InputError, NoRowsError
from pts_engine.tables.cells import NESTED
from pts_engine.tables.formats.arrow_types import cells_of, pandas_columns, plain, storage_type
from pts_engine.tables.limits import require_bytes, require_shape
from pts_engine.tables.matching import fold
from pts_engine.tables.source import DATE_INDEX, Source, holds_dates

BATCH_ROWS = 65_536
"""PyArrow's default: few batches, with the size checked after each."""
DELTA_BATCH_ROWS = 1024
"""Small, since the size of such text is only known once a batch of it is unpacked."""

_UNPACKED = "The file, unpacked,"
UNNAMED_INDEX = re.compile(r"__index_level_\d+__")

Named = tuple[str, "pd.Series[Any]"]


def read_parquet(content: bytes) -> Source:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        metadata, schema = file.metadata, file.schema_arrow
        require_shape(metadata.num_rows, metadata.num_columns)
        if not metadata.num_rows:
            raise NoRowsError("The file has no rows.", schema.names)
        saved, described = schema.pandas_metadata or {}, pandas_columns(schema)
        arrays = _flat_arrays(content, metadata)
        columns = [
            (field.name, pd.Series([NESTED] * metadata.num_rows, dtype=object))
            if pa.types.is_nested(storage_type(field.type))
            else (field.name, _as_series(next(arrays), field.type, described.get(field.name, {})))
            for field in schema
        ]
        columns = _with_indexes(columns, saved.get("index_columns", []), metadata.num_rows)
    except InputError:
        raise
    except (
        pa.ArrowException,
        OSError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
    ) as error:
        raise InputError(f"The Parquet file cannot be read: {error}") from None
    return Source.of_columns(columns, np.arange(1, metadata.num_rows + 1))


def _flat_arrays(content: bytes, metadata: pq.FileMetaData) -> Iterator[pa.ChunkedArray]:
    """The columns that are not nested. They are chosen by position: by name, `a.b` could also be
    the member `b` of a struct `a`.

    A few bytes can stand for much text. So text is read as a dictionary, whose size is known
    before it is spelt out; or in small batches if its encoding does not allow that.
    """
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    require_bytes(sum(group.total_byte_size for group in groups), _UNPACKED)
    leaves = map(metadata.schema.column, range(metadata.num_columns))
    flat = [at for at, c in enumerate(leaves) if c.name == c.path and not c.max_repetition_level]
    delta = {at for at in flat for g in groups if any("DELTA" in e for e in g.column(at).encodings)}
    reader = pq.ParquetReader()
    reader.open(pa.BufferReader(content), read_dictionary=[at for at in flat if at not in delta])
    size = 0
    for at in flat:
        rows, chunks = DELTA_BATCH_ROWS if at in delta else BATCH_ROWS, []
        for batch in reader.iter_batches(rows, range(len(groups)), [at], use_threads=False):
            chunks.append(batch.column(0))
            require_bytes(size := size + _text_bytes(chunks[-1]), _UNPACKED)
        yield pa.chunked_array(chunks)


def _text_bytes(array: pa.Array) -> int:
    if pa.types.is_dictionary(array.type):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    return 0 if pa.types.is_primitive(array.type) else int(array.nbytes)


def _as_series(
    array: pa.ChunkedArray, declared: pa.DataType, described: dict[str, Any]
) -> "pd.Series[Any]":
    series = cells_of(plain(array, declared, described))
    is_category = pa.types.is_dictionary(declared) or described.get("pandas_type") == "categorical"
    return series.astype("category") if is_category and not holds_dates(series) else series


def _with_indexes(columns: list[Named], indexes: list[Any], rows: int) -> list[Named]:
    """As in a DataFrame, an index is a column if it has a name or holds dates."""
    taken = {fold(name) for name, _ in columns}
    ranges = []
    for index in indexes:  # Of a range, only the bounds are saved.
        if isinstance(index, dict) and index["name"] and fold(str(index["name"])) not in taken:
            values = range(index["start"], index["stop"], index["step"])
            if len(values) == rows:  # Otherwise another program has since changed the rows.
                ranges.append((str(index["name"]), pd.Series(values)))
    for at, (name, series) in enumerate(columns):
        if DATE_INDEX not in taken and UNNAMED_INDEX.fullmatch(name) and holds_dates(series):
            taken.add(DATE_INDEX)
            columns[at] = (DATE_INDEX, series)
    return [*ranges, *columns]
