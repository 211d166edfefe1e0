"""Types and spellings, as a whole column decides them."""

import pandas as pd
import pytest

from pts_engine import InputError
from pts_engine.tables.building import as_table
from pts_engine.tables.reading import read_table
from pts_engine.tables.table import Table


def table_of(*cells, **options):
    return as_table([{"x": cell} for cell in cells], options)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5", "-2e3", "+.25", "7."], [1.5, -2000, 0.25, 7]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234,5", "1\N{NO-BREAK SPACE}234,5", "1'234"], [1234.5, 1234.5, 1234]),
        (["12,34,567.5"], [1234567.5]),
        (["\N{MINUS SIGN}3", "(4.5)", "6-"], [-3, -4.5, -6]),
        (["$1,200.50", "-$3", "($4)", "5"], [1200.5, -3, -4, 5]),
        (["12,5 %", "3 %", "1,1%", "(5%)", "0"], [0.125, 0.03, 0.011, -0.05, 0]),
        (["1 234,50 kr", "12,- kr", "-3 kr"], [1234.5, 12, -3]),
        (["12,50 zł", "13 zł"], [12.5, 13]),
        (["SEK 12", "SEK 13"], [12, 13]),
        (["CAD12", "CAD13"], ["CAD12", "CAD13"]),
        (["12.\N{EN DASH}", "12.5"], [12, 12.5]),
        ([" $1,234.00 ", " $-   ", "$ -", " $(12.00)", "$   5"], [1234, 0, 0, -12, 5]),
        (["-   €", "12,00 €"], [0, 12]),
        ([" -   ", " 21 ", "-"], [0, 21, None]),
        ([" -   "], [0]),
        (["08:00", "9:30:00", "1:15 PM", ""], [8, 9.5, 13.25, None]),
        (["Dec-23", "Jan-24", "Feb 24"], ["2023-12-01", "2024-01-01", "2024-02-01"]),
        (["01.2024", "12.2023"], ["2024-01-01", "2023-12-01"]),
        (["1.2010", "1.2011", "2.2010", "3.2011"], [1.201, 1.2011, 2.201, 3.2011]),
        (["23:00", "24:00"], [23, 24]),
        (["10.2024", "11.2024"], ["2024-10-01", "2024-11-01"]),
        (["1.2024", "1.1987"], [1.2024, 1.1987]),
        (["13.1.2024 8.00", "13.1.2024 19.30.05"], ["2024-01-13T08:00:00", "2024-01-13T19:30:05"]),
        (["Sat 13.01.24", "14.01.24"], ["2024-01-13", "2024-01-14"]),
        (
            ["13/01/2024 1:00 p. m.", "13/01/2024 12:00 a.\N{NO-BREAK SPACE}m."],
            ["2024-01-13T13:00:00", "2024-01-13"],
        ),
        ([1.234, "2,5"], [1.234, 2.5]),
        (["1", "", "NA", "n/a", "NULL", "None", "-", "?", "#N/A", "nan"], [1, *[None] * 9]),
        (["Yes", "n", "TRUE", "0", "NA"], [True, False, True, False, None]),
        (["F", "F"], ["F", "F"]),
        (["EU", "NA", "N/A"], ["EU", "NA", None]),
        (["flyer", "None", "NA"], ["flyer", "None", None]),
        (["rain ", "Rain", "RAIN", "Rain"], ["Rain"] * 4),
        (["4000123412341234"], ["4000123412341234"]),
        (["01/02/2024", "13/02/2024"], ["2024-02-01", "2024-02-13"]),
        (["01/02/2024", "01/13/2024"], ["2024-01-02", "2024-01-13"]),
        (["01.02.24", "2024-02-05", "13.02.24"], ["2024-02-01", "2024-02-05", "2024-02-13"]),
        (["01/01/2024", "02/02/2024"], ["2024-01-01", "2024-02-02"]),
        (["99/12/31", "00/01/01"], ["1999-12-31", "2000-01-01"]),
        ([20240131, 20240201], ["2024-01-31", "2024-02-01"]),
        (["2024-03", "Mar 2024", "3/2024"], ["2024-03-01"] * 3),
        (
            ["2024/3/5", "05-Mar-24", "Tuesday, March 5th, 2024", "5. März 2024", "2024年3月5日"],
            ["2024-03-05"] * 5,
        ),
        (
            ["3/15/2024 12:05 AM", "3/5/2024 1:05:09 pm", "2024-03-05T23:00:00Z"],
            ["2024-03-15T00:05:00", "2024-03-05T13:05:09", "2024-03-05T23:00:00"],
        ),
    ],
)
def test_a_column_is_read_as_its_cells_show(cells, values):
    table = table_of(*cells)
    assert not table.faults
    read = [row["x"] for row in table.records()]
    assert [(type(value), value) for value in read] == [(type(value), value) for value in values]


