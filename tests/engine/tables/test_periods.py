"""Weeks, months, quarters and zones: how they are spelt, and the period that dates keep to."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from pts_engine.tables.building import as_table
from pts_engine.tables.periods import Period
from pts_engine.tables.table import Table


def table_of(name, cells, **options):
    return as_table(pd.DataFrame({name: cells}), options)


def read(name, cells, **options):
    table = Table.from_parquet(table_of(name, cells, **options).to_parquet())
    assert table.column(name).type == "date"
    return table.read_as(table.column(name)).tolist()


@pytest.mark.parametrize(
    ("first_day", "spellings"),
    [
        (
            date.fromisocalendar(2021, 5, 1),
            "2021-W05|2021W5|2021-W05-1|W05 2021|KW 05/2021|Week 5, 2021|2021 wk 5|2021年第5周",
        ),
        ("2019-03-01", "2019M03|2019-M3|M03 2019|2019年3月|2019년 3월|Mar 2019|2019-03|03/2019"),
        ("2008-07-01", "Q3 2008|2008Q3|2008-Q3|Q3/2008|3Q2008|Q3-08|T3 2008|3. Quartal 2008"),
    ],
)
def test_a_period_that_is_spelt_out_is_its_first_day(first_day, spellings):
    assert set(read("x", spellings.split("|"))) == {pd.Timestamp(first_day)}


WEEKS = pd.date_range("2020-10-05", periods=30, freq="7D")  # 2020 has a week 53.
MONTHS = pd.date_range("2019-06-01", periods=20, freq="MS")
HOURS = pd.date_range("2024-03-01", periods=40, freq="h")
SECONDS = HOURS.as_unit("s").astype("int64")


@pytest.mark.parametrize(
    ("name", "cells", "dates"),
    [
        *(("x", WEEKS.strftime(form), WEEKS) for form in ("%G%V", "%G-%V", "%V/%G", "%G.%V")),
        *(("x", MONTHS.strftime(form), MONTHS) for form in ("%Y%m", "%m.%Y", "%Y.%m")),
        ("x", WEEKS.strftime("%G%V").astype(int), WEEKS),
        ("YearWeek", WEEKS[13:16].strftime("%G%V"), WEEKS[13:16]),
        ("week", WEEKS[13:16].strftime("%G-%V"), WEEKS[13:16]),
        ("month", [201906], MONTHS[:1]),
        ("quarter", [20194, 20201], pd.to_datetime(["2019-10-01", "2020-01-01"])),
        ("timestamp", SECONDS, HOURS),
        ("created_at", SECONDS * 1000, HOURS),
        ("unixTime", (SECONDS * 10**6).astype(str), HOURS),
        ("Order date", 45_352 + np.arange(40) / 24, HOURS),
        ("day", [44_109, 44_116], WEEKS[:2]),
    ],
)
def test_numbers_are_dates_where_their_name_or_their_run_says_so(name, cells, dates):
    assert read(name, cells) == dates.tolist()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("store", range(200101, 200109)),
        ("store", range(200101, 200140)),
        ("sales per day", range(45_000, 45_040)),
        ("sales to date", range(45_000, 45_040)),
        ("budget per week", [200_000] * 5),
        ("barcode", SECONDS),
        ("week", range(1, 53)),
        ("time", range(2024033100, 2024033120)),
    ],
)
def test_other_numbers_stay_numbers(name, cells):
    assert table_of(name, list(cells)).column(name).type == "number"


def test_a_code_that_may_be_a_week_or_a_month_names_the_option():
    unclear = table_of("period", [202101, 202102, 202103])
    (fault,) = unclear.faults
    assert "week 1 or month 1 of 2021" in fault
    assert "year_week or year_month" in fault
    for setting, last in [("year_week", "2021-01-18"), ("year_month", "2021-03-01")]:
        assert as_table(unclear, {"date_order": setting}).records()[-1] == {"period": last}


@pytest.mark.parametrize(
    "cells", [["30/12/2024", "31/12/9999"], [*range(20240101, 20240120), 99991231]]
)
def test_a_far_year_among_dates_is_a_date(cells):
    assert read("x", [cells[0], *cells])[-1] == pd.Timestamp("9999-12-31")


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Berlin", "Asia/Kolkata", "UTC"])
def test_offsets_seen_in_winter_give_the_clock_of_summer(zone):
    winter = pd.date_range("2024-01-08", periods=50, freq="h", tz=zone)
    column = table_of("t", winter.map(pd.Timestamp.isoformat)).column("t")
    summer = pd.Timestamp("2024-07-01 12:00", tz="UTC")
    assert column.read(summer.isoformat()) == summer.tz_convert(zone).tz_localize(None)


def test_the_offsets_of_several_places_keep_their_own_clocks():
    cells = [f"2024-01-08T09:00{offset}" for offset in ("-05:00", "-08:00")]
    assert set(read("t", cells)) == {pd.Timestamp("2024-01-08 09:00")}


@pytest.mark.parametrize(
    ("frequency", "unit", "length"),
    [
        ("h", "h", 1), ("4h", "h", 4), ("bh", "h", 1), ("D", "D", 1), ("B", "D", 1),
        ("W-SUN", "D", 7), ("14D", "D", 14), ("28D", "D", 28), ("MS", "M", 1), ("ME", "M", 1),
        ("BME", "M", 1), ("WOM-1SAT", "M", 1), ("QS", "M", 3), ("QE", "M", 3), ("YS", "M", 12),
    ],
)  # fmt: skip
@pytest.mark.parametrize("ragged", [False, True])
def test_the_period_that_dates_keep_to(frequency, unit, length, ragged):
    times = pd.date_range("1965-01-04", periods=60, freq=frequency).to_numpy()
    stray = np.array(["9999-12-31T05:00"], "M8[us]")
    period = Period.shown_by(np.append(np.delete(times, [5, 20, 21]), stray) if ragged else times)
    assert (period.unit, period.length) == (unit, length)
    numbers = period.index(times)
    assert (np.diff(numbers) > 0).all()
    assert ((period.start(numbers) <= times) & (times < period.start(numbers + 1))).all()


def test_scattered_dates_and_single_sales():
    random, start = np.random.default_rng(0), np.datetime64("2020-01-06")
    assert Period.shown_by(start + random.integers(25, 90, 40).cumsum()).name == "day"
    weeks = start + 7 * np.cumsum([2, 2, 1, 2, 3, 2, 1, 2])
    assert Period.shown_by(weeks) == Period.named("week")
    assert Period.shown_by(start + random.integers(10**5, size=200).astype("m8[s]")) is None
    assert Period.shown_by(np.arange(5)).text(3) == "3"
    assert Period.shown_by(pd.date_range("2021", periods=3, freq="YS").to_numpy()).name == "year"
