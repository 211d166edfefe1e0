"""Periods as columns, blanks that mean zero and till logs; and later tables of the same layouts."""

import re

import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError, train
from pts_engine.tables.building import as_table, reshaped_like
from pts_engine.tables.columns import Column
from pts_engine.tables.reading import read_table
from pts_engine.tables.table import Table

WIDE = "item,shelf,2024-01,2024-02,2024-03\nbun,9,3,,5\ntea,8,2,1,NA\n"
LOG = "date,item\n2024-01-01,bun\n2024-01-01,bun\n2024-01-01,tea\n2024-01-02,bun\n"
LONG = "date,item,price,qty\n2024-01-01,bun,2,1\n2024-01-01,bun,2,4\n2024-01-01,tea,3,2\n"


def read(text, **options):
    return Table.from_parquet(read_table(text.encode(), options).to_parquet())


def cells(table):
    return [[*row.values()] for row in table.records()]


def test_periods_as_columns_become_a_long_table():
    table = read(WIDE, unpivot_values="units")
    assert [column.name for column in table.columns] == ["item", "shelf", "date", "units"]
    assert cells(table) == [
        ["bun", 9, "2024-01-01", 3],
        ["bun", 9, "2024-02-01", None],
        ["bun", 9, "2024-03-01", 5],
        ["tea", 8, "2024-01-01", 2],
        ["tea", 8, "2024-02-01", 1],
        ["tea", 8, "2024-03-01", None],
    ]
    assert table.row_numbers.tolist() == [1, 2, 3, 4, 5, 6]
    assert "3 rows, for the columns from '2024-01' to '2024-03'" in table.warnings[0]


MONTHS = ["2024-01-01", "2024-02-01", "2024-03-01"]


@pytest.mark.parametrize(
    ("header", "name", "periods"),
    [
        ("Jan-24,Feb-24,Mar-24", "date", MONTHS),
        ("January 2024,February 2024,March 2024", "date", MONTHS),
        ("sales_2024-01,sales_2024-02,sales_2024-03", "date", MONTHS),
        ("12/1/2024,13/1/2024,14/1/2024", "date", ["2024-01-12", "2024-01-13", "2024-01-14"]),
        ("2024-01 sales,2024-02 sales,2024-03 sales", "date", MONTHS),
        ("2024M01,2024M02,2024M03", "date", MONTHS),
        ("2024-W01,2024-W02,2024-W03", "date", ["2024-01-01", "2024-01-08", "2024-01-15"]),
        ("Nov,Dec,Jan", "period", [11, 12, 13]),
        ("1,2,3", "period", [1, 2, 3]),
        ("d_7,d_8,d_9", "period", [7, 8, 9]),
    ],
)
def test_periods_are_recognised_in_any_spelling(header, name, periods):
    table = read(f"level 1,{header}\nbun,3,4,5\n", unpivot_values="units")
    assert table.records() == [
        {"level 1": "bun", name: period, "units": units}
        for period, units in zip(periods, [3, 4, 5], strict=True)
    ]


def test_names_of_months_take_their_year_from_its_column():
    table = read("Year,Jan,Feb,Mar\n2023,1,2,4\n2024,5,6,7\n", unpivot_values="units")
    assert cells(table)[2:4] == [["2023-03-01", 4], ["2024-01-01", 5]]


def test_training_names_the_column_whose_blanks_cost_it_many_rows():
    text = "bread,cake\n" + "".join(f"{n},{n % 4 or ''}\n" for n in range(20))
    items = [{"outcome": item, "price": 10, "cost": 9} for item in ("bread", "cake")]
    problem, method = {"kind": "newsvendor", "items": items}, {"policies": ["saa"]}
    (warning,) = train(read(text), problem, method=method).report.warnings
    assert "5 of 20 rows are left out, since they have no value in 'cake'" in warning
    assert "option blanks" in warning
    assert (
        train(read(text, blanks="zero"), problem, method=method).prescribe({}).decision["cake"] == 0
    )


def test_a_frame_with_timestamps_for_columns_keeps_its_booleans():
    frame = pd.DataFrame([[True, False, True]], columns=pd.to_datetime(MONTHS))
    table = as_table(frame, {"unpivot_values": "in_stock"})
    assert cells(table) == [[MONTHS[0], True], [MONTHS[1], False], [MONTHS[2], True]]


def test_a_column_of_totals_does_not_give_the_outcomes_away():
    table = read("item,2024-01,2024-02,Year\nbun,3,4,7\ntea,2,,2\n", unpivot_values="units")
    assert not table.has("Year")
    assert "'Year' was left out" in table.warnings[1]


