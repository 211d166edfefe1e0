"""Parquet as pyarrow and pandas write it."""

import io
from datetime import date, time
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pts_engine import InputError
from pts_engine.tables import limits
from pts_engine.tables.building import as_table
from pts_engine.tables.reading import read_table
from pts_engine.tables.table import Table

ROWS = [{"town": f"Köln {n % 3}" if n else None, "sold": n, "rain": n / 4} for n in range(9)]


def saved(table, **options):
    pq.write_table(table, content := io.BytesIO(), **options)
    return content.getvalue()


def read(content):
    return Table.from_parquet(read_table(content).to_parquet())


@pytest.mark.parametrize(
    "options",
    [
        {"column_encoding": "PLAIN"},
        {"column_encoding": {"town": "DELTA_BYTE_ARRAY", "sold": "DELTA_BINARY_PACKED"}},
        {"column_encoding": {"town": "DELTA_LENGTH_BYTE_ARRAY", "rain": "BYTE_STREAM_SPLIT"}},
        {"use_dictionary": True, "version": "1.0", "store_schema": False},
        *({"compression": codec} for codec in ["none", "gzip", "brotli", "lz4", "zstd"]),
    ],
    ids=str,
)
@pytest.mark.parametrize("pages", ["1.0", "2.0"])
def test_every_encoding_is_read(options, pages):
    options = {"use_dictionary": False, "data_page_version": pages, "row_group_size": 4} | options
    assert read(saved(pa.Table.from_pylist(ROWS), **options)).records() == ROWS


def test_text_in_a_delta_encoding_counts_as_it_is_spelt_out(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    table = pa.table({"note": ["x" * 1000] * 2000})
    with pytest.raises(InputError, match="unpacked, is larger"):
        read_table(saved(table, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"))


@pytest.mark.parametrize(
    ("array", "value"),
    [
        (pa.array([np.float16(1.5), None]), 1.5),
        (pa.array([7, None], pa.uint64()), 7),
        (pa.array([Decimal("2.50"), None], pa.decimal256(40, 2)), 2.5),
        (pa.array([date(2024, 3, 1), None], pa.date64()), "2024-03-01"),
        (pa.array([time(8, 30), None]), 8.5),
        (pa.array(["é", None], pa.string_view()), "é"),
        (pa.array(["é".encode(), None]), "é"),
        (pa.array([UUID(int=2**127).bytes, None], pa.uuid()), str(UUID(int=2**127))),
        (pa.array(['"a"', None], pa.json_()), '"a"'),
        (pa.nulls(2), None),
    ],
    ids=lambda each: str(getattr(each, "type", "")),
)
def test_every_flat_type_is_read(array, value):
    assert read(saved(pa.table({"x": array}))).records() == [{"x": value}, {"x": None}]


@pytest.mark.parametrize("names", [["a", "a.b", "c", "d"], ["d", "a.b", "c", "a"]])
def test_a_struct_does_not_shift_a_column_that_is_named_like_its_member(names):
    columns = {"a": [{"b": "inner", "z": 1}], "a.b": ["outer"], "c": [3], "d": [[4]]}
    table = read(saved(pa.table(columns).select(names)))
    assert table.frame[["a.b", "c"]].to_numpy().tolist() == [["outer", 3]]
    assert len(table.faults) == 2


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.RangeIndex(2), {}),
        (pd.RangeIndex(1985, 1995, 5, name="year"), {"year": 1985}),
        (pd.RangeIndex(2, name="sold"), {}),
        (pd.period_range("2021-01", periods=2, freq="M", name="month"), {"month": "2021-01-01"}),
        (pd.period_range("2021Q2", periods=2, freq="Q"), {"date": "2021-04-01"}),
        (pd.period_range("2021-01-06", periods=2, freq="W"), {"date": "2021-01-04"}),
        (
            pd.MultiIndex.from_arrays(
                [["a", "b"], pd.period_range("2021", periods=2, freq="Y")], names=["shop", None]
            ),
            {"shop": "a", "date": "2021-01-01"},
        ),
    ],
    ids=range(7),
)
def test_an_index_is_the_same_in_a_frame_and_in_its_file(index, first):
    frame = pd.DataFrame({"sold": [5, 6]}, index=index)
    assert read(frame.to_parquet()).records() == as_table(frame).records()
    assert as_table(frame).records()[0] == first | {"sold": 5}


def test_columns_of_periods_and_of_numbered_categories_keep_their_meaning():
    weeks = pd.PeriodIndex(["2021-01-06", None], freq="W")
    frame = pd.DataFrame({"week": weeks, "shop": pd.Categorical([7, 12])})
    expected = [{"week": "2021-01-04", "shop": "7"}, {"week": None, "shop": "12"}]
    assert read(frame.to_parquet()).records() == as_table(frame).records() == expected
