"""The form in which datasets are kept. Stores hold it for good, so only add to it.

It is Parquet, with the columns `row`, `values_0`, `written_0`, `values_1` and so on. The schema's
metadata has a JSON description of the fields. Cells of mixed types are kept as JSON texts.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pts_engine.errors import ArtifactError
from pts_engine.support.arrays import Ints
from pts_engine.tables.cells import DTYPES, NESTED, standardize
from pts_engine.tables.columns import Column
from pts_engine.tables.field import Field
from pts_engine.tables.options import TableOptions

FORMAT_VERSION = 2
GROUP_ROWS = 65_536
"""A page of rows unpacks whole groups, while smaller groups compress less well."""

_KEY = b"prescribe-then-select"


def dump(
    fields: Sequence[Field], row_numbers: Ints, notes: Sequence[str], reshaping: TableOptions | None
) -> bytes:
    arrays, mixed = {"row": pa.array(row_numbers, pa.int64())}, []
    for at, field in enumerate(fields):
        for key, series in [(f"values_{at}", field.values), (f"written_{at}", field.written)]:
            if series is not None and series.dtype == object:
                mixed.append(key)
                arrays[key] = pa.array(map(json.dumps, series), pa.large_string())
            elif series is not None:
                arrays[key] = pa.array(series)
    description = {
        "format_version": FORMAT_VERSION,
        "fields": [
            {"column": asdict(f.column), "fault": f.fault, "assumed": f.assumed, "doubt": f.doubt}
            | ({"skipped": f.skipped} if f.skipped else {})
            for f in fields
        ],
        "mixed": mixed,
        "notes": notes,
    }
    if reshaping:
        description["reshaping"] = reshaping.model_dump(exclude_defaults=True)
    table, sink = (
        pa.table(arrays, metadata={_KEY: json.dumps(description)}),
        pa.BufferOutputStream(),
    )
    pq.write_table(table, sink, row_group_size=GROUP_ROWS, compression="zstd")
    return bytes(sink.getvalue())


def load(
    content: bytes, rows: range | None
) -> tuple[tuple[Field, ...], Ints, tuple[str, ...], TableOptions | None]:
    file = pq.ParquetFile(pa.BufferReader(content))
    description = json.loads(file.schema_arrow.metadata[_KEY])
    if description["format_version"] > FORMAT_VERSION:
        raise ArtifactError("The dataset was stored by a newer release. Upgrade to read it.")
    table = file.read() if rows is None else _read_part(file, rows)
    arrays = dict(zip(table.column_names, table.columns, strict=True))

    def cells(key: str) -> "pd.Series[Any]":
        if key in description["mixed"]:
            decoded = map(json.loads, arrays[key].to_pylist())
            return pd.Series([NESTED if cell == [] else cell for cell in decoded], dtype=object)
        return standardize(arrays[key].to_pandas(integer_object_nulls=True))

    fields = []
    for at, entry in enumerate(description["fields"]):
        column = Column(**entry["column"] | {"labels": tuple(entry["column"]["labels"])})
        values = cells(f"values_{at}")
        values = values if entry["fault"] else values.astype(DTYPES[column.type])
        written = cells(f"written_{at}") if f"written_{at}" in arrays else None
        remarks = (entry.get(key) for key in ("fault", "assumed", "doubt", "skipped"))
        fields.append(Field(column, values, written, *remarks))
    reshaping = TableOptions(**description["reshaping"]) if "reshaping" in description else None
    return tuple(fields), arrays["row"].to_numpy(), tuple(description["notes"]), reshaping


def _read_part(file: pq.ParquetFile, rows: range) -> pa.Table:
    groups = range(file.num_row_groups)[rows.start // GROUP_ROWS : rows.stop // GROUP_ROWS + 1]
    return file.read_row_groups(list(groups)).slice(rows.start % GROUP_ROWS, len(rows))