def test_a_wrong_cell_is_named_by_its_place_in_the_file():
    (fault,) = read(WIDE.replace("2,1", "2,lots"), unpivot_values="units").faults
    assert fault.startswith("Row 3, column '2024-02' needs")


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        (LOG, "units", "no column is named after a period"),
        ("item,30-Jan,31-Jan,1-Feb\na,1,2,3\n", "units", "no column is named after"),
        (WIDE, "Shelf", "second column 'Shelf'"),
    ],
)
def test_an_unpivot_that_cannot_be_made_is_refused(text, name, words):
    with pytest.raises(InputError, match=words):
        read(text, unpivot_values=name)


def test_blanks_and_dashes_are_zeros_but_what_is_said_to_be_unknown_is_not():
    table = read("day;cake;pie;note\n1;;;a\n2;-;;\n3;NA;;b\n4;1,5;;c\n", blanks="zero")
    assert cells(table) == [[1, 0, 0, "a"], [2, 0, 0, None], [3, None, 0, "b"], [4, 1.5, 0, "c"]]
    assert table.warnings == ("6 empty cells in 'cake', 'pie' were taken for 0.",)
    assert table.read_as(Column("pie", "number", ",")).tolist() == [0] * 4


def test_with_a_reshaping_only_the_blanks_among_its_values_are_zeros():
    table = read(WIDE.replace("bun,9", "bun,"), unpivot_values="units", blanks="zero")
    assert cells(table)[1] == ["bun", None, "2024-02-01", 0]


def test_the_sales_of_a_till_log_are_counted_by_day():
    random = np.random.default_rng(0)
    seconds = pd.to_timedelta(np.sort(random.integers(0, 5 * 86_400, 200)), unit="s")
    log = pd.DataFrame({"at": pd.Timestamp("2024-01-01") + seconds})
    log = log.assign(item=random.choice(["bun", "tea"], 200, p=[0.98, 0.02]), qty=2)
    expected = pd.crosstab(log["at"].dt.date, log["item"]).to_numpy()
    assert not expected.all()
    counted = as_table(log, {"pivot_names": "item", "pivot_duplicates": "count"})
    assert (counted.frame[["bun", "tea"]].to_numpy() == expected).all()
    assert "added up by day" in counted.warnings[0]
    adding = {"pivot_names": "item", "pivot_values": "qty", "pivot_duplicates": "sum"}
    assert as_table(log, adding).frame.bun.tolist() == (2 * expected[:, 0]).tolist()


def test_times_that_keep_to_a_period_are_not_added_up():
    log = pd.DataFrame({"at": pd.date_range("2024-01-01 00:01", periods=9, freq="7min"), "i": "a"})
    assert len(as_table(log, {"pivot_names": "i", "pivot_duplicates": "count"})) == 9


@pytest.mark.parametrize(
    ("text", "wanted", "layout", "values"),
    [
        (WIDE.replace("NA", "7"), "tea", "periods as columns", [2, 1, 7]),
        ("item,1,2,3,4,5,6\ntea,1,1,2,2,3,3\n", "tea", "periods as columns", [1, 1, 2, 2, 3, 3]),
        ("part,2024-01,2024-02\nP1,4,5\n", "sold", "periods as columns", [4, 5]),
        (LOG, "tea", "a row for each unit", [1, 0]),
        (LONG, "bun", "long table", [5]),
    ],
)
def test_the_error_names_the_layout_and_options_that_work(text, wanted, layout, values):
    with pytest.raises(InputError, match=layout) as error:
        read(text).column(wanted)
    options = dict(re.findall(r"(\w+) \(--[\w-]+\) to '(\w+)'", str(error.value)))
    assert read(text, **options).frame[wanted].tolist() == values


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (WIDE, {"unpivot_values": "units", "blanks": "zero"}),
        (WIDE, {"unpivot_values": "units", "pivot_names": "item"}),
        (LOG, {"pivot_names": "item", "pivot_duplicates": "count"}),
        (LONG, {"pivot_names": "item", "pivot_values": "qty", "pivot_duplicates": "sum"}),
        ("date,cake\n2024-01-01,\n2024-01-02,4\n", {"blanks": "zero"}),
    ],
)
def test_a_later_table_is_reshaped_only_if_it_needs_it(text, options):
    first = read(text, **options, decimal=".")
    assert first.reshaping.model_dump(exclude_defaults=True) == options
    for later in (read(text), first, as_table(first.records())):
        assert reshaped_like(later, first.reshaping).records() == first.records()
    request = read("date,shelf\n2024-04-01,9\n")
    assert reshaped_like(request, first.reshaping).records() == request.records()
    assert request.reshaping is None


def test_a_table_that_is_reshaped_in_two_steps_remembers_both():
    long = read(WIDE, unpivot_values="units")
    wide = as_table(long, {"pivot_names": "item", "pivot_values": "units"})
    assert cells(wide)[0] == ["2024-01-01", 3, 2]
    for later in (read(WIDE), long):
        assert reshaped_like(later, wide.reshaping).records() == wide.records()
