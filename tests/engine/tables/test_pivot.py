import pandas as pd
import pytest

from pts_engine import InputError
from pts_engine.tables.building import as_table
from pts_engine.tables.reading import read_table
from pts_engine.tables.table import Table

LONG = """date,item,quantity,rain,price
2024-01-02,Steak,5,,14
2024-01-02,lamb,7,0.5,12
2024-01-01,steak ,1,0,14
2024-01-01,lamb,2,0,12
"""
PIVOT = {"pivot_names": "item", "pivot_values": "quantity"}


def pivoted(text, **options):
    return read_table(text.encode(), PIVOT | options)


def test_items_become_columns_and_what_belongs_to_the_key_stays():
    kept = Table.from_parquet(read_table(LONG.encode()).to_parquet())
    for table in (pivoted(LONG), Table.from_parquet(as_table(kept, PIVOT).to_parquet())):
        assert table.records() == [
            {"date": "2024-01-02", "rain": 0.5, "Steak": 5, "lamb": 7},
            {"date": "2024-01-01", "rain": 0, "Steak": 1, "lamb": 2},
        ]
        assert table.row_numbers.tolist() == [2, 4]
        (warning,) = table.warnings
        assert "left out 'price'" in warning


def test_duplicates_need_a_rule():
    text = LONG + "2024-01-01,lamb,10,0,12\n"
    with pytest.raises(InputError, match=r"Rows 5 and 6 are duplicates.*pivot_duplicates"):
        pivoted(text)
    for rule, lamb in {"sum": 12, "mean": 6, "first": 2, "last": 10}.items():
        assert pivoted(text, pivot_duplicates=rule).frame.lamb.tolist() == [7, lamb]


def test_an_absent_pair_is_missing_unless_it_is_said_to_be_zero():
    text = LONG + "2024-01-03,lamb,,0,12\n2024-01-03,lamb,4,0,12\n"
    unknown = pivoted(text, pivot_duplicates="sum")
    assert (unknown.records()[2]["Steak"], unknown.records()[2]["lamb"]) == (None, None)
    assert "pivot_absent" in unknown.warnings[0]
    none_sold = pivoted(text, pivot_duplicates="sum", pivot_absent="zero").records()[2]
    assert (none_sold["Steak"], none_sold["lamb"]) == (0, None)


def test_several_keys_and_numbered_items():
    text = "shop,week,item,quantity\na,1,007,5\nb,1,007,6\na,1,12,7\nb,1,12,8\n"
    assert pivoted(text, pivot_keys=["shop", "week"]).records() == [
        {"shop": "a", "week": 1, "007": 5, "12": 7},
        {"shop": "b", "week": 1, "007": 6, "12": 8},
    ]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (LONG + ",lamb,1,0,12\n", {}, "Row 6, column 'date' is empty"),
        (LONG + "2024-01-03,,1,0,12\n", {}, "Row 6, column 'item' is empty"),
        (LONG + "2024-01-03,lamb,few,0,12\n", {}, "Row 6, column 'quantity'"),
        (LONG + "2024-01-03,Rain,1,0,12\n", {}, "second column 'Rain'"),
        (LONG, {"pivot_keys": ["item"]}, "twice"),
        (LONG, {"pivot_values": None}, "both pivot_names and pivot_values"),
        ("item,quantity\na,1\n", {}, "pivot_keys"),
        (LONG + "".join(f"2024-01-03,i{n},1,0,1\n" for n in range(2000)), {}, "2,000 columns"),
    ],
    ids=range(8),
)
def test_a_pivot_that_cannot_be_made_is_refused(text, options, words):
    with pytest.raises(InputError, match=words):
        pivoted(text, **options)


DAYS = pd.date_range("2024-01-01", "2024-03-31")
SLOW_DAYS = DAYS[[at * at % 11 < 4 for at in range(len(DAYS))]]


def sold_on(dates, absent="zero", keys=(), **columns):
    frame = pd.DataFrame({"date": dates, "item": "cake", "quantity": 20, **columns})
    return pivoted(frame.to_csv(index=False), pivot_absent=absent, pivot_keys=list(keys))


