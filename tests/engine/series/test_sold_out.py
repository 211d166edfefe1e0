import numpy as np
import pytest
from scipy.stats import poisson

from pts_engine import train
from tests.support.series import NEWSVENDOR, fit, long_table, orders

PROBLEM = {"kind": "newsvendor", "items": [{"outcome": "units", "price": 10, "cost": 1}]}
MEANS = np.linspace(10, 60, 12)
TOMORROW = [{"date": "2024-05-30", "item": f"s{at}"} for at in range(12)]


@pytest.fixture(scope="module")
def shelves():
    random = np.random.default_rng(0)
    demand = random.poisson(MEANS, (150, 12))
    shelf = np.ceil(MEANS * random.uniform(0.8, 1.3, demand.shape))
    return long_table(np.minimum(demand, shelf), empty=demand >= shelf)


@pytest.fixture(scope="module")
def model(shelves):
    return fit(shelves, PROBLEM, {}, sold_out="empty")


def test_orders_follow_demand_and_not_sales(model, shelves):
    best = poisson.ppf(0.9, MEANS)
    naive = fit(shelves.drop(columns="empty"), PROBLEM, {"policies": ["saa"]})
    assert (orders(naive.prescribe_many(TOMORROW)) / best).mean() < 0.96
    assert (orders(model.prescribe_many(TOMORROW)) / best).mean() == pytest.approx(1, abs=0.03)


def test_a_report_counts_its_estimates(model, shelves):
    report = model.evaluate(shelves[-120:]).report
    assert report.sold_out_rows == shelves["empty"][-120:].sum()
    assert "costs are estimates" in report.warnings[-1]
    assert report.perfect_information_cost == pytest.approx(-9 * MEANS.mean(), rel=0.025)


def test_a_flag_with_no_sales_says_nothing(model):
    days = [{"date": f"2024-05-{day}", "item": "s5"} for day in range(20, 30)]
    empty = [day | {"units": 0, "empty": True} for day in days]
    order = model.prescribe(TOMORROW[5], history=empty).decision["units"]
    assert order == pytest.approx(poisson.ppf(0.9, MEANS[5]), rel=0.12)


def test_a_series_that_always_sells_out_gets_more_than_it_sold(shelves):
    always = shelves.item == "s3"
    table = shelves.assign(units=shelves.units.mask(always, 12), empty=shelves["empty"] | always)
    model = fit(table, PROBLEM, {}, sold_out="empty")
    assert "1 series sold out in every period, such as 's3'" in model.report.warnings[0]
    for policy in model.policies:
        answer = model.prescribe(TOMORROW[3], policy=policy)
        assert 12 < answer.decision["units"] < 30
    assert "cannot show how high demand goes" in answer.warnings[0]


def test_estimates_do_not_feed_on_each_other_after_a_long_closure():
    random = np.random.default_rng(0)
    demand = random.poisson(100, (220, 1)) * (np.abs(np.arange(220) - 70) > 30)[:, None]
    shelf = np.where(np.arange(220)[:, None] > 100, random.integers(75, 110, (220, 1)), 500)
    model = fit(long_table(np.minimum(demand, shelf), empty=demand >= shelf), sold_out="empty")
    order = model.prescribe({"date": "2024-08-08", "item": "s0"}).decision["units"]
    assert 100 < order < 150  # Three days in four sell out, so it rightly errs on the high side.


@pytest.mark.parametrize(("day", "since"), [("06-01", None), ("06-03", "2024-05-31")])
def test_a_day_with_an_empty_shelf_is_not_asked_for_again(model, day, since):
    history = [TOMORROW[0] | {"date": f"2024-05-{n}", "units": 0, "empty": True} for n in (30, 31)]
    (answer,) = model.prescribe_many([{"date": f"2024-{day}", "item": "s0"}], history=history)
    stale = [each for each in answer.warnings if "Send the later outcomes" in each]
    assert [f"is that of {since}," in each for each in stale] == [True] * bool(since)


@pytest.mark.parametrize("series", [{"keys": ["item"]}, None])
def test_own_orders_that_cut_the_sales_off_are_not_taken_for_perfect(series):
    table = long_table(np.random.default_rng(0).poisson(50, (400, 1)))
    model = train(table[:200], NEWSVENDOR, series=series, method={"policies": ["saa"]}, workers=1)
    demand = table[200:].assign(mine=50)
    true, seen = (
        model.evaluate(each, against_columns={"units": "mine"})
        for each in (demand, demand.assign(units=demand.units.clip(upper=50)))
    )
    assert seen.comparison.saving.mean == pytest.approx(true.comparison.saving.mean, abs=2)
    assert seen.comparison.saving.mean > 0
    assert (true.report.sold_out_rows, seen.report.sold_out_rows) == (0, (demand.units >= 50).sum())
    assert "count as sold out" in " ".join(seen.report.warnings)
