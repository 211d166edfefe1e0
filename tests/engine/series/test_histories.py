"""Ragged chains, periods, and the shapes that a table of series comes in."""

import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError, read_table, train
from tests.support.series import NEWSVENDOR, QUICK, as_dicts, fit, long_table, orders

WEEK = np.array([10, 10, 12, 14, 20, 30, 6])


@pytest.fixture(scope="module")
def weekdays():
    """Twelve weeks from a Monday, of series that are 1, 2 and 3 times `WEEK`."""
    return long_table(np.random.default_rng(0).poisson(np.outer(np.tile(WEEK, 12), [10, 20, 30])))


@pytest.fixture(scope="module")
def model(weekdays):
    return fit(weekdays, method={}, horizon=7)


def ask(model, date, item="s0", **options):
    return model.prescribe({"date": date, "item": item}, **options)


def test_a_whole_week_is_planned_at_once(model):
    days = pd.date_range("2024-03-25", periods=7)
    answers = model.prescribe_many(pd.DataFrame({"date": days, "item": "s1"}))
    assert orders(answers) == pytest.approx(20 * WEEK * 1.03, rel=0.1)
    assert not any(each.warnings for each in answers)


def test_history_that_is_out_of_date_draws_a_warning(model):
    answer = ask(model, "2024-06-01")
    assert "latest known outcome of this series is that of 2024-03-24" in answer.warnings[0]
    assert answer.decision["units"] == pytest.approx(310, rel=0.15)


def test_history_outranks_the_training_table(model, weekdays):
    doubled = weekdays.assign(units=2 * weekdays.units)
    assert ask(model, "2024-03-25", history=doubled).decision["units"] == pytest.approx(
        210, rel=0.1
    )


def test_new_and_short_series_get_a_sensible_order_and_a_warning(model):
    new = ask(model, "2024-03-25", "unheard of")
    assert "No earlier outcome" in new.warnings[0]
    assert 100 < new.decision["units"] < 500
    history = [{"date": f"2024-03-2{day}", "item": "new", "units": 8} for day in (2, 3, 4)]
    short = ask(model, "2024-03-25", "new", history=history)
    assert "only 3 earlier outcomes" in short.warnings[0]
    assert 5 <= short.decision["units"] <= 12


def test_launches_delistings_and_gaps_train(weekdays):
    day = weekdays.index // 3
    kept = {"s0": day % 9 > 0, "s1": day < 30, "s2": day > 80}
    ragged = weekdays[np.select([weekdays.item == name for name in kept], kept.values(), False)]
    model = fit(ragged, method={})
    assert ask(model, "2024-03-25").decision["units"] == pytest.approx(105, rel=0.15)
    assert "latest known outcome" in ask(model, "2024-03-25", "s1").warnings[0]


def test_a_closed_weekday_does_not_make_history_look_old(weekdays):
    model = fit(weekdays[weekdays.date.dt.day_of_week < 6])
    assert ask(model, "2024-03-25").warnings == []


def test_saa_is_each_series_own_past(weekdays):
    model = fit(weekdays, method={"policies": ["saa"]})
    for item, own in weekdays.groupby("item").units:
        order = ask(model, "2024-03-25", item).decision["units"]
        assert own.quantile(0.68, "lower") <= order <= own.quantile(0.71, "higher")


def test_finer_rows_are_added_up_and_a_partial_period_is_left_out(weekdays):
    model = fit(weekdays[:-9], period="week")
    assert "only part of the week of 2024-03-18" in model.report.warnings[0]
    assert ask(model, "2024-03-20").decision["units"] == pytest.approx(10 * WEEK.sum(), rel=0.05)


def test_a_till_log_is_counted_and_days_without_a_sale_are_zero():
    random = np.random.default_rng(0)
    days = long_table(random.poisson([9, 0.15], (90, 2)))
    log = days.loc[days.index.repeat(days.units.astype(int)), ["date", "item"]]
    log["date"] += pd.to_timedelta(random.integers(8 * 3600, 18 * 3600, len(log)), "s")
    with pytest.raises(InputError, match=r"series\.period"):
        fit(log, repeated="count")
    model = fit(log, period="day", repeated="count", absent="zero")
    assert 8 <= ask(model, "2024-03-31").decision["units"] <= 13
    slow = ask(model, "2024-03-31", "s1")
    assert (slow.decision["units"], slow.warnings) == (0, [])


def test_repeated_rows_are_refused_or_summed(weekdays):
    twice = pd.concat([weekdays, weekdays], ignore_index=True)
    with pytest.raises(InputError, match=r"Rows 1 and 253 .* item 's0', date 2024-01-01.*repeated"):
        fit(twice)
    assert ask(fit(twice, repeated="sum"), "2024-03-25").decision["units"] > 190


