"""A few unusable rows of a large table are passed over and named. Many still refuse it."""

import json

import pandas as pd
import pytest

from pts_engine import Folder, InputError, read_table
from pts_engine.datasets import partitions
from pts_engine.datasets.partitions import Splitter
from pts_engine.support.parallel import Runner
from pts_engine.tables.building import as_table
from pts_engine.tables.columns import Column
from pts_engine.tables.table import Table

DAYS = pd.date_range("2024-01-01", periods=300)
HEADER = "date,item,units"


def sales(changed, last=()):
    """300 rows, of which the row numbered n has sold n."""
    lines = {at: f"{day:%d/%m/%Y},tea,{at}" for at, day in enumerate(DAYS, start=2)}
    return "\n".join([HEADER, *(lines | changed).values(), *last]).encode()


def missing(table, name):
    return table.row_numbers[table.frame[name].isna()].tolist()


def test_a_few_cells_that_are_no_number_or_date_are_missing_and_named():
    table = read_table(sales({9: "31/02/2024,tea,9", 20: "19/01/2024,tea,lots", 250: HEADER}))
    assert (missing(table, "date"), missing(table, "units")) == ([9, 250], [20, 250])
    assert table.frame.units.sum() == sum(range(2, 302)) - 20 - 250
    dates, units = table.warnings
    assert "Row 9, column 'date' needs a date" in dates
    assert units.startswith("Row 20, column 'units'")
    assert units.endswith("'lots'. As a number, it counts as missing. The same goes for row 250.")


def test_skipped_cells_keep_their_text_and_never_become_zero():
    content = sales({20: "19/01/2024,tea,POST", 21: "20/01/2024,tea,"})
    table = Table.from_parquet(read_table(content, {"blanks": "zero"}).to_parquet())
    assert missing(table, "units") == [20]
    assert table.read_as(Column("units", "number", decimal=",")).isna().sum() == 1
    assert table.read_as(table.column("units").as_key())[18] == "POST"
    assert as_table(read_table(content), {"categories": ["units"]}).warnings == ()


@pytest.mark.parametrize(
    "changed",
    [
        dict.fromkeys([9, 10, 11, 12], "08/01/2024,tea,lots"),
        {9: "01/28/2024,tea,9"},  # Then others may be month first too.
        {9: "08/01/2024,tea,30%"},
    ],
)
def test_many_such_cells_or_another_spelling_are_a_fault(changed):
    (fault,) = read_table(sales(changed)).faults
    assert fault.startswith("Row 9, column")


def test_a_total_below_a_long_column_of_dates_is_still_left_out():
    table = read_table(sales({}, [f"Total,,{sum(range(2, 302))}"]))
    assert table.warnings == ("Row 302 is a total of other rows, so it was left out.",)


def test_a_few_rows_of_another_width_are_left_out_and_named():
    table = read_table(
        sales({9: "08/01/2024,tea, green,9", 280: "05/10/2024,a,b,c", 301: "26/10/2024,t"})
    )
    assert table.frame.units.tolist() == [n for n in range(2, 301) if n not in (9, 280)]
    long, short = table.warnings
    assert long.startswith("Row 9 has 4 cells")
    assert long.endswith("so the row was left out. The same goes for row 280.")
    assert short.startswith("Row 301 has 2 cells")
    with pytest.raises(InputError, match=r"Row 9 has 4 cells.*4 of 300 rows.*at most 1%"):
        read_table(sales(dict.fromkeys([9, 10, 11, 12], "08/01/2024,tea, green,9")))


def test_a_log_that_was_cut_off_loses_its_last_line():
    table = read_table("\n".join(json.dumps({"units": n}) for n in range(200)).encode()[:-3])
    assert table.frame.units.tolist() == list(range(199))
    assert table.warnings[0].startswith("Line 200 is not valid JSON")


def test_a_pivot_leaves_out_a_row_with_no_name_and_takes_na_for_one():
    content = sales({9: "01/01/2024,,9", 10: "01/01/2024,NA,10"})
    table = read_table(content, {"pivot_names": "item", "pivot_values": "units"})
    assert table.records()[0] == {"date": "2024-01-01", "tea": 2, "NA": 10}
    assert table.warnings[0] == "Row 9, column 'item' is empty, so the row was left out."


def test_the_share_of_a_wide_table_is_that_of_all_its_periods():
    wide = pd.DataFrame("4", index=pd.Index(["a", "b"], name="item"), columns=DAYS.astype(str))
    wide.iloc[1, 5] = "x"
    table = read_table(wide.to_csv().encode(), {"unpivot_values": "units"})
    assert missing(table, "units") == [306]
    assert table.warnings[0].startswith("Row 3, column 'units' needs a finite number")


def test_partitions_share_the_rows_without_a_key_and_name_true_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "TYPING_CELLS", 300)
    frame = pd.DataFrame({"item": [f"s{at % 20}" for at in range(1000)], "units": "3"})
    frame.loc[:7, "item"], frame.loc[700, "units"] = ["", None] * 4, "x"
    frame.to_parquet(tmp_path / "a.parquet")
    parts = [
        each.open() for each in Splitter(Folder(tmp_path)).split(["item"], Runner(1), 2).tables
    ]
    shares = [part.frame["item"].isna().mean() for part in parts]
    assert shares == pytest.approx([0.008, 0.008], abs=0.002)
    (note,) = (note for part in parts for note in part.notes)
    assert note.startswith("Row 701, column 'units'")


def test_a_column_that_joins_another_table_brings_its_warning():
    table = read_table(sales({20: "19/01/2024,NA,lots"}))
    assert Table(table.fields, table.row_numbers).warnings == table.warnings != ()
    assert (table.keys_in("item")[18], table.keys_in("units")[18]) == ("NA", "lots")


def test_cells_of_mixed_types_are_skipped_alike():
    table = as_table([{"units": cell} for cell in [*range(200), "lots", [1]]])
    assert (missing(table, "units"), table.frame.units.sum()) == ([201, 202], sum(range(200)))
