"""Splits a table by a hash of some columns, so that each partition holds whole series."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pts_engine.datasets.arrow import as_source, join, joined
from pts_engine.datasets.dataset import Dataset, Scan
from pts_engine.support.arrays import Ints
from pts_engine.support.hashing import Hashes, mixed
from pts_engine.support.parallel import Runner
from pts_engine.support.spool import Held, Parcel, Spool
from pts_engine.tables.building import as_table, reshaping_steps
from pts_engine.tables.cells import Cells, own_type, standardize
from pts_engine.tables.columns import MISSING, NAMES, label, meaning
from pts_engine.tables.field import Field, skipped_cells
from pts_engine.tables.formats.arrow_types import cells_of
from pts_engine.tables.matching import Matcher
from pts_engine.tables.table import Table, find_column
from pts_engine.tables.unusable import are_few

PARTITION_ROWS = 1_000_000
"""A task holds a whole partition, so this trades its memory against the number of tasks."""
FEWEST_PARTITIONS = 4
"""So that several cores have work, as long as each gets a tenth of the usual rows."""
TYPING_CELLS = 100_000
"""How many cells of a column its type is told from."""
FEW_DISTINCT = 2_000
"""Over five years of dates, and little to add to the sample from which a type is told."""


@dataclass(frozen=True)
class Partitions:
    header: Table
    """Has the columns and the warnings of the whole. Its rows may be only a sample of cells."""
    tables: Sequence[Parcel[Table] | None]
    """None for a partition with no rows."""
    spool: Spool
    """For what is made of the partitions."""
    keys: Sequence[str] = ()
    """Those that split them."""

    def owners(self, keys: Iterable[tuple[Ints, Iterable[Any]]], rows: int) -> Ints:
        """The partition of some rows, from the codes and the labels of the keys that split them."""
        return (hash_labels(keys, rows) % len(self.tables)).astype(np.int64)


class Splitter:
    """Knows a table's size before it is split."""

    def __init__(self, data: Table | Dataset) -> None:
        if isinstance(data, Dataset) and reshaping_steps(data.options):
            data = data.read()
        self.data, self.spool = data, Spool(on_disk=isinstance(data, Dataset))
        self._scan = data.scan(self.spool) if isinstance(data, Dataset) else None
        self.rows = sum(self._scan.sizes) if self._scan else len(cast(Table, data))

    @property
    def count(self) -> int:
        """How many partitions suit the size."""
        few = min(10 * self.rows // PARTITION_ROWS, FEWEST_PARTITIONS)
        return max(math.ceil(self.rows / PARTITION_ROWS), few, 1)

    def split(self, keys: Sequence[str], run: Runner, count: int | None = None) -> Partitions:
        """Rows that agree in the `keys` are together, in the order that they had."""
        count = (count or self.count) if keys else 1
        if isinstance(self.data, Table):
            return replace(_split_table(self.data, keys, count, self.spool), keys=keys)
        assert self._scan is not None
        return replace(
            _split_dataset(self.data, self._scan, keys, count, self.spool, run), keys=keys
        )


def hash_labels(columns: Iterable[tuple[Ints, Iterable[Any]]], rows: int) -> Hashes:
    """Of each row, from each column's codes and distinct cells. Spellings that a model would take
    for one label hash alike."""
    hashes = (np.array([*map(_hash, cells), 0], np.uint64)[codes] for codes, cells in columns)
    return mixed(np.zeros(rows, np.uint64), *hashes)


def _hash(cell: Any) -> int:
    with suppress(TypeError, ValueError):  # Reading it will say what is wrong with it.
        return int.from_bytes(hashlib.sha256(repr(meaning(label(cell))).encode()).digest()[:8])
    return 0


def _is_blank(cell: Any) -> bool:
    word = cell.strip().lower() if isinstance(cell, str) else None
    return word in MISSING and word not in NAMES


def _members(keys: Sequence["pd.Series[Any]"], rows: int, count: int) -> list[Ints]:
    """The rows of each partition. Those that lack a key belong to no series, and are dealt out,
    so that they do not all weigh on one partition."""
    columns = [each.factorize() for each in keys]
    owners = (hash_labels(columns, rows) % count).astype(np.uint16)
    lacking = np.zeros(rows, bool)
    for codes, cells in columns:
        lacking |= np.array([*map(_is_blank, cells), True])[codes]
    if strays := int(lacking.sum()):
        others = np.arange(count) if strays == rows else np.sort(owners[~lacking])
        owners[lacking] = others[(2 * np.arange(strays) + 1) * len(others) // (2 * strays)]
    ranked = np.argsort(owners, kind="stable")
    return np.split(ranked, np.bincount(owners, minlength=count).cumsum()[:-1])


def _split_table(table: Table, keys: Sequence[str], count: int, spool: Spool) -> Partitions:
    cells = [table.field(name).cells for name in keys]
    if count == 1:
        return Partitions(table, [Held(table)], spool)
    members = _members(cells, len(table), count)
    return Partitions(table, [_Some(table, rows) if len(rows) else None for rows in members], spool)


@dataclass(frozen=True)
class _Some:
    table: Table
    rows: Ints

    def open(self) -> Table:
        return replace(self.table.take(self.rows), whole=len(self.table))

    def __reduce__(self) -> tuple[Any, ...]:
        return Held(self.open()).__reduce__()


def _split_dataset(
    data: Dataset, scan: Scan, keys: Sequence[str], count: int, spool: Spool, run: Runner
) -> Partitions:
    keys = [find_column(name, scan.names, Matcher(scan.names)) for name in keys]
    step, firsts = sum(scan.sizes) // TYPING_CELLS + 1, accumulate(scan.sizes, initial=1)
    calls = ((_split_chunk, *each, keys, count, step) for each in zip(scan.chunks, firsts))  # noqa: B905
    pieces: list[list[Parcel[_Piece]]] = [[] for _ in range(count)]
    samples = []
    for found, sample in run.stream(calls, len(scan.chunks)):
        samples.append(sample)
        for at, piece in found.items():
            pieces[at].append(spool.keep(piece))
    header = _header(samples, scan, data)
    blank = header.take(np.arange(0))
    tables = [_Gathered(each, blank, sum(scan.sizes)) if each else None for each in pieces]
    if count > 1:
        spoilt = _spoilt_columns([*filter(None, tables)], run.within(1, 1))
        tables = [each and replace(each, spoilt=spoilt) for each in tables]
    return Partitions(header, tables, spool)


def _spoilt_columns(tables: Sequence["_Gathered"], run: Runner) -> frozenset[str]:
    """Those with too many cells that are no number or date, in all partitions together."""
    header = tables[0].header
    # Where the values are stored as such, there is no junk, and no need for this pass.
    parsed = tuple(
        each
        for each in header.fields
        if each.column.type in ("number", "date") and not own_type(each.cells)
    )
    if not parsed:
        return frozenset()
    calls = ((_junk_in, replace(each, header=replace(header, fields=parsed))) for each in tables)
    counts = sum(run.stream(calls, len(tables)), Counter[str]())
    return frozenset(name for name, count in counts.items() if not are_few(count, tables[0].whole))


def _junk_in(partition: "_Gathered") -> Counter[str]:
    table, counts = partition.open(), Counter[str]()
    for field in table.fields:
        cells = Cells(field.cells, table.row_numbers, table.whole)
        if field.skipped and (found := cells.without_junk(field.column)):
            counts[field.column.name] = int(cells.series.count() - found[0].series.count())
    return counts


_Piece = tuple[pa.Table, Ints]
"""A chunk's rows of one partition, and their numbers."""


def _split_chunk(
    chunk: Parcel[pa.Table], first: int, keys: Sequence[str], count: int, step: int
) -> tuple[dict[int, Parcel[_Piece]], list[pa.ChunkedArray]]:
    rows = chunk.open().combine_chunks()
    members = _members([cells_of(rows[name]) for name in keys], len(rows), count)
    pieces = {
        at: Held((rows.take(places), places + first))
        for at, places in enumerate(members)
        if len(places)
    }
    return dict(pieces), [_typical_cells(column, step) for column in rows.columns]


def _typical_cells(column: pa.ChunkedArray, step: int) -> pa.ChunkedArray:
    """Every so many cells; and where few are distinct, as with dates, each of those too."""
    filled = column.drop_null()
    some = filled.take(np.arange(0, len(filled), step))
    if step > 1:
        with suppress(pa.ArrowNotImplementedError):
            if len(pc.unique(some)) <= FEW_DISTINCT:
                return pa.chunked_array([*some.chunks, pc.unique(filled)[:FEW_DISTINCT]])
    return some


def _header(samples: Sequence[list[pa.ChunkedArray]], scan: Scan, data: Dataset) -> Table:
    """The types are told once, since a partition alone may not show what its cells mean."""
    columns = [join(parts) for parts in zip(*samples, strict=True)]
    rows = max(map(len, columns))
    padded = [pa.chunked_array([*c.chunks, pa.nulls(rows - len(c), c.type)]) for c in columns]
    cells = pa.table(padded, list(scan.names))
    source = as_source(cells, np.arange(rows) + 1, scan.notes, scan.categories)
    header = as_table(source, data.options)
    sampled = skipped_cells(header.fields)  # The partitions name these, by their true rows.
    notes = tuple(note for note in header.notes if note not in sampled)
    return replace(
        header, fields=tuple(replace(f, skipped=None) for f in header.fields), notes=notes
    )


@dataclass(frozen=True)
class _Gathered:
    pieces: Sequence[Parcel[_Piece]]
    header: Table
    whole: int
    spoilt: frozenset[str] = frozenset()
    """The columns in which no junk is passed over, since the whole table has too much."""

    def open(self) -> Table:
        tables, numbers = zip(*(each.open() for each in self.pieces), strict=True)
        rows, row_numbers = joined(tables).combine_chunks(), np.concatenate(numbers)
        stored = Matcher(rows.column_names)

        def read(typed: Field) -> Field:
            cells = standardize(cells_of(rows[stored.find(typed.column.name)]))
            among = 0 if typed.column.name in self.spoilt else self.whole
            field = Field.read(typed.column, Cells(cells, row_numbers, among))
            return replace(field, assumed=typed.assumed, doubt=typed.doubt)

        named = (each for each in self.header.fields if stored.find(each.column.name))
        fields = tuple(map(read, named))
        return Table(
            fields, row_numbers, self.header.notes + skipped_cells(fields), whole=self.whole
        )