@pytest.mark.parametrize(
    ("cells", "row"),
    [
        (["1", "2", "lots"], 3),
        ([1, 2, True], 3),
        ([1.5, float("inf")], 2),
        (["1", "1e999"], 2),
        ([1, 2, 10**400], 3),
        (["1", "1_000"], 2),
        (["1", "\N{ARABIC-INDIC DIGIT THREE}"], 2),
        (["0.1", "0.2", "30%"], 3),
        (["10%", "20%", "30"], 3),
        (["$1", "$2", "€3"], 3),
        (["2024-02-28", "2024-02-30"], 2),
        (["13/01/2024", "01/13/2024"], 2),
    ],
)
def test_a_stray_cell_is_a_fault_and_leaves_the_type_alone(cells, row):
    table = table_of(*cells)
    assert table.column("x").type != "category"
    with pytest.raises(InputError, match=f"Row {row}, column 'x' needs"):
        table.read_as(table.column("x"))


@pytest.mark.parametrize(("stray", "row"), [("?!", 1), ("12 kg", 5001)])
def test_a_stray_cell_among_many_is_named_and_leaves_the_others_alone(stray, row):
    cells = list(map(str, range(5000)))
    table = table_of(*cells[: row - 1], stray, *cells[row - 1 :])
    assert table.read_as(table.column("x")).dropna().tolist() == list(range(5000))
    (warning,) = table.warnings
    assert warning.startswith(f"Row {row}, column 'x' needs")


@pytest.mark.parametrize(
    ("cells", "option", "readings"),
    [
        (["1,234", "5"], "decimal", {",": 1.234, ".": 1234}),
        (
            ["01/02/2024", "03/02/2024"],
            "date_order",
            {"day_first": "2024-02-01", "month_first": "2024-01-02"},
        ),
        (
            ["24/01/05", "24/01/31"],
            "date_order",
            {"day_first": "2005-01-24", "year_first": "2024-01-05"},
        ),
    ],
)
def test_two_readings_are_both_named_with_the_option_that_settles_them(cells, option, readings):
    undecided = table_of(*cells)
    (fault,) = undecided.faults
    assert option in fault
    for setting, value in readings.items():
        assert str(value) in fault
        kept = Table.from_parquet(undecided.to_parquet())
        for table in (table_of(*cells, **{option: setting}), as_table(kept, {option: setting})):
            assert (table.faults, table.records()[0]["x"]) == ((), value)


def test_another_column_settles_the_decimal_mark():
    assert read_table(b"a;b\n1.234;2,5\n").records() == [{"a": 1234, "b": 2.5}]
    assert read_table(b"a;b\n1.234;2.5\n").records() == [{"a": 1.234, "b": 2.5}]


