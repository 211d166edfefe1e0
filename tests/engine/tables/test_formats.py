"""One small table, saved in many ways."""

import gzip
import io
import json
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pts_engine import InputError
from pts_engine.tables import stored
from pts_engine.tables.building import as_table
from pts_engine.tables.reading import read_table
from pts_engine.tables.table import Table

ROWS = [
    {"day": "2024-01-31", "town": "Köln", "open": True, "rain": 0.5, "sold": 1200},
    {"day": "2024-02-01", "town": "Bonn", "open": False, "rain": None, "sold": 35},
    {"day": "2024-02-02", "town": "Köln", "open": True, "rain": 12.25, "sold": 0},
]
TYPES = ["date", "category", "boolean", "number", "number"]
CSV = """day,town,open,rain,sold
2024-01-31,Köln,true,0.5,1200
2024-02-01,Bonn,false,,35
2024-02-02,Köln,true,12.25,0
"""
GERMAN = """day;town;open;rain;sold
31.01.2024;Köln;WAHR;0,5;1.200
01.02.2024;Bonn;FALSCH;#NV;35
02.02.2024;Köln;WAHR;12,25;0
"""
AMERICAN = """day, town, open, rain, sold
1/31/24, "Köln", Yes, .5, "1,200"
2/1/24, "Bonn", No, N/A, 35
2/2/24, " KÖLN ", yes, 12.25, 0
"""
GRID = [[*ROWS[0]], *([date.fromisoformat(r["day"]), *[*r.values()][1:]] for r in ROWS)]
LINES = "".join(json.dumps(row) + "\n" for row in ROWS)


def workbook(*merges, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merges:
            sheet.merge_cells(cells)
    book.save(content := io.BytesIO())
    return content.getvalue()


def parquet(**columns):
    pq.write_table(pa.table(columns), content := io.BytesIO())
    return content.getvalue()


def each_line(change):
    return "".join(change(at, line) + "\n" for at, line in enumerate(CSV.splitlines()))


FORMS = {
    "csv": CSV,
    "tsv": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "german": GERMAN,
    "american": AMERICAN,
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.strip(),
    "ctrl-z": CSV + "\x1a",
    "declared delimiter": "sep=;\n" + GERMAN,
    "title": "Sales, by day\n\n" + GERMAN,
    "padded title": "Sales;;;;\nExported;2024-05-01;by;;\n;;;;\n" + GERMAN,
    "empty rows": "\n" + CSV.replace("\n", "\n,,,,\n \n"),
    "empty columns": each_line(lambda _, line: "," + line.replace(",", ",,", 1) + ","),
    "index": each_line(lambda at, line: f"{at - 1 if at else ''},{line}"),
    "saved index": each_line(lambda at, line: f"{9 - at if at else 'Unnamed: 0'},{line}"),
    "total": CSV + "Total,,,12.75,1235\n",
    "decomposed": CSV.replace("ö", "o\N{COMBINING DIAERESIS}"),
    **{
        encoding: CSV.encode(encoding)
        for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    },
    "gzip": gzip.compress(GERMAN.encode("cp1252")),
    "json": json.dumps(ROWS, indent=2),
    "wrapped json": json.dumps({"total": 3, "items": ROWS}),
    "json in utf-16": json.dumps(ROWS).encode("utf-16"),
    "json lines": LINES,
    "gzip of json lines": gzip.compress(LINES.encode()),
    "xlsx": workbook(sales=GRID),
    "xlsx with a cover": workbook(cover=[["Report"]], sales=[[], ["Sales"], [], *GRID]),
    "xlsx off the corner": workbook(sales=[[], *([None, *row] for row in GRID)]),
    "xlsx with text cells": workbook(
        sales=[*GRID[:3], ["2 Feb 2024", "Köln", "yes", "12,25", "0"]]
    ),
    "parquet": pd.DataFrame(ROWS, index=[5, 3, 9]).to_parquet(),
    "typed parquet": parquet(
        day=[row[0] for row in GRID[1:]],
        town=pa.array(["Köln", "Bonn", "Köln"]).dictionary_encode(),
        open=[True, False, True],
        rain=[Decimal("0.5"), None, Decimal("12.25")],
        sold=pa.array([1200, 35, 0], pa.float32()),
    ),
}


def read(content, **options):
    return read_table(content.encode() if isinstance(content, str) else content, options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table_and_survives_storage(form):
    table = read(FORMS[form])
    kept = Table.from_parquet(table.to_parquet())
    assert table.records() == kept.records() == ROWS
    assert [column.type for column in table.columns] == TYPES
    assert (kept.columns, kept.warnings) == (table.columns, table.warnings)
    assert kept.frame.equals(table.frame)


def test_a_clean_file_has_no_warnings_and_each_guess_has_one():
    assert read(CSV).warnings == read(GERMAN).warnings == ()
    for form, words in [
        ("cp1252", "cp1252, which gives 'Köln'"),
        ("title", "Row 3 was taken for the header"),
        ("index", "numbers the rows"),
        ("total", "Row 5 is a total"),
        ("xlsx with a cover", "The sheet 'sales' was read"),
    ]:
        assert words in read(FORMS[form]).warnings[0]


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("cp1251", ["Москва", "Нижний Новгород", "Казань"]),
        ("shift_jis", ["とうきょう", "おおさか市", "さっぽろ駅"]),
        ("cp1252", ["Besançon", "A Coruña", "Größe €"]),
    ],
)
def test_legacy_code_pages(encoding, towns):
    content = "".join(f"{town},1\n" for town in ["town", *towns]).encode(encoding)
    assert read(content).frame.town.tolist() == towns


