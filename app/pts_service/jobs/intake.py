"""Reads and checks users' tables. The work is done in a child process.

That keeps pandas and Pyomo out of the serving process, and a large table from stalling requests.
So this module imports them only inside its functions.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pydantic import InstanceOf

from pts_engine import ReadOptions
from pts_engine.errors import InputError
from pts_engine.hosting.forms import TableOptions, require_bytes
from pts_service.jobs.data import Data, Row
from pts_service.jobs.spec import TrainingSpec
from pts_service.registry.datasets import (
    ColumnSummary,
    Dataset,
    DatasetDescription,
    DatasetRegistry,
    PackedTable,
)
from pts_service.registry.paging import Page
from pts_service.runtime.processes import ChildPool

if TYPE_CHECKING:
    from pts_engine import Table
    from pts_engine.hosting.deciding import HistoryReader, Records

FAULTS_SHOWN = 3


class _ReadData(Data):
    """Stands in for rows that have been read already."""

    table: InstanceOf[PackedTable]
    original_digest: str

    def digest(self) -> str:
        return self.original_digest


class Intake:
    def __init__(self, datasets: DatasetRegistry, children: ChildPool) -> None:
        self._datasets, self._children = datasets, children

    def upload(
        self, content: bytes, options: ReadOptions | None = None, lenient: bool = False
    ) -> Dataset:
        """Read a file and store its table. With `lenient`, a column that cannot be read is kept
        as it was written, and is an error only where it is used. So is a lack of rows."""
        return self._datasets.add(self.read(content, options, lenient, may_be_empty=True))

    def read(
        self, content: bytes, options: ReadOptions | None, lenient: bool, may_be_empty: bool = False
    ) -> PackedTable:
        require_bytes(len(content))
        return self._children.run(_pack_file, content, options, lenient, may_be_empty)

    def rows(self, dataset_id: str, limit: int, offset: int) -> Page[Row]:
        """A dataset's rows as they were understood, with dates in ISO form."""
        total, content = self._datasets.get(dataset_id).rows, self._datasets.content(dataset_id)
        items = self._children.run(_records, content, range(offset, offset + limit))
        return Page(items=items, total=total, limit=limit, offset=offset)

    def table_of(self, data: Data, field: str = "data") -> PackedTable:
        """`field` is where the request has it."""
        if isinstance(data, _ReadData):
            return data.table
        if data.dataset is None:
            try:
                return self._children.run(_pack_rows, data.rows or [], data.options, field)
            except RecursionError:  # From pickling them.
                raise InputError(
                    f"{field}.rows is nested too deeply. A cell is a number, text, a boolean "
                    "or null."
                ) from None
        dataset = self._datasets.get(data.dataset)
        content = self._datasets.content(dataset.id)
        if data.options in (None, TableOptions()):
            return PackedTable(content, dataset, dataset.id)
        return self._children.run(_pack_again, content, data.options)

    def history(self, data: Data, read: "HistoryReader") -> "Records":
        """A request's history. Plain rows are read here, far faster than a child would."""
        if data.rows is not None and data.options is None:
            return read(data.rows)
        return self._children.run(_read_history, read, self.table_of(data).content)

    def kept(self, data: Data) -> bytes:
        """A request's history, for `kept_history` to read later."""
        if data.rows is not None and data.options is None:
            return json.dumps(data.rows).encode()
        return self.table_of(data).content

    def kept_history(self, content: bytes, read: "HistoryReader") -> "Records":
        if content.startswith(b"["):
            return read(json.loads(content))
        return self._children.run(_read_history, read, content)

    def dicts(self, data: Data | None, field: str, values: Sequence[str]) -> list[Row] | None:
        """A request's stock, open orders or items, in a form that this process can read."""
        if data is None:
            return None
        if data.rows is not None and (data.options is None or not data.rows):
            return data.rows
        return self.dicts_of(self.table_of(data, field), values)

    def dicts_of(self, table: PackedTable, values: Sequence[str]) -> list[Row]:
        return self._children.run(_dicts, table.content, values)

    def beside(self, sent: Mapping[str, Data]) -> dict[str, PackedTable]:
        """The tables that training takes beside the sales, but for those with no rows."""
        return {
            name: self.table_of(data, name)
            for name, data in sent.items()
            if data.rows != [] or isinstance(data, _ReadData)
        }

    def check(
        self, spec: TrainingSpec, table: PackedTable, beside: Mapping[str, PackedTable]
    ) -> list[str]:
        """Raise what training would raise before it fits anything. Returns its warnings."""
        contents = {name: each.content for name, each in beside.items()}
        return self._children.run(_check_spec, spec, table.content, contents)


def read_ahead(data: Data, field: str) -> Data:
    """The same data, in a form that is cheap to send from a child to the serving process."""
    if not data.rows:
        return data
    table = _pack_rows(data.rows, data.options, field)
    return _ReadData(rows=[], table=table, original_digest=data.digest())


def _pack_file(
    content: bytes, options: ReadOptions | None, lenient: bool, may_be_empty: bool
) -> PackedTable:
    from pts_engine import read_table
    from pts_engine.hosting.tables import read_even_if_empty

    table = (read_even_if_empty if may_be_empty else read_table)(content, options)
    if table.faults and not lenient:
        raise InputError(" ".join(table.faults[:FAULTS_SHOWN]))
    return pack(table)


def _pack_rows(rows: list[Row], options: TableOptions | None, field: str) -> PackedTable:
    from pts_engine.hosting.tables import as_table

    try:
        _require_finite(rows)
        return pack(as_table(rows, options))
    except InputError as error:
        if field == "data":
            raise
        raise InputError(f"In {field}: {error}") from None


def _require_finite(rows: list[Row]) -> None:
    for number, row in enumerate(rows, start=1):
        for name, cell in row.items():
            if isinstance(cell, float) and not math.isfinite(cell):
                raise InputError(
                    f"Row {number}, column {name!r} is {cell}, not a finite number. "
                    "Send null for a missing value."
                )


def _pack_again(table: bytes, options: TableOptions | None) -> PackedTable:
    from pts_engine import Table
    from pts_engine.hosting.tables import as_table

    return pack(as_table(Table.from_parquet(table), options))


def _records(table: bytes, rows: range) -> list[Row]:
    from pts_engine import Table

    return Table.from_parquet(table, rows).records()


def _dicts(table: bytes, values: Sequence[str]) -> list[Row]:
    from pts_engine import Table
    from pts_engine.hosting.tables import as_dicts

    return as_dicts(Table.from_parquet(table), values)


def _read_history(read: "HistoryReader", table: bytes) -> "Records":
    from pts_engine import Table

    return read(Table.from_parquet(table))


def _check_spec(spec: TrainingSpec, table: bytes, beside: Mapping[str, bytes]) -> list[str]:
    from pts_engine import Table
    from pts_engine.hosting.training import plan_for

    others: dict[str, Any] = {name: Table.from_parquet(each) for name, each in beside.items()}
    return plan_for(
        Table.from_parquet(table),
        spec.problem,
        spec.method,
        spec.covariates,
        spec.time_column,
        spec.series,
        **others,
    ).warnings


def pack(table: "Table") -> PackedTable:
    columns = [
        ColumnSummary(name=f.column.name, type=f.column.type, missing=f.values.isna().sum())
        for f in table.fields
    ]
    description = DatasetDescription(
        rows=len(table), columns=columns, warnings=[*table.warnings, *table.faults]
    )
    return PackedTable(table.to_parquet(), description)
