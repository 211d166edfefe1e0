"""Dates that are spread over columns or over the rows of a header, and odd weeks and months."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pts_engine import InputError, read_table, train
from pts_engine.tables.building import reshaped_like
from pts_engine.tables.part_names import date_parts_advice, repeats_advice
from pts_engine.tables.periods import Period
from tests.support.series import NEWSVENDOR, QUICK

UNPIVOT = {"unpivot_values": "units"}


def read(*lines, **options):
    return read_table("\n".join(lines).encode(), options)


def dates(table):
    return table.field("date").json_values()


@pytest.mark.parametrize(
    ("names", "cells", "date"),
    [
        ("year,month", "2016,3", "2016-03-01"),
        ("Month,Year", "March,16", "2016-03-01"),
        ("year,month", "05,1E+00", "2005-01-01"),
        ("Jahr,KW", "2021,1", "2021-01-04"),
        ("year,WeekOfYear", "2021,W02", "2021-01-11"),
        ("yr,qtr", "2016,3", "2016-07-01"),
        ("day_of_month,month,year", "2,1,2016", "2016-01-02"),
        ("y,m,d,h", "2016.0,Feb,3,7", "2016-02-03T07:00:00"),
        ("Date,Time", "13/02/2024,8:30 pm", "2024-02-13T20:30:00"),
        ("day,hour,minute", "20240213,8,5", "2024-02-13T08:05:00"),
        ("year,month", "2016,", None),
    ],
)
def test_parts_become_one_date(names, cells, date):
    table = read(f"{names},units", f"{cells},5", date_parts=names.split(","), header_row=1)
    assert table.records() == [{"date": date, "units": 5}]


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (["month", "day"], "cannot make a date of 'month', 'day'"),
        (["year", "moth"], "Did you mean 'month'"),
        (["year", "month"], "a second column 'date'"),
    ],
)
def test_parts_that_make_no_date_are_refused(parts, words):
    with pytest.raises(InputError, match=words):
        read("year,month,day,date", "2016,1,2,x", date_parts=parts)


def test_a_wrong_part_is_named():
    (fault,) = read("year,p", "2016,12", "2016,13", date_parts=["year", "p"]).faults
    assert fault.startswith("Row 3, column 'date'")
    assert "the month in 'p'" in fault


def test_a_model_joins_the_parts_of_later_tables():
    rows = (f"{2016 + at // 12},{at % 12 + 1},a,20" for at in range(36))
    table = read("year,month,site,units", *rows, date_parts=["year", "month"])
    model = train(table, NEWSVENDOR, series={"keys": ["site"]}, method=QUICK, workers=1)
    for asked in (read("year,month,site", "2019,1,a"), read("date,site", "2019-01-01,a")):
        (line,) = model.plan(asked).itertuples()
        assert (line.date, line.units) == (pd.Timestamp("2019-01-01"), pytest.approx(20))


def test_a_later_day_and_time_are_read_in_the_remembered_order():
    first = read("Date,Time,units", "13/02/2024,08:00,1", date_parts=["Date", "Time"])
    later = reshaped_like(read("Date,Time", "01/03/2024,09:00"), first.reshaping)
    assert later.read_as(first.column("date")).tolist() == [pd.Timestamp("2024-03-01 09:00")]


def test_weeks_across_and_a_column_of_years_are_advised_to_be_joined():
    header = "item,year," + ",".join(f"week {n}" for n in range(1, 53))
    lines = header, "a,2018" + ",7" * 52, "a,2019" + ",8" * 52
    with pytest.raises(InputError, match=r"date_parts .* 'year,period'.*see 'item'\.$"):
        read(*lines).field("units")
    table = read(*lines, **UNPIVOT, date_parts=["year", "period"])
    assert table.frame.date.tolist() == pd.date_range("2018-01-01", periods=104, freq="7D").tolist()


def test_adding_up_is_not_advised_for_different_periods_under_one_name():
    number, week = Period("number"), Period.named("week")
    new_year, summer = np.array(["2019-12-30", "2020-07-06"], "M8[us]")[:, None]
    for advice, words in [
        (repeats_advice("month", ["rain", "year"], number, np.array([1])), '"year,month"'),
        (repeats_advice("year", ["month"], number, np.array([2016])), '"year,month"'),
        (repeats_advice("week", [], number, np.array([1])), "date_parts"),
        (repeats_advice("week", [], week, new_year), "week 53"),
    ]:
        assert words in advice
        assert "repeated" not in advice
    assert "repeated" in repeats_advice("week", [], week, np.append(new_year, summer))
    assert date_parts_advice(["year", "day_of_week", "units per month"]) == ""


@pytest.mark.parametrize("spelling", ["%b%y", "%b_%y", "%y%b", "%y-%b", "%B%y", "%b_%Y", "%b%Y"])
@pytest.mark.parametrize("months", [4, 48, 200])
def test_months_across_are_read_in_each_spelling(spelling, months):
    starts = pd.date_range("1996-01-01", periods=months, freq="MS")
    header = ",".join(["part", *starts.strftime(spelling).str.upper()])
    assert read(header, "a" + ",3" * months, **UNPIVOT).frame.date.tolist() == starts.tolist()


@pytest.mark.parametrize("spelling", ["%b%d", "%d-%b"])
def test_days_without_a_year_are_not_taken_for_months(spelling):
    days = pd.date_range("2024-01-01", periods=366).strftime(spelling)
    assert read("x", *days).column("x").type == "category"


@pytest.mark.parametrize(
    ("weeks", "words"),
    [
        (["2019-W52", "2019-W53", "2020-W01"], "Row 3, column 'week' is week 53 of 2019"),
        (["201952", "201953", "202001"], "week 53 of 2019"),
        (["2021-W52", "2022-W00", "2022-W01"], "week 0 of 2022"),
        (["2020-W52", "2020-W53", "2021-W01"], None),
    ],
)
def test_two_numbers_for_one_iso_week_are_named(weeks, words):
    warnings = read("week,units", *(f"{week},7" for week in weeks)).warnings
    assert [words in each for each in warnings] == [True] * bool(words)


WEEKS = "week 51,week 52,week 1,week 2"


@pytest.mark.parametrize(
    "header",
    [
        ["item,2012,2012,2013,2013", f",{WEEKS}"],
        [",2012,2012,2013,2013", f"item,{WEEKS}"],
        ["item,2012,,2013,", f",{WEEKS}"],
        [f"item,{WEEKS}", ",2012,2012,2013,2013"],
        [f",{WEEKS}", "item,2012,2012,2013,2013"],
        ["item,2012,2012,2013,2013", "item,51,52,1,2"],
        ["Weekly sales", "", "item,2012,2012,2013,2013", f",{WEEKS}", ",pcs,pcs,pcs,pcs"],
        ["item,units,units,units,units", ",2012,2012,2013,2013", f",{WEEKS}"],
        ["item,,,,", ",2012,2012,2013,2013", f",{WEEKS}"],
        ["item,units,units,units,units", ",2012-W51,2012-W52,2013-W01,2013-W02"],
    ],
)
def test_a_header_of_several_rows_is_joined(header):
    table = read(*header, "a,1,2,3,4", "b,5,6,7,8", "c,9,9,9,9", **UNPIVOT)
    assert dates(table)[:4] == ["2012-12-17", "2012-12-24", "2012-12-31", "2013-01-07"]
    assert table.records()[4] == {"item": "b", "date": "2012-12-17", "units": 5}
    assert "joined into one header" in table.warnings[0]


def test_a_sheet_with_merged_years_and_the_latest_month_first_is_joined():
    sheet = (book := openpyxl.Workbook()).active
    for row in [
        ["item", 2013, None, 2012],
        [None, "Feb", "Jan", "Dec"],
        ["a", 3, 2, 1],
        ["b", 6, 5, 4],
    ]:
        sheet.append(row)
    sheet.merge_cells("A1:A2")
    sheet.merge_cells("B1:C1")
    book.save(content := io.BytesIO())
    table = read_table(content.getvalue(), UNPIVOT)
    assert table.records()[2] == {"item": "a", "date": "2012-12-01", "units": 1}
    assert dates(table)[:2] == ["2013-02-01", "2013-01-01"]


def test_sales_that_look_like_years_are_no_header():
    table = read("item,Jan,Feb,Mar", "a,2012,2040,1990", "b,1,2,3")
    assert (len(table), table.warnings) == (2, ())


def test_a_header_that_cannot_be_joined_says_what_to_do():
    with pytest.raises(InputError, match=r"2 columns are named '2012'.*join them into one"):
        read("item,2012,2012", ",units,value", "a,1,2", "b,3,4")
