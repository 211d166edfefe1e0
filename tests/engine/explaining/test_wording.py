import numpy as np
import pytest

from pts_engine.explaining.wording import Span, Wording
from pts_engine.features.encoding import Encoder
from pts_engine.tables.building import as_table

ROWS = [
    {"when": "2024-01-05", "city": "Oslo", "open": True, "rain": 0.25, "staff": 3},
    {"when": "2024-03-09", "city": "Paris", "open": False, "rain": None, "staff": 4},
    {"when": "2024-07-01", "city": "Rome", "open": True, "rain": 1.23459, "staff": 9},
    {"when": "2024-07-02", "city": None, "open": True, "rain": 7.5, "staff": 5},
]


def said(spans, rows=ROWS):
    """The conditions for spans by (covariate, part or level)."""
    table = as_table(rows)
    encoder = Encoder.fit(table, list(rows[0]))
    places = {(f.covariate, f.level or f.part): at for at, f in enumerate(encoder.features)}
    wording = Wording(encoder, encoder.encode_table(table)[0])
    return wording.conditions({places[key]: span for key, span in spans.items()})


def years(moment):
    return (np.datetime64(moment) - np.datetime64("1970")) / np.timedelta64(31_557_600, "s")


YES, NO = Span(low=0.5), Span(high=0.5)


@pytest.mark.parametrize(
    ("spans", "expected"),
    [
        ({("open", "value"): YES}, "open is yes"),
        ({("open", "value"): NO}, "open is no"),
        ({("city", "Oslo"): NO, ("city", "Rome"): YES}, "city is Rome"),
        ({("city", "Oslo"): NO, ("city", "Rome"): NO}, "city is not Oslo or Rome"),
        ({("city", "Oslo"): NO, ("city", "missing"): NO}, "city is not Oslo or missing"),
        ({("city", "missing"): YES}, "city is missing"),
        ({("rain", "missing"): NO}, "rain is not missing"),
        ({("rain", "missing"): YES, ("rain", "value"): Span(high=4)}, "rain is missing"),
        ({("rain", "missing"): NO, ("rain", "value"): Span(high=4)}, "rain is at most 4"),
        ({("rain", "value"): Span(high=4.123456)}, "rain is at most 4.123 (or is missing)"),
        ({("rain", "value"): Span(2, 4.5)}, "rain is above 2 and at most 4.5"),
        ({("rain", "value"): Span(high=1.23456)}, "rain is at most 1.23456"),
        ({("staff", "value"): Span(low=3.5)}, "staff is at least 4"),
        ({("staff", "value"): Span(3.5, 7)}, "staff is 4 to 7"),
        ({("staff", "value"): Span(3.5, 4.5)}, "staff is 4"),
        ({("when", "day_of_week"): Span(low=4.5)}, "when is a Saturday or Sunday"),
        ({("when", "day_of_week"): Span(high=4)}, "when is a Monday to Friday"),
        ({("when", "month"): Span(2, 3.5)}, "when is in March"),
        ({("when", "month"): Span(low=9.5)}, "when is in October to December"),
        ({("when", "day_of_month"): Span(high=7)}, "when is on day 1 to 7 of the month"),
        ({("when", "time"): Span(low=years("2024-03-09T12"))}, "when is after 2024-03-09"),
        ({("when", "time"): Span(high=years("2024-03-10"))}, "when is on or before 2024-03-10"),
    ],
)
def test_a_region_reads_in_the_users_terms(spans, expected):
    assert said(spans) == [expected]


def test_a_column_of_zeros_and_ones_reads_as_a_flag():
    assert said({("holiday", "value"): NO}, [{"holiday": 0}, {"holiday": 1}]) == ["holiday is 0"]


def test_hours_read_as_times_of_day():
    rows = [{"at": "2024-01-05T08:30"}, {"at": "2024-01-05T17:00"}]
    assert said({("at", "hour"): Span(8.5, 12.75)}, rows) == ["at is between 08:31 and 12:45"]
