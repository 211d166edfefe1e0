"""What a model makes of dates: periods, zones, yearly peaks and public holidays."""

from datetime import date, datetime, timedelta

import holidays
import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError, MetaPolicy
from pts_engine.explaining.wording import Span, Wording
from pts_engine.features.calendar import DATE_PARTS, date_parts, parts_of_dates, public_holidays
from pts_engine.features.encoding import Encoder
from pts_engine.features.occasions import DAY, find_occasions
from pts_engine.model import decider_of
from pts_engine.tables.building import as_table
from tests.support.histories import QUICK, best, history, orders, trained, weekly_rhythm


def fitted_on(cells, name="date"):
    return Encoder.fit(as_table(pd.DataFrame({name: cells})), [name])


def encoded(encoder, cell):
    """The features and warnings, which a request and a table must agree on."""
    rows = [{encoder.covariates[0].column.name: cell}]
    features, warnings = encoder.encode_rows(rows)
    from_table, table_warnings = encoder.encode_table(as_table(rows))
    assert (features.tolist(), warnings) == (from_table.tolist(), table_warnings)
    return features[0].tolist(), "".join(warnings.get(0, []))


@pytest.mark.parametrize(
    ("frequency", "same", "other"),
    [
        ("MS", ["2023-07-01", "2023-07-31", "2023-07-15 13:00", "2023M07"], "2023-08-01"),
        ("ME", ["2023-07-31", "2023-07-01"], "2023-06-30"),
        ("QE", ["2023-09-30", "2023-07-01", "Q3 2023"], "2023-10-01"),
    ],
)
def test_any_day_of_a_period_means_that_period(frequency, same, other):
    encoder = fitted_on(pd.date_range("2020-01-01", periods=30, freq=frequency))
    first, *others = (encoded(encoder, cell) for cell in same)
    assert all(each == first for each in others)
    assert first[1] == ""
    assert encoded(encoder, other) != first


@pytest.mark.parametrize("form", ["%G%V", "%G-%V"])
def test_a_model_remembers_that_its_codes_are_weeks(form):
    weeks = pd.date_range("2021-06-07", periods=82, freq="7D")
    encoder = fitted_on(weeks.strftime(form), "period")
    day = pd.Timestamp("2023-01-16")
    assert encoded(encoder, day.strftime(form)) == encoded(encoder, f"{day:%F}")


LOCAL = pd.date_range("2024-10-10", periods=700, freq="h", tz="America/New_York")


@pytest.mark.parametrize("cells", [LOCAL, LOCAL.map(pd.Timestamp.isoformat)], ids=["typed", "text"])
@pytest.mark.parametrize("clock", ["2024-11-12 11:00", "2025-04-01 22:00"])
def test_the_same_instant_in_another_zone_is_the_same(cells, clock):
    encoder, moment = fitted_on(cells), pd.Timestamp(clock, tz=LOCAL.tz)
    expected = encoded(encoder, clock)
    for zone in (LOCAL.tz, "UTC", "Asia/Tokyo"):
        there = moment.tz_convert(zone)
        for cell in (there, there.isoformat(), there.strftime("%d %b %Y %H:%M %z")):
            assert encoded(encoder, cell) == expected
        typed = as_table(pd.DataFrame({"date": [there]}))
        assert encoder.encode_table(typed)[0][0].tolist() == expected[0]


def test_utc_is_doubted_where_training_showed_no_zone():
    encoder = fitted_on(LOCAL.tz_localize(None))
    assert "is in UTC" in encoded(encoder, "2024-11-12T16:00Z")[1]
    assert encoded(encoder, "2024-11-12T11:00-05:00")[1] == ""


@pytest.mark.parametrize(
    ("frequency", "cell", "words"),
    [
        ("B", "2024-06-02", "is a Sunday, a weekday that training never saw"),
        ("B", "2024-06-03", None),
        ("bh", "2024-06-03 20:00", "is at 20:00, an hour that training never saw"),
        ("bh", "2024-06-03 10:30", None),
        ("W-MON", "2024-06-05", "counts as the week of 2024-06-03"),
    ],
)
def test_an_unseen_weekday_or_hour_gets_a_warning(frequency, cell, words):
    _, warning = encoded(fitted_on(pd.date_range("2024-01-01", periods=90, freq=frequency)), cell)
    assert words in warning if words else not warning


def test_five_years_of_months_give_each_its_own_order():
    def mean(dates):
        return 100 * np.array([7, 6, 9, 10, 10, 11, 12, 5, 10, 11, 14, 22])[dates.month - 1]

    table = history(pd.date_range("2019-01-01", periods=60, freq="MS"), mean)
    model = trained(table.assign(date=table.date.dt.strftime("%Y%m")))
    asked = pd.date_range("2024-01-01", periods=12, freq="ME")
    assert orders(model, asked) == pytest.approx(best(mean, asked), rel=0.15)


