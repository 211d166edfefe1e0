"""What stands around a table or is missing from it: units, notes, and the ends of rows."""

import random

import pytest

from pts_engine import InputError
from pts_engine.tables.formats import delimited, grid
from pts_engine.tables.reading import read_table

DATED = "date,sold,rain\n" + "".join(f"2024-01-0{n},{n * n},0.{n}\n" for n in range(1, 6))
LABELLED = "item,date,sold\n" + "".join(f"rye bun,2024-01-0{n},{n * n}\n" for n in range(1, 6))
SINGLE = "sold\n5\n8\n7\n"


def read(text, **options):
    return read_table(text.encode(), options)


@pytest.mark.parametrize("table", [DATED, LABELLED, SINGLE], ids=["dated", "labelled", "single"])
@pytest.mark.parametrize(
    "note",
    [
        "Source: till export\n",
        "\nProvisional\n",
        "* estimated\n** closed at noon\n",
        "(5 rows affected)\n",
        "Figures are net of returns\n\n2024-05-01\n",
    ],
)
def test_notes_below_a_table_are_left_out(table, note):
    noted = read(table + note)
    assert noted.records() == read(table).records()
    (warning,) = noted.warnings
    assert f"as a note below the table: {note.strip().splitlines()[0]!r}" in warning


@pytest.mark.parametrize(
    "note",
    [
        ",,\nSource: till export,,\n",
        "Exported on,2024-05-01,\n",
        "Rows:,5,\n",
        "Note: Bonn, Köln, Düren, 2024, net\n",
        "Total,55,1.5\n\nSource: till\n",
    ],
)
def test_a_note_may_have_several_cells(note):
    assert read(DATED + note).records() == read(DATED).records()


@pytest.mark.parametrize(
    "text",
    [
        DATED + "2024-01-06,closed,\n",
        DATED + "\n2024-01-06,,\n",
        DATED + "6 Janury,4,0.1\n",
        DATED + "Week: 2,,\n2024-01-06,4,0.1\n",
        LABELLED + "tea,,\n",
        LABELLED + "\nrye bun,,\n",
        LABELLED + "tea (large) with milk: hot,2024-01-06,4\n",
        SINGLE + "lots\n",
    ],
)
def test_a_last_row_that_may_be_data_is_kept(text):
    assert read(text).row_numbers[-1] == text.count("\n")


@pytest.mark.parametrize("title", ["", "Exported,2024-05-01\n"])
@pytest.mark.parametrize(
    ("table", "units"),
    [
        (DATED, ",pcs,mm"),
        (DATED, "yyyy-mm-dd,loaves,mm/h"),
        (DATED, "-,-,[mm]"),
        (DATED, ",-,-"),
        (LABELLED, ",,trays"),
    ],
)
def test_a_row_of_units_is_left_out(title, table, units):
    with_units = read(title + table.replace("\n", f"\n{units}\n", 1))
    assert with_units.records() == read(table).records()
    assert "was left out, as units" in with_units.warnings[-1]


@pytest.mark.parametrize("text", ["shop,sold\na,lots\nb,1\nc,2\n", "sold,rain\nNA,-\n1,2\n3,4\n"])
def test_a_first_row_that_may_be_data_is_kept(text):
    assert len(read(text)) == 3


def test_periods_as_columns_are_found_below_a_title():
    text = "Exported,2024-05-01\nitem,2024-01,2024-02,2024-03\nbun,3,,\ntea,,2,\n"
    assert read(text, unpivot_values="sold", blanks="zero").frame.sold.tolist() == [
        3,
        0,
        0,
        0,
        2,
        0,
    ]


def test_rows_may_omit_their_empty_last_cells():
    table = read("day;rain;remark\n1;0,5;fair\n2;1,5\n3;2,5\n4\n")
    assert [[*row.values()] for row in table.records()] == [
        [1, 0.5, "fair"], [2, 1.5, None], [3, 2.5, None], [4, None, None]
    ]  # fmt: skip
    (warning,) = table.warnings
    assert "(3 in all)" in warning
    assert "in row 3, 'remark'" in warning


def test_the_only_row_without_a_last_cell_may_be_cut_off():
    with pytest.raises(InputError, match="Row 7 has 2 cells"):
        read(DATED + "2024-01-06,3")


ODD_CELLS = ["", " ", '""', '"a,b"', '"a""b"', '"a"b"', 'a"b', '"a\nb"', '"open', "\ufeffé", "NA"]
ODD_LINES = ["", " ", ",,", " ,\t,\xa0", "1,2", "1,2,3,", "1,2,3,4", "Source: till", "1,2,3\r4,5,6"]


def test_arrow_and_python_read_a_long_file_alike(monkeypatch):
    def outcome(content):
        try:
            table = read_table(content)
        except InputError as error:
            return str(error)
        cells = [field.json_cells() for field in table.fields]
        return cells, table.records(), table.row_numbers.tolist(), table.warnings, table.faults

    monkeypatch.setattr(grid, "HEAD_ROWS", 4)
    monkeypatch.setattr(delimited, "TAIL_ROWS", 1)
    chance, parse, blocks = random.Random(0), delimited._parsed, []
    for _ in range(60):
        rows = [[str(chance.randrange(9)) for _ in range(3)] for _ in range(9)]
        for _ in range(chance.randrange(3)):
            chance.choice(rows[2:])[chance.randrange(3)] = chance.choice(ODD_CELLS)
        lines = ["a,b,c", *map(",".join, rows)]
        if chance.random() < 0.5:
            lines.insert(chance.randrange(4, 11), chance.choice(ODD_LINES))
        content = chance.choice(["\n", "\r\n"]).join(lines).encode()
        monkeypatch.setattr(delimited, "_parsed", lambda *_: None)
        by_python = outcome(content)
        monkeypatch.setattr(delimited, "_parsed", lambda *a: blocks.append(parse(*a)) or blocks[-1])
        assert outcome(content) == by_python, content
    assert sum(block is not None for block in blocks) > 20