def test_scattered_dates_with_no_row_are_zeros():
    table = Table.from_parquet(sold_on(SLOW_DAYS[::-1], shop="Bonn").to_parquet())
    days = DAYS[: DAYS.get_loc(SLOW_DAYS[-1]) + 1]
    assert table.records() == [
        {"date": f"{day:%Y-%m-%d}", "shop": "Bonn", "cake": 20 * (day in SLOW_DAYS)} for day in days
    ]
    assert len(set(table.row_numbers)) == len(days)
    (warning,) = table.warnings
    assert f"{len(days) - len(SLOW_DAYS)} of the dates, such as 2024-01-03" in warning


def test_a_weekday_that_never_has_a_row_is_closed():
    table = sold_on(SLOW_DAYS[SLOW_DAYS.day_of_week < 6])
    assert (table.frame.cake == 0).any()
    assert set(table.frame.date.dt.day_of_week) == set(range(6))
    assert "No Sunday has a row, so those 12 dates" in table.warnings[1]


@pytest.mark.parametrize("period", ["MS", "ME", "QE", "W", "h"])
def test_absent_months_weeks_and_hours_are_zeros_too(period):
    dates = pd.date_range("2020-01-01", periods=60, freq=period)
    assert sold_on(dates).warnings == ()
    table = sold_on(dates.delete(range(1, 59, 5)))
    assert table.frame.date.tolist() == dates.tolist()
    assert (table.frame.cake == 0).sum() == 12


@pytest.mark.parametrize(
    ("dates", "more", "words"),
    [
        (DAYS.delete([9, 40]), {}, "2 of the dates, such as 2024-01-10. They are left out"),
        (DAYS.delete(range(20, 50)), {}, "30 of the dates, such as 2024-01-21. They are left out"),
        (SLOW_DAYS, {"rain": range(len(SLOW_DAYS))}, "does not give their 'rain'"),
        (SLOW_DAYS, {"absent": "missing"}, "set the option pivot_absent"),
        (DAYS, {"keys": ["date", "shop"], "shop": [*"aab" * 30, "a"]}, "88 of the dates (counted"),
    ],
    ids=["holidays", "closure", "covariate", "no option", "shops"],
)
def test_absent_dates_that_may_not_be_zeros_are_only_counted(dates, more, words):
    table = sold_on(dates, **more)
    assert len(table) == len(dates)
    (warning,) = table.warnings
    assert words in warning


def test_ordinary_calendars_get_no_warning():
    assert sold_on(DAYS).warnings == sold_on(DAYS[:1]).warnings == ()
    assert sold_on(DAYS[DAYS.day_of_week < 5].delete(9), absent="missing").warnings == ()
    hours = pd.date_range("2024-01-01", periods=100, freq="h")
    assert sold_on(hours[hours.hour.isin(range(8, 18))]).warnings == ()


MONDAYS = pd.date_range("2024-01-01", periods=60, freq="W-MON")


@pytest.mark.parametrize("absent", ["zero", "missing"])
@pytest.mark.parametrize(
    "dates",
    [
        *(pd.date_range("2021-01-01", periods=36, freq=f) for f in ["BME", "SMS", "WOM-1SAT"]),
        MONDAYS + pd.to_timedelta([int(at in (13, 21, 35)) for at in range(60)], unit="D"),
        pd.date_range("2024-01-01 23:00", periods=300, tz="UTC").tz_convert("Europe/Berlin"),
    ],
    ids=["last business day", "twice a month", "first Saturday", "moved Mondays", "summer time"],
)
def test_a_regular_calendar_that_is_no_grid_has_no_absent_dates(dates, absent):
    table = sold_on(dates, absent)
    assert (len(table), table.warnings) == (len(dates), ())


def test_uneven_dates_that_show_no_period_are_not_filled():
    table = sold_on(DAYS[[0, 3, 20, 25, 60, 62, 90]])
    assert len(table) == 7
    assert "do not show their period" in table.warnings[0]


def test_one_special_saturday_does_not_open_the_others():
    dates = DAYS[(DAYS.day_of_week < 5) | (DAYS == "2024-03-23")]
    table = sold_on(dates)
    assert len(table) == len(dates)
    assert "Hardly any Saturday or Sunday has a row" in table.warnings[0]


def test_a_long_table_that_was_not_pivoted_is_recognised():
    with pytest.raises(InputError, match=r"'Lamb', but that is a value in .* 'item'.*pivot_names"):
        read_table(LONG.encode()).column("Lamb")