def christmas(dates):
    day = dates.strftime("%m-%d")
    return weekly_rhythm(dates) * np.select([day == "12-24", day == "12-25"], [4, 0], 1)


@pytest.mark.parametrize("method", [QUICK, pytest.param(None, marks=pytest.mark.slow)])
def test_a_peak_and_a_closure_on_fixed_dates_are_learned(method):
    model = trained(history(pd.date_range("2021-11-01", "2024-12-20"), christmas), method)
    asked = pd.date_range("2024-12-22", periods=5)
    assert orders(model, asked) == pytest.approx(best(christmas, asked), rel=0.15, abs=3)
    assert model.report.warnings == []


@pytest.mark.parametrize("law", ["normal", "lognormal", "poisson"])
def test_noise_and_one_wild_day_show_no_occasion(law):
    dates = pd.date_range("2021-01-01", periods=1100).to_numpy()
    for seed in range(3):
        outcomes = getattr(np.random.default_rng(seed), law)(2, size=(1100, 2)).astype(float)
        outcomes[500] = 1e6
        assert find_occasions(dates, outcomes, DAY, None) == ()


def test_holidays_move_with_their_years_and_outlive_the_package(monkeypatch):
    days = pd.DatetimeIndex(holidays.country_holidays("DE", "BY", range(2022, 2026)))

    def mean(dates):
        eve = dates.shift(1, "D").isin(days)
        return weekly_rhythm(dates) * np.select([dates.isin(days), eve], [0.3, 1.6], 1)

    table = history(pd.date_range("2022-01-01", "2024-03-20"), mean)
    content = trained(table, QUICK | {"holidays": "de-by"}).to_bytes()
    monkeypatch.setattr(holidays, "country_holidays", None)
    model = MetaPolicy.from_bytes(content)
    easter, corpus_christi = pd.date_range("2024-03-27", periods=6), pd.to_datetime(["2024-05-30"])
    asked = easter.append(corpus_christi)
    assert orders(model, asked) == pytest.approx(best(mean, asked), rel=0.2)
    encoder = decider_of(model).fitted.encoder
    wording = Wording(encoder, decider_of(model).fitted.examples)
    assert wording.conditions({encoder.occasions[-1]: Span(low=0.5)}) == [
        "date is the day after a public holiday"
    ]


@pytest.mark.parametrize(
    ("place", "frequency", "words"),
    [
        ("Narnia", "D", "no known country.* GB-ENG"),
        ("DE-XX", "D", "no subdivision of DE"),
        ("DE", "MS", "needs a covariate of dates"),
    ],
)
def test_holidays_that_cannot_apply_are_refused(place, frequency, words):
    table = history(pd.date_range("2020-01-01", periods=30, freq=frequency))
    with pytest.raises(InputError, match=words):
        trained(table, {"holidays": place})


@pytest.mark.parametrize("place", ["AE", "EG"])
def test_a_feast_keeps_its_peak_in_years_for_which_its_date_is_estimated(place):
    calendar = holidays.country_holidays(place, years=range(2020, 2046), language="en_US")
    feast = pd.DatetimeIndex(sorted(calendar.get_named("Arafa")))
    assert "estimated" in calendar[feast[-1]]

    def mean(dates):
        return weekly_rhythm(dates) * np.where(dates.isin(feast), 4, 1)

    table = history(pd.date_range("2020-01-01", "2023-12-31"), mean)
    model, asked = trained(table, QUICK | {"holidays": place}), feast[-1:]
    assert orders(model, asked) == pytest.approx(best(mean, asked), rel=0.2)
    assert not [name for name in public_holidays(place, range(2020, 2046)) if "estimated" in name]


def test_an_ordinary_sunday_is_no_holiday(monkeypatch):
    calendar = holidays.HolidayBase()
    calendar.update({date(2024, 3, 24): "Sunday", date(2024, 3, 31): "Easter Sunday; Sunday"})
    monkeypatch.setattr(holidays, "country_holidays", lambda *_, **__: calendar)
    assert list(public_holidays("SE", [2024])) == ["Easter Sunday"]


def test_the_parts_of_one_date_and_of_many_are_those_of_the_standard_library():
    span = int((datetime.max - datetime.min).total_seconds())
    seconds = np.random.default_rng(0).integers(span, size=2000).tolist()
    moments = [datetime.min + timedelta(seconds=each) for each in seconds]
    moments += [datetime.min, datetime.max, datetime(2000, 2, 29), datetime(1969, 12, 31, 23, 59)]
    expected = [
        [day.tm_wday, day.tm_mday, day.tm_mon, day.tm_yday, day.tm_hour + day.tm_min / 60]
        for day in map(datetime.timetuple, moments)
    ]
    assert [date_parts(each)[1:] for each in moments] == expected
    times = np.array(moments, "M8[us]")
    assert np.column_stack(parts_of_dates(times, DATE_PARTS[1:])).tolist() == expected