def test_a_point_before_three_digits_is_trusted_as_far_as_the_file_allows():
    assert read_table(b"a,b\n1.234,1\n").warnings == ()
    assert "option decimal" in read_table(b"a,b\n1.234,1\n980,2\n").warnings[0]
    assert "option decimal" in read_table(b"a;zip\n1.234;10115\n980;50667\n").faults[0]
    ungrouped = read_table(b"a;b;c\n316.307;1.500;65556\n1;2;7679\n")
    assert ungrouped.records()[0] == {"a": 316.307, "b": 1.5, "c": 65556}
    (warning,) = ungrouped.warnings
    assert "316.307 or 316307" in warning
    assert "'b'" in warning
    assert as_table(ungrouped, {"decimal": "."}).warnings == ()


def test_a_code_can_be_declared_a_category_before_or_after_storage():
    content = b"Shop,sold\n007,1\n12,2\nA3,3\n"
    kept = Table.from_parquet(read_table(content).to_parquet())
    options = {"categories": ["shop"]}
    for table in (read_table(content, options), as_table(kept, options)):
        assert table.frame.Shop.tolist() == ["007", "12", "A3"]
    with pytest.raises(InputError, match="no column 'shoop'"):
        read_table(content, {"categories": ["shoop"]})


def test_a_categorical_of_a_data_frame_is_a_category():
    table = as_table(pd.DataFrame({"shop": pd.Categorical([1, 2, None])}))
    assert table.records() == [{"shop": "1"}, {"shop": "2"}, {"shop": None}]


def test_names_match_loosely_unless_two_columns_would_merge():
    table = read_table("Größe ,Caf\u00e9,t,T\n1,2,3,4\n".encode())
    asked = ["GRÖSSE", " cafe\u0301", "t", "T"]
    assert [table.column(name).name for name in asked] == ["Größe", "Caf\u00e9", "t", "T"]
    with pytest.raises(InputError, match="no column 't '"):
        table.column("t ")


def test_dashes_where_there_is_never_a_zero_get_a_warning():
    (warning,) = table_of("21", " - ", "17").warnings
    assert "dashes in 'x' count as missing" in warning
    assert table_of("21", "-", "0").warnings == table_of("21", "NA", "").warnings == ()


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["Jan-13", "Jan-14", "Feb-01"], "a date"),
        (["Jan-01", "Jan-15", "Feb-01", "Mar-15"], "a date"),
        (["13-Jan", "14-Jan"], "a date"),
        (["13/1/2567", "14/1/2567"], "a date"),
        (["FY24 Q1", "FY24 Q2"], "a date"),
        (["12.5 °C", "9 °C"], "a number"),
        (["Rs12.50", "Rs9.00"], "a number"),
        (["45:10", "12:30"], "a number"),
    ],
)
def test_labels_that_look_like_values_get_a_warning_until_they_are_declared(cells, kind):
    table = Table.from_parquet(table_of(*cells).to_parquet())
    (warning,) = table.warnings
    assert f"{cells[0]!r}, which looks like {kind}" in warning
    assert as_table(table, {"categories": ["x"]}).warnings == ()


@pytest.mark.parametrize(
    "cells",
    [
        ["0.5 L", "1.5 L"] * 2,
        ["S001", "S002"],
        ["12A", "14A"],
        ["Shop 1", "Shop 2"],
        ["Jan", "Feb"],
    ],
)
def test_ordinary_labels_get_no_warning(cells):
    assert table_of(*cells).warnings == ()


@pytest.mark.parametrize(
    "cells",
    [
        ["Jan 31", "Feb 28", "Mar 31", "Apr 30", "May 31", "Jun 30"],
        ["01.2010", "03.1950", "07.2075", "02.1999"],
        ["TL-1", "TL-2"],
        ["CAD-100", "CAD-200", "USD-100", "USD-200"],
        ["1:20", "1:50", "3:10"],
    ],
)
def test_codes_stay_as_they_are_written(cells):
    assert table_of(*cells).frame.x.tolist() == cells


@pytest.mark.parametrize("stray", ["closed", "830", "25:00"])
def test_a_stray_cell_among_times_of_day_is_a_fault(stray):
    (fault,) = table_of("08:30", "09:00", stray).faults
    assert "Row 3, column 'x' needs a time of day" in fault
