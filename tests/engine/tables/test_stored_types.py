"""The types of Parquet and of databases, read whole and by partitions."""

import sqlite3
from contextlib import closing
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pts_engine import Folder, InputError, Query, read_table
from pts_engine.datasets import dataset, query
from pts_engine.datasets.partitions import Splitter
from pts_engine.support.parallel import Runner
from pts_engine.tables.building import as_table
from pts_engine.tables.columns import Column
from pts_engine.tables.table import Table
from tests.support.registry import new_postgres_database

LONG = 123456789012345678
MONTHS = pd.period_range("2024-01", periods=3, freq="M")
FIRSTS = ["2024-01-01", "2024-02-01", "2024-03-01"]


def by_partitions(data):
    parts = Splitter(data).split(["row"], Runner(1), 2).tables
    table = Table.stacked([each.open() for each in parts if each])
    return table.take(table.row_numbers.argsort())


each_way = pytest.mark.parametrize(
    "read",
    [read_table, lambda file: Folder(file).read(), lambda file: by_partitions(Folder(file))],
    ids=["file", "folder", "partitions"],
)


def decimals(first, *shape):
    return pa.array([Decimal(first), None, Decimal(first + 1)], pa.decimal128(*shape))


@each_way
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (decimals(LONG, 38, 0), [str(LONG), None, str(LONG + 1)]),
        (decimals(LONG, 38, 9), [str(LONG), None, str(LONG + 1)]),
        (decimals(10**24, 38, 2), [str(10**24), None, str(10**24 + 1)]),
        (pa.array([Decimal("1.10"), None, Decimal(2)]), [1.1, None, 2]),
        (
            pa.array([2**64 - 1, None, 2**64 - 2], pa.uint64()),
            [str(2**64 - 1), None, str(2**64 - 2)],
        ),
        (pa.array([1, None, 2], pa.uint64()), [1, None, 2]),
        (pa.array([b"\xff\x00", None, b"tea"]), ["0xff00", None, "tea"]),
        (pa.array([b"\xff\x00", None, b"ab"], pa.binary(2)), ["0xff00", None, "ab"]),
        (pa.array([UUID(int=1).bytes, None, None], pa.uuid()), [str(UUID(int=1)), None, None]),
        (pa.array([0.5, None, 2.0]).cast(pa.float16()), [0.5, None, 2]),
        (pa.array([date(2024, 1, 1), None, date.max]), ["2024-01-01", None, "9999-12-31"]),
        (pa.array([time(8, 30), None, time(9)]), [8.5, None, 9]),
        (pa.nulls(3), [None] * 3),
    ],
    ids=lambda each: str(getattr(each, "type", "")),
)
def test_a_type_of_parquet_is_read(read, cells, values, tmp_path):
    pq.write_table(pa.table({"row": [1, 2, 3], "x": cells}), file := tmp_path / "a.parquet")
    assert read(file).field("x").json_values() == values


@each_way
def test_columns_that_nothing_can_use_stop_nothing(read, tmp_path):
    odd = {
        "span": [timedelta(1), None],
        "list": [[1], []],
        "band": pd.cut([1, 9], 2).astype("interval"),
    }
    pd.DataFrame({"row": [1, 2], **odd}).to_parquet(file := tmp_path / "a.parquet")
    assert read(file).field("row").json_values() == [1, 2]


@each_way
@pytest.mark.parametrize(
    "where",
    [{"data": {"row": [1, 2, 3], "date": MONTHS}}, {"data": {"row": [1, 2, 3]}, "index": MONTHS}],
)
def test_a_pandas_period_is_its_first_day(read, where, tmp_path):
    pd.DataFrame(**where).to_parquet(file := tmp_path / "a.parquet")
    assert read(file).field("date").json_values() == FIRSTS


class Connection:
    """Gives rows as a driver would have made them."""

    description = (("row",), ("x",))

    def __init__(self, cells):
        self.rows = list(enumerate(cells))

    def cursor(self):
        return self

    def execute(self, sql):
        self.left = self.rows

    def fetchmany(self, size):
        rows, self.left = self.left[:size], self.left[size:]
        return rows

    def close(self):
        pass


def keys_of(table):
    return table.read_as(Column("x", "category")).tolist()


@pytest.mark.parametrize(
    "keys", [[LONG, LONG + 1], [7, 10**12, 10**24, 10**24 + 1], [1, 2, 3, LONG, LONG + 1]]
)
def test_long_decimal_keys_stay_apart(keys, monkeypatch):
    monkeypatch.setattr(query, "FETCHED_ROWS", 2)
    cells = list(map(Decimal, keys))
    for table in (Query(Connection(cells), "").read(), as_table(pd.DataFrame({"x": cells}))):
        assert keys_of(table) == keys_of(Table.from_parquet(table.to_parquet()))
        assert keys_of(table) == list(map(str, keys))


def test_decimal_amounts_are_numbers():
    cells = [Decimal("2.50"), Decimal("3.00"), Decimal("NaN"), None]
    assert Query(Connection(cells), "").read().field("x").json_values() == [2.5, 3, None, None]


@pytest.mark.parametrize("batch", [1000, 30, 31])
def test_times_with_only_an_offset_keep_their_own_clock(batch, monkeypatch):
    """As psycopg2 gives them. With batches of 30, each has one offset."""
    monkeypatch.setattr(dataset, "CHUNK_ROWS", batch)
    days = pd.date_range("2024-03-02", periods=60, tz="Europe/Berlin")
    source = Query(Connection([datetime.fromisoformat(day.isoformat()) for day in days]), "")
    for table in (source.read(), by_partitions(source)):
        assert table.frame["x"].tolist() == days.tz_localize(None).tolist()


def test_a_blob_is_a_label():
    with closing(sqlite3.connect(":memory:")) as connection:
        assert keys_of(Query(connection, "SELECT x'ff00' AS x").read()) == ["0xff00"]


@pytest.mark.postgres
def test_a_query_releases_its_locks_but_not_the_callers_work():
    import psycopg

    with new_postgres_database() as url:
        url = url.replace("+psycopg", "")
        with psycopg.connect(url) as reader, psycopg.connect(url, autocommit=True) as other:
            other.execute(f"CREATE TABLE sales AS SELECT {LONG}::numeric + generate_series(0, 1) x")
            with pytest.raises(InputError, match="The query failed"):
                Query(reader, "SELECT absent FROM sales").read()
            sales = Query(reader, "SELECT x FROM sales")
            assert keys_of(sales.read()) == [str(LONG), str(LONG + 1)]
            with other.transaction():
                other.execute("LOCK sales NOWAIT")
            reader.execute("INSERT INTO sales VALUES (7)")
            assert len(sales.read()) == len(sales.read()) == 3
