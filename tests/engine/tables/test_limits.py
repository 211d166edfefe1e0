"""Each limit is lowered here, so that the files can be small."""

import gzip
import io
import json
import tracemalloc

import openpyxl
import pandas as pd
import pytest

from pts_engine import InputError
from pts_engine.tables import limits
from pts_engine.tables.formats import grid
from pts_engine.tables.reading import read_table


def saved(frame, form):
    if form == "xlsx":
        frame.to_excel(content := io.BytesIO(), index=False)
        return content.getvalue()
    if form == "parquet":
        return frame.to_parquet()
    return (
        frame.to_csv(index=False) if form == "csv" else frame.to_json(orient="records")
    ).encode()


@pytest.mark.parametrize("form", ["csv", "json", "xlsx", "parquet"])
@pytest.mark.parametrize(("limit", "most"), [("rows", 20), ("columns", 3), ("cells", 80)])
def test_the_shape_is_limited_in_every_format(monkeypatch, form, limit, most):
    monkeypatch.setattr(limits, f"MAX_{limit.upper()}", most)
    assert len(read_table(saved(pd.DataFrame(1, range(19), [*"abc"]), form))) == 19
    with pytest.raises(InputError, match=f"limit of {most} {limit}"):
        read_table(saved(pd.DataFrame(1, range(21), [*"abcd"]), form))


def test_a_gzip_bomb_is_refused_without_being_held(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 32 * 2**20)
    bomb = gzip.compress(b"1,2\n" * 2**20) * 100
    tracemalloc.start()
    with pytest.raises(InputError, match="unpacked, is larger than the limit of 32 MiB"):
        read_table(bomb)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 2**20


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
def test_the_size_counts_after_unpacking(monkeypatch, form):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 2**20)
    notes = [f"{n if form == 'xlsx' else ''}{'x' * 30_000}" for n in range(40)]
    content = saved(pd.DataFrame({"note": notes}), form)
    assert (len(content) < 2**20) == (form != "csv")
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_table(content)


def test_one_far_off_cell_does_not_make_a_sheet_take_all_memory():
    book = openpyxl.Workbook()
    book.active.append(["a"])
    book.active.append([1])
    book.active["XFD1048576"].number_format = "0.0"
    book.save(formatted := io.BytesIO())
    assert read_table(formatted.getvalue()).records() == [{"a": 1}]
    book.active["XFD1048576"] = 1
    book.save(filled := io.BytesIO())
    with pytest.raises(InputError, match="2,000 columns"):
        read_table(filled.getvalue())


def test_deep_json_and_endless_lines_are_refused():
    with pytest.raises(InputError, match="not valid JSON"):
        read_table(b"[" * 100_000 + b"]" * 100_000)
    with pytest.raises(InputError, match="Line 2 is longer"):
        read_table(b"a,b\n" + b"," * 2_000_000)
    with pytest.raises(InputError, match="2,000 columns"):
        read_table(json.dumps([{f"c{n}": 1} for n in range(2001)]).encode())


@pytest.mark.parametrize("rows", [7, 8, 9])
def test_no_row_is_lost_between_chunks(monkeypatch, rows):
    monkeypatch.setattr(grid, "CHUNK_CELLS", 9)
    frame = pd.DataFrame({"a": range(rows), "b": 1})
    assert read_table(saved(frame, "csv")).frame.a.tolist() == list(range(rows))


def test_a_text_file_over_a_limit_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    monkeypatch.setattr(limits, "MAX_CELLS", 3000)
    broken = '"\n'  # Parsing would stop here, with another message.
    for text, limit in [
        ("a,b,c,d\n" + "1,2,3,4\n" * 750 + "1," + broken, "3,000 cells"),
        ("a,b,c,d\n" + "1\n" * 750 + "1," + broken, "3,000 cells"),
        ("a\n" + "1\n" * 1000 + "1" + broken, "1,000 rows"),
        ('{"a": 1}\n' * 1000 + "{" + broken, "1,000 rows"),
        ("[" + '{"a": 1},' * 1000 + "{" + broken, "1,000 rows"),
        ('{"a": 1, "b": 2, "c": 3, "d": 4}\n' * 750 + "{" + broken, "3,000 cells"),
    ]:
        with pytest.raises(InputError, match=limit):
            read_table(text.encode())
    for text in ["Title\n\na,b,c\n" + "1,2,3\n" * 1000, '{"a": 1, "b": 2, "c": 3}\n\n' * 1000]:
        assert len(read_table(text.encode())) == 1000


@pytest.mark.parametrize("rows_above", [1, 500])
def test_a_long_cell_is_not_blamed_on_a_quote(rows_above):
    text = "a,b\n" + "1,x\n" * rows_above + f"2,{'x' * 140_000}\n" + "3,x\n" * 500
    with pytest.raises(InputError, match=f"Row {rows_above + 2} has a cell longer") as error:
        read_table(text.encode())
    assert "quote" not in str(error.value)
