"""Dates such as 03/04/2025, in requests and in the tables beside them."""

from datetime import datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError, read_table, train
from pts_engine.hosting.deciding import Hosted, Options, Upcoming
from pts_engine.planning.rows import next_rows
from tests.support.series import NEWSVENDOR, QUICK, fit, long_table

KEEPS = {"kind": "replenishment", "outcome": "units", "holding_cost": 0.1, "shortage_cost": 1}


def sales_until(last):
    units = np.random.default_rng(0).poisson(9, (60, 2))
    return long_table(units, start=pd.Timestamp(last) - pd.Timedelta(days=59))


@cache
def model_until(last, series=True):
    if series:
        return fit(sales_until(last))
    return train(sales_until(last)[::2], NEWSVENDOR, method={"policies": ["saa"], "folds": 2})


def as_file(rows):
    return read_table(pd.DataFrame(rows).to_csv(index=False).encode())


@pytest.mark.parametrize("form", [list, as_file])
@pytest.mark.parametrize(
    ("series", "last", "meant", "words"),
    [
        (False, "2025-04-02", "2025-04-03", "day first, as 3 April 2025"),
        (True, "2025-04-02", "2025-04-03", "day first, as 3 April 2025"),
        (True, "2025-03-03", "2025-03-04", "month first, as 4 March 2025"),
        (True, "2025-03-10", "2025-04-03", "day first, as 3 April 2025"),
    ],
)
def test_a_request_is_read_in_the_one_way_that_follows_the_history(
    last, meant, words, series, form
):
    def recorded(date):
        rows, model = form([{"date": date, "item": "s0"}]), Hosted(model_until(last, series))
        answers, entries = model.prescribe_for_record(
            rows, None, Options(outlook=True), datetime.now()
        )
        return answers[0], entries[0]

    (answer, entry), (plain, plain_entry) = recorded("03/04/2025"), recorded(meant)
    assert (answer.decision, entry.period) == (plain.decision, plain_entry.period)
    assert answer.warnings[:-1] == plain.warnings
    assert words in answer.warnings[-1]
    row = {"date": "03/04/2025", "item": "s0"}
    assert model_until(last, series).prescribe(row).warnings == answer.warnings


@pytest.mark.parametrize(
    ("last", "series"), [("2025-01-15", True), ("2025-05-01", True), ("2025-03-03", False)]
)
def test_it_stays_an_error_if_both_readings_follow_or_neither(last, series):
    with pytest.raises(InputError, match="may be 2025-03-04 or 2025-04-03"):
        model_until(last, series).prescribe({"date": "03/04/2025", "item": "s0"})


def test_a_history_that_is_sent_counts():
    history = [{"date": "2025-04-02", "item": "s0", "units": 9}]
    answer = model_until("2025-03-03").prescribe(
        {"date": "03/04/2025", "item": "s0"}, history=history
    )
    assert "3 April" in answer.warnings[-1]


def test_a_plan_goes_by_the_actuals_that_have_come_since_training():
    upcoming = Upcoming("2025-04-03", "day", [("s0",)], 0)
    today = as_file([{"date": "03/04/2025", "item": "s0"}])
    rows, (note,) = next_rows(model_until("2025-03-03"), upcoming, today, [])
    assert (rows[0]["date"], "3 April" in note) == ("2025-04-03", True)


@pytest.fixture(scope="module")
def depot():
    return fit(sales_until("2025-03-31"), KEEPS | {"lead_time": 3, "shelf_life": 9, "cost": 1})


def order(model, day="2025-04-01", **tables):
    return model.prescribe({"date": day, "item": "s0"}, **{"stock": []} | tables)


@pytest.mark.parametrize("form", [list, as_file])
@pytest.mark.parametrize(
    ("table", "column", "written", "meant"),
    [
        ("open_orders", "due", "03/04/2025", "2025-04-03"),
        ("open_orders", "due", "04/03/2025", "2025-04-03"),
        ("open_orders", "ordered", "01/04/2025", "2025-04-01"),
        ("stock", "expires", "04/02/2025", "2025-04-02"),
        ("stock", "counted", "01/04/25", "2025-04-01"),
    ],
)
def test_a_side_table_is_read_in_the_one_way_that_fits_the_order(
    depot, table, column, written, meant, form
):
    doubted, plain = (
        order(depot, **{table: form([{"item": "s0", "quantity": 30, column: date}])})
        for date in (written, meant)
    )
    assert (doubted.decision, doubted.expected_cost) == (plain.decision, plain.expected_cost)
    (note,) = {*doubted.warnings} - {*plain.warnings}
    assert note.startswith(f"In {table}: The dates in {column!r}")
    assert f"as {int(meant[-2:])} April 2025" in note


@pytest.mark.parametrize("form", [list, as_file])
def test_one_column_of_a_side_table_shows_the_order_of_the_other(depot, form):
    line = {"item": "s0", "quantity": 30}
    shown = order(depot, open_orders=form([line | {"ordered": "28/03/2025", "due": "05/06/2025"}]))
    assert shown == order(depot, open_orders=[line | {"due": "2025-06-05"}])
    with pytest.raises(InputError, match=r"In open_orders: Row \d, column 'due' .* may be"):
        order(depot, open_orders=form([line | {"due": "05/06/2025"}]))


def test_a_table_says_which_column_showed_the_order():
    table = as_file([{"ordered": "28/03/2025", "due": "05/06/2025"}])
    assert table.warnings == ("The dates in 'due' are read day first, as those in 'ordered' are.",)
    assert as_file([{"a": "28/03/2025", "b": "03/28/2025", "due": "05/06/2025"}]).faults


def test_side_tables_are_otherwise_read_as_the_sales_were():
    sales = sales_until("2025-03-31")
    receipts = as_file([{"ordered": "01/02/2025", "received": "03/02/2025"}])
    file = as_file(sales.assign(date=sales.date.dt.strftime("%d/%m/%Y")))
    model = train(
        file, KEEPS, series={"keys": ["item"]}, method=QUICK, receipts=receipts, workers=1
    )
    assert Hosted(model).lead_times.chances[0].tolist() == pytest.approx([0, 0, 1])
    assert any("as in the sales" in each for each in model.report.warnings)
    far = order(model, open_orders=[{"item": "s0", "quantity": 30, "due": "05/06/2025"}])
    assert any("5 June 2025" in each for each in far.warnings)


@pytest.mark.parametrize("form", [list, as_file])
def test_a_side_table_may_have_a_spreadsheets_serial_dates(depot, form):
    lines = [{"item": "s0", "quantity": 30, "due": due} for due in (45750, "2025-04-03", 3)]
    assert order(depot, open_orders=form(lines[:1])) == order(depot, open_orders=lines[1:2])
    with pytest.raises(InputError, match=r"column 'due' needs a date") as raised:
        order(depot, open_orders=form(lines[2:]))
    assert "categories" not in str(raised.value)


@pytest.mark.parametrize("form", [list, as_file])
def test_a_column_of_dates_under_a_similar_name_is_not_passed_over_in_silence(depot, form):
    line = {"item": "s0", "quantity": 30, "ordered": "2025-03-31"}
    (note,) = order(depot, open_orders=form([line | {"Due date": "2025-04-09"}])).warnings[1:]
    assert (
        note == "In open_orders: The column 'Due date' is not read. If it is meant, name it 'due'."
    )
    line = {"item": "s0", "quantity": 30, "due": "2025-04-03", "order number": 17}
    assert not order(depot, open_orders=form([line])).warnings[1:]
