"""A folder of Parquet files, on a disk or in S3."""

import os
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from pts_engine.datasets import dataset
from pts_engine.datasets.arrow import joined
from pts_engine.datasets.dataset import Dataset, Scan
from pts_engine.errors import InputError, listing
from pts_engine.support.spool import Spool
from pts_engine.tables.formats.arrow_types import is_period, pandas_columns, plain
from pts_engine.tables.formats.parquet import BATCH_ROWS, UNNAMED_INDEX
from pts_engine.tables.limits import require_shape
from pts_engine.tables.matching import fold
from pts_engine.tables.options import TableOptions
from pts_engine.tables.source import DATE_INDEX

S3 = "s3://"
LISTING_THREADS = 16
"""Reading a file's footer is mostly waiting, on S3 above all, so this may exceed the cores."""

_SUFFIXES = ("", ".parquet", ".parq", ".pq")
_NULL = "__HIVE_DEFAULT_PARTITION__"
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata": "Iceberg"}


class Folder(Dataset):
    """The Parquet files of a folder and its subfolders, as one table.

    A subfolder named like `store=north` gives its files a column. Nothing is read until the table
    is used. A history of series is then read by partitions, and may be larger than memory.

    Args:
        location: A path, or `s3://bucket/prefix`. It may also name one file. The endpoint, the
            region and the credentials come from the `AWS_*` variables of each process.
        options: How to understand the cells, as for `read_table`.

    Raises:
        InputError: An option is invalid, or the location is a URL of another kind.
    """

    def __init__(
        self,
        location: str | os.PathLike[str],
        options: TableOptions | Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(options)
        text = os.fspath(location)
        if "://" in text and not text.startswith(S3):
            raise InputError(f"A folder is a path or an s3:// URL, not {text.split(':')[0]}://.")
        self.location = text.rstrip("/") if text.startswith(S3) else Path(text).resolve().as_posix()
        self._files: list[_File] = []

    def __repr__(self) -> str:
        return f"Folder({self.location!r})"

    def scan(self, spool: Spool) -> Scan:
        files, notes = _list(self.location)
        self._files = files = [each for each in files if each.rows]
        if not files:
            raise InputError(f"{self.location} has no Parquet file with rows.")
        names = list({name: None for each in files for name in each.names})
        require_shape(0, len(names))
        for name in names:
            if lacking := [each.name for each in files if name not in each.names]:
                notes.append(
                    f"{len(lacking):,} of the {len(files):,} files, such as {lacking[0]!r}, lack "
                    f"the column {name!r}. Those cells count as missing."
                )
        chunks = [_Chunk(self.location, stretches, names) for stretches in _stretches(files)]
        sizes = [sum(len(rows) for _, rows in each.stretches) for each in chunks]
        categories = {name for each in files for name in each.categories}
        return Scan(chunks, sizes, names, tuple(notes), tuple(sorted(categories)))

    def place_of(self, row: int) -> str | None:
        starts = [0, *accumulate(each.rows for each in self._files)]
        if not 0 <= (at := bisect_right(starts, row - 1) - 1) < len(self._files):
            return None
        return f"row {row - starts[at]} of {self._files[at].name!r}"


@dataclass(frozen=True)
class _File:
    path: str
    name: str
    """Within the folder."""
    rows: int
    columns: dict[str, str]
    """Each column's name in the table, and in the file."""
    keys: dict[str, str | None]
    """The columns that its subfolders' names give it."""
    categories: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [*self.columns, *self.keys]


@dataclass(frozen=True)
class _Chunk:
    location: str
    stretches: Sequence[tuple[_File, range]]
    names: Sequence[str]

    def open(self) -> pa.Table:
        system = _file_system(self.location)
        return joined([self._read(system, *each) for each in self.stretches])

    def _read(self, system: fs.FileSystem, file: _File, rows: range) -> pa.Table:
        with _reading(file.path), system.open_input_file(file.path) as stream:
            parquet = pq.ParquetFile(stream)
            if parquet.metadata.num_rows != file.rows:
                raise InputError(f"{file.path} changed while it was read. Try again.")
            stored = pa.Table.from_batches(_batches(parquet, rows))
            described = pandas_columns(parquet.schema_arrow)
            columns = {
                name: plain(stored[in_file], stored[in_file].type, described.get(in_file))
                for name, in_file in file.columns.items()
            }
        columns |= {k: pa.repeat(pa.scalar(v), len(rows)) for k, v in file.keys.items()}
        return pa.table({name: columns.get(name, pa.nulls(len(rows))) for name in self.names})


def _batches(parquet: pq.ParquetFile, rows: range) -> Iterator[pa.RecordBatch]:
    """A row group may be larger than memory, so even that is gone through in batches."""
    sizes = (parquet.metadata.row_group(at).num_rows for at in range(parquet.num_row_groups))
    starts = [0, *accumulate(sizes)]
    groups = range(bisect_right(starts, rows.start) - 1, bisect_right(starts, rows.stop - 1))
    at = starts[groups[0]]
    for batch in parquet.iter_batches(BATCH_ROWS, list(groups), use_threads=False):
        if at + len(batch) > rows.start:
            yield batch[max(rows.start - at, 0) : rows.stop - at]
        if (at := at + len(batch)) >= rows.stop:
            return


def _stretches(files: Sequence[_File]) -> list[list[tuple[_File, range]]]:
    """For each chunk, its rows of each file."""
    chunks: list[list[tuple[_File, range]]] = []
    before, size = 0, dataset.CHUNK_ROWS
    for file in files:
        cuts = sorted({0, *range(-before % size, file.rows, size), file.rows})
        for start, stop in pairwise(cuts):
            chunks += [[]] if (before + start) % size == 0 else []
            chunks[-1].append((file, range(start, stop)))
        before += file.rows
    return chunks


def _list(location: str) -> tuple[list[_File], list[str]]:
    """The files in the order of their names, and a note on any that are not Parquet."""
    root = location.removeprefix(S3)
    with _reading(location):
        system = _file_system(location)
        if system.get_file_info(root).is_file:
            return [_describe(system, root, PurePosixPath(root).name)], []
        found = system.get_file_info(fs.FileSelector(root, recursive=True))
    names = sorted(PurePosixPath(each.path).relative_to(root) for each in found if each.is_file)
    for name in names:
        kind = _VERSIONED.get(name.parts[0]) if name.suffix != ".parquet" else None
        if kind and (kind != "Iceberg" or name.name.endswith(".metadata.json")):
            raise InputError(
                f"{location} is a {kind} table, whose files also hold rows that were deleted. "
                "Export it as plain Parquet, or read it with a query."
            )
    # Writers keep their own files under such names: _SUCCESS, _temporary, .crc.
    names = [n for n in names if not any(p[0] in "._" and "=" not in p for p in n.parts)]
    others = [str(name) for name in names if not _is_parquet(name)]
    with ThreadPoolExecutor(LISTING_THREADS) as threads:
        wanted = map(str, filter(_is_parquet, names))
        files = list(threads.map(lambda name: _describe(system, f"{root}/{name}", name), wanted))
    return files, [f"Only Parquet files are read, so not {listing(others)}."] * bool(others)


def _is_parquet(name: PurePosixPath) -> bool:
    return name.suffix.lower() in _SUFFIXES or ".parquet" in name.suffixes


def _describe(system: fs.FileSystem, path: str, name: str) -> _File:
    with _reading(path), system.open_input_file(path) as stream:
        parquet = pq.ParquetFile(stream)
        rows, schema = parquet.metadata.num_rows, parquet.schema_arrow
    if len(set(schema.names)) < len(schema):
        raise InputError(f"Two columns of {path} have the same name. Give each its own.")
    columns = {column: column for column in schema.names if not UNNAMED_INDEX.fullmatch(column)}
    described = pandas_columns(schema)
    for field in schema:  # As in a DataFrame, an index with no name is a column if it holds dates.
        dates = _holds_dates(field) or is_period(described.get(field.name, {}))
        if dates and field.name not in columns and DATE_INDEX not in map(fold, columns):
            columns[DATE_INDEX] = field.name
    pairs = (part.partition("=") for part in PurePosixPath(name).parent.parts if "=" in part)
    keys = {unquote(key): None if value == _NULL else unquote(value) for key, _, value in pairs}
    declared = {name for name, each in described.items() if each["pandas_type"] == "categorical"}
    declared |= {field.name for field in schema if pa.types.is_dictionary(field.type)}
    return _File(
        path, name, rows, columns,
        {key: value for key, value in keys.items() if key not in columns},
        tuple(n for n in declared if n in columns and not _holds_dates(schema.field(n))),
    )  # fmt: skip


def _holds_dates(field: pa.Field) -> bool:
    return bool(pa.types.is_temporal(getattr(field.type, "value_type", field.type)))


def _file_system(location: str) -> fs.FileSystem:
    if not location.startswith(S3):
        return fs.LocalFileSystem()
    variable = os.environ.get
    return fs.S3FileSystem(
        endpoint_override=variable("AWS_ENDPOINT_URL_S3") or variable("AWS_ENDPOINT_URL"),
        region=variable("AWS_REGION") or variable("AWS_DEFAULT_REGION") or "us-east-1",
        connect_timeout=10,
        request_timeout=60,
    )


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(
            f"There is no {path}. On a cluster, every worker must find it at that place too."
        ) from None
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from None