def test_whole_numbers_count_periods_and_their_season_is_found(weekdays):
    numbered = weekdays.assign(date=weekdays.index // 3)
    model = train(numbered, NEWSVENDOR, time_column="date", series={"keys": ["item"]}, method=QUICK)
    assert ask(model, 89).decision["units"] == pytest.approx(310, rel=0.1)


def test_one_series_with_several_outcomes_serves_any_problem_kind():
    random = np.random.default_rng(0)
    share = random.uniform(0.1, 0.9, 150)
    table = pd.DataFrame(
        {
            "date": pd.date_range("2024-01-01", periods=150),
            "east": 100 * share,
            "west": 100 - 100 * share,
        }
    )
    problem = {
        "kind": "shipment",
        "facilities": ["plant"],
        "locations": ["east", "west"],
        "shipping_cost": [[0, 0]],
        "production_cost": 1,
        "emergency_cost": 10,
        "revenue": 0,
    }
    model = train(table, problem, series={"keys": []}, method=QUICK | {"policies": ["saa"]})
    # The two always add up to 100. Taken as independent, they would call for about 145.
    assert 98 < model.prescribe({"date": "2024-05-30"}).decision["plant"] < 120


def test_a_model_remembers_how_its_file_was_reshaped(weekdays):
    def wide(table):
        columns = table.assign(date=table.date.astype(str)).pivot(
            index="item", columns="date", values="units"
        )
        return columns.to_csv().encode()

    model = fit(read_table(wide(weekdays[:-21]), {"unpivot_values": "units"}))
    latest = weekdays[-21:]
    assert model.evaluate(read_table(wide(latest))).report.rows == 21
    by_file = ask(model, "2024-03-25", history=read_table(wide(latest)))
    assert by_file.decision == ask(model, "2024-03-25", history=as_dicts(latest)).decision


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ({"date": "2024-03-25"}, "no column 'item'"),
        ({"date": None, "item": "s0"}, "Row 1, column 'date' is missing"),
        ({"date": "soon", "item": "s0"}, "Row 1, column 'date' needs a date"),
        ({"date": "2024-03-25", "item": "s0", "colour": 1}, "no covariate 'colour'"),
    ],
)
def test_a_bad_request_names_its_cause(model, row, fault):
    with pytest.raises(InputError, match=fault):
        model.prescribe(row)


@pytest.mark.parametrize("date", ["9999-03-25", "2025-03-25", "2014-09-25", "1900-01-01"])
def test_a_stray_date_in_a_short_history_is_left_out_and_named(model, date):
    history = [{"date": "2024-03-25", "item": item, "units": 100} for item in ("s0", "s1")]
    stray = [*history, {"date": date, "item": "s0", "units": 5}]
    answer = ask(model, "2024-03-26", history=stray)
    assert f"Row 3, column 'date' is {date}" in answer.warnings[0]
    assert answer.decision == ask(model, "2024-03-26", history=history).decision
    assert model.with_history(stray).to_bytes() == model.with_history(history).to_bytes()


def test_a_history_of_nothing_but_a_far_date_is_left_out(model):
    answer = ask(model, "2024-03-25", history=[{"date": "9999-01-01", "item": "s0", "units": 5}])
    assert "left out" in answer.warnings[0]
    assert answer.decision == ask(model, "2024-03-25").decision


def test_a_silence_is_zeros_where_it_is_usual():
    units = (
        np.random.default_rng(0).poisson([30, 0.2], (126, 2)) * (np.arange(126) % 7 < 6)[:, None]
    )
    table = long_table(units)
    model = fit(table[:168].query("units > 0"), absent="zero")
    sparse, ask_both = table[168:].query("units > 0"), table[-2:].assign(date="2024-05-06")
    complete = model.prescribe_many(ask_both, history=table[168:-2])
    assert model.prescribe_many(ask_both, history=sparse) == complete
    slow = sparse[sparse.item == "s1"]
    until = table[168:].query("item == 's1'").set_index("date")[slow.date.min() : slow.date.max()]
    by_zeros = ask(model, "2024-05-06", "s1", history=until.reset_index())
    assert ask(model, "2024-05-06", "s1", history=slow) == by_zeros


def test_a_backtest_names_the_gap_before_it(weekdays):
    model = fit(weekdays[:-63])
    assert "without the 14 days between" in " ".join(model.evaluate(weekdays[-21:]).report.warnings)
    assert "between" not in " ".join(model.evaluate(weekdays[-63:]).report.warnings)