def test_a_stated_encoding_is_used():
    table = read("town\nŁódź\n".encode("cp1250"), encoding="cp1250")
    assert (table.records(), table.warnings) == ([{"town": "Łódź"}], ())


def test_a_sheet_is_chosen_by_name_or_position():
    book = workbook(old=[["a", "b"], [1, 2]], Sales=GRID)
    assert read(book, sheet="sales").records() == read(book, sheet="2").records() == ROWS
    with pytest.raises(InputError, match=r"no sheet 'Sails'\. Did you mean 'Sales'"):
        read(book, sheet="Sails")


@pytest.mark.parametrize(
    ("content", "records"),
    [
        ("shop,101,102\na,5,6\n", [{"shop": "a", "101": 5, "102": 6}]),
        ("2023,2024\n5,6\n", [{"2023": 5, "2024": 6}]),
        (workbook(s=[["shop", 101], ["a", 5]]), [{"shop": "a", "101": 5}]),
        (",sold\n0,5\n1,6\n", [{"sold": 5}, {"sold": 6}]),
        (",sold\na,5\n", [{"column_1": "a", "sold": 5}]),
        ("sold\n1,5\n2,25\n", [{"sold": 1.5}, {"sold": 2.25}]),
        ("a, b (c, d);e\n1,5;2,5\n", [{"a, b (c, d)": 1.5, "e": 2.5}]),
        ("t,T, u ,u, v \n1,2,3,4,5\n", [{"t": 1, "T": 2, " u ": 3, "u": 4, "v": 5}]),
        ("Shop,Bonn\n\nrain,sold\n1,2\n", [{"rain": 1, "sold": 2}]),
        ('note,sold\n"a ""b"",\nc",1\n', [{"note": 'a "b",\nc', "sold": 1}]),
        ("Sales, Bonn, 2024\na,b,c\n1,2,3\n", [{"a": 1, "b": 2, "c": 3}]),
        ('"Best" shops\n\na,b\n"x, y" ,5" pipe\n', [{"a": "x, y", "b": '5" pipe'}]),
        ("[kg],sold\n1,2\n", [{"[kg]": 1, "sold": 2}]),
        ('{"rain": 1}', [{"rain": 1}]),
    ],
)
def test_unusual_headers(content, records):
    assert read(content).records() == records


def test_the_header_row_and_the_delimiter_can_be_stated():
    assert read("a;b,c\nd;e,f\n1;2,3\n", header_row=2, delimiter=",").records() == [
        {"d;e": "1;2", "f": 3}
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("[]", "no rows"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Row 3 has 3 cells"),
        ("a,b,c\n1,2,3\n\n4,5\n", "Row 4 has 2 cells"),
        ('a,b\n1,2\n"3,4\n5,6\n', "Row 3 is not valid CSV"),
        ('a,b\n1,"x\n2,y\n3,"z"\n', "Row 2 is not valid CSV"),
        ("a,b,a\n1,2,3\n", "2 columns are named 'a'"),
        ("2024-01-01,5\n2024-01-02,6\n", "Row 1 looks like data"),
        ("a\nKöln\nMünchen\n".encode() + b"D\xfcren\n", "Line 4 is not valid utf-8"),
        ('{"a": 1}\n{"a": 2}\n{"a": }\n', "Line 3 is not valid JSON"),
        ('{"a": 1}\n{"a": 2, "a": 3}\n', "Line 2 repeats the key 'a'"),
        ('[{"a": 1, "b": 2, "b" : 3}]', "The file repeats the key 'b'"),
        ('{"rows": [{"a": 1}], "rows": [{"a": 2}]}', "repeats the key 'rows'"),
        ('[{"a": 1}, 2]', "Row 2 is not an object"),
        ('{"a": [1], "b": [2]}', "list of rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected"),
        (FORMS["gzip"][:-9], "gzip file is damaged"),
        (FORMS["xlsx"][:-200], "workbook cannot be read"),
        (FORMS["parquet"][:-20], "Parquet file cannot be read"),
        (workbook(blank=[]), "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("Title\n\nshop,sold\na,1\n\nb,lots\nc,2\n", 6),
        (workbook(s=[[], [], ["shop", "sold"], ["a", 1], [], ["b", "lots"], ["c", 2]]), 6),
        ('{"sold": 1}\n\n{"sold": "lots"}\n{"sold": 2}\n', 3),
        ('[{"sold": 1},\n\n{"sold": "lots"}, {"sold": 2}]', 2),
        (parquet(sold=["1", "lots", "2"]), 2),
    ],
    ids=["csv", "xlsx", "json lines", "json", "parquet"],
)
def test_a_row_is_named_as_the_user_sees_it(content, row):
    (fault,) = Table.from_parquet(read(content).to_parquet()).faults
    assert fault.startswith(f"Row {row}, column 'sold' needs")


def test_a_nested_cell_spoils_only_its_column():
    for content in ['[{"a": 1, "b": {"c": 2}}]', parquet(a=[1], b=[[2]])]:
        table = Table.from_parquet(read(content).to_parquet())
        assert table.frame.a.tolist() == [1]
        assert "column 'b' needs text, not a nested" in table.faults[0]


def test_a_time_zone_is_dropped_and_the_local_clock_kept():
    moment = pd.Timestamp(datetime(2024, 3, 1, 0, 30), tz="Europe/Berlin")
    for table in (as_table(pd.DataFrame({"at": [moment]})), read(f"at\n{moment}\n")):
        assert table.records() == [{"at": "2024-03-01T00:30:00"}]


@pytest.mark.parametrize(
    "rows", [range(3), range(3, 9), range(8, 20), range(10, 11), range(40, 50)]
)
def test_a_part_of_a_stored_table_is_read_alone(monkeypatch, rows):
    monkeypatch.setattr(stored, "GROUP_ROWS", 4)
    records = [{"n": n, "day": f"2024-01-{n + 1:02}"} for n in range(10)]
    part = Table.from_parquet(as_table(records).to_parquet(), rows)
    assert part.records() == records[rows.start : rows.stop]


def test_a_cell_merged_downwards_holds_for_each_of_its_rows():
    rows = [
        ["Sales"],
        [],
        ["shop", "sold"],
        [],
        ["a", 1],
        [None, 2],
        [None, 4],
        ["b", 5],
        [None, 6],
    ]
    book = workbook("B1:C2", "B3:B4", "C3:C4", "B5:B6", "B8:B99", s=[[None, *r] for r in rows])
    table = read(book, header_row=3)
    assert [[*row.values()] for row in table.records()] == [
        ["a", 1], ["a", 2], [None, 4], ["b", 5], ["b", 6]
    ]  # fmt: skip
    assert table.warnings == ()


def test_a_value_merged_across_columns_gets_a_warning():
    (warning,) = read(workbook("A3:B3", s=[["a", "b"], [1, 2], [3]])).warnings
    assert "Row 3 has a cell that is merged across columns" in warning


def test_a_percentage_is_the_same_in_csv_and_in_a_workbook():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A2"] = "discount", 0.011
    book.active["A2"].number_format = "0.0%"
    book.save(content := io.BytesIO())
    assert read(content.getvalue()).records() == read("discount\n1.1%\n").records()
