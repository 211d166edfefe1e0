"""Forecasts in columns of the rows, as policies."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from pts_engine import InputError, MetaPolicy, train
from tests.support.series import NEWSVENDOR, as_dicts, fit, long_table, orders

ERP = {"erp": {"mean": "fc"}}
TEAM = {"team": {"quantiles": {"0.1": "q10", "0.5": "q50", "0.9": "q90"}}}
SAFETY = norm.ppf(0.7)


def plain(rows=600, seed=0):
    """Only the forecast knows the mean, and it is a fifth too low."""
    random = np.random.default_rng(seed)
    mean = random.uniform(50, 150, rows)
    columns = {"dice": random.random(rows), "fc": 0.8 * mean, "units": random.normal(mean, 5)}
    return pd.DataFrame(columns)


def trained(table, forecasts=ERP, problem=NEWSVENDOR, policies=("saa", "knn"), **settings):
    method = {"policies": list(policies), "forecasts": forecasts, "repeats": 1}
    return train(table, problem, method=method, workers=1, **settings)


@pytest.fixture(scope="module")
def model():
    return MetaPolicy.from_bytes(trained(plain()).to_bytes())


def test_a_biased_mean_is_calibrated_on_its_errors(model):
    answers = model.prescribe_many([{"dice": 0.5, "fc": fc} for fc in (48, 80, 112)])
    assert {each.policy for each in answers} == {"erp"}
    np.testing.assert_allclose(orders(answers), np.array([60, 100, 140]) + 5 * SAFETY, atol=1.5)


def test_the_columns_are_covariates_only_if_listed(model):
    rows = [{"dice": 0.5, "fc": fc} for fc in (48, 112)]
    assert [(c.name, c.role) for c in model.covariates] == [
        ("dice", "covariate"),
        ("fc", "parameter"),
    ]
    assert np.ptp(orders(model.prescribe_many(rows, policy="knn"))) == 0
    listed = trained(plain(), covariates=["dice", "fc"])
    assert np.ptp(orders(listed.prescribe_many(rows, policy="knn"))) > 50


@pytest.mark.parametrize("lacking", [{}, {"fc": None}, {"fc": 1e13}])
@pytest.mark.parametrize("policy", [None, "erp"])
def test_a_row_without_it_falls_to_the_next_policy(model, lacking, policy):
    has, lacks = model.prescribe_many(
        [{"dice": 0.5, "fc": 80}, {"dice": 0.5, **lacking}], policy=policy
    )
    others = [each for each in model.report.policies if each.name != "erp"]
    following = min(others, key=lambda each: each.cost.mean).name
    assert (has.policy, has.warnings, lacks.policy) == ("erp", [], following)
    assert lacks.decision == model.prescribe({"dice": 0.5}, policy=following).decision
    assert lacks.warnings == [
        f"The forecast 'erp' is missing, so the decision is that of {following}."
    ]


def test_it_is_chosen_though_most_rows_of_training_lack_it():
    table = plain(1200).assign(dice=lambda rows: rows.fc + np.resize([-9, 9], len(rows)))
    found = trained(table.assign(fc=table.fc.where(table.index % 4 == 0)))
    assert found.prescribe({"dice": 80, "fc": 80}).policy == "erp"
    assert found.report.policies[-1].selected == 0.25


def test_alone_it_answers_each_row_by_its_own_forecast_or_else_as_saa():
    alone = trained(plain(), policies=["erp"])
    rows = [{"dice": at / 1100} for at in range(1100)] + [{"dice": 2.0, "fc": 48}]
    answers = alone.prescribe_many(rows, outlook=True)
    np.testing.assert_allclose(orders(answers)[[0, -1]], [120, 60 + 5 * SAFETY], rtol=0.04)
    assert answers[0].warnings[0].endswith("so the decision is that of saa.")


def test_the_next_policy_may_be_another_forecast():
    table = plain()
    table["old"] = table.fc + np.random.default_rng(1).normal(0, 8, len(table))
    both = trained(table, ERP | {"old": {"mean": "old"}})
    assert both.prescribe({"dice": 0.5, "fc": 80, "old": 80}).policy == "erp"
    answer = both.prescribe({"dice": 0.5, "old": 80}, explain=True)
    assert answer.policy == "old"
    assert answer.explanation.summary.startswith("The row lacks the forecast that won the vote")


def test_a_backtest_takes_a_table_with_gaps_or_without_the_column(model):
    later = plain(200, seed=1)
    gaps = model.evaluate(later.assign(fc=later.fc.where(later.index % 4 > 0))).report
    assert {each.name: each.selected for each in gaps.policies}["erp"] == 0.75
    absent = model.evaluate(later.drop(columns="fc")).report
    assert absent.meta_policy.cost.mean > gaps.meta_policy.cost.mean


def test_quantiles_set_the_width_and_are_sorted_where_they_cross():
    random = np.random.default_rng(0)
    mean, width = random.uniform(80, 120, 1500), random.choice([2.0, 20.0], 1500)
    quantiles = {f"q{p}": mean + width * norm.ppf(p / 100) for p in (10, 50, 90)}
    table = pd.DataFrame({**quantiles, "units": random.normal(mean, width)})
    table.loc[:9, ["q10", "q90"]] = table.loc[:9, ["q90", "q10"]].to_numpy()
    found = trained(table, TEAM, policies=["saa"])
    assert any("cross" in each for each in found.report.warnings)
    rows = [(97.4, 100, 102.6), (74.4, 100, 125.6), (125.6, 74.4, 100)]
    answers = found.prescribe_many([dict(zip(quantiles, row, strict=True)) for row in rows])
    narrow, wide, crossed = orders(answers)
    assert narrow == pytest.approx(100 + 2 * SAFETY, abs=0.7)
    assert wide == crossed == pytest.approx(100 + 20 * SAFETY, abs=3)


def test_a_forecast_that_equals_the_outcome_draws_a_warning(model):
    table = plain(100)
    assert any("leakage" in each for each in trained(table.assign(fc=table.units)).report.warnings)
    assert not model.report.warnings
    units = np.random.default_rng(0).poisson(0.2, (60, 10))
    method = {"policies": ["seasonal_mean"], "forecasts": ERP, "folds": 2, "repeats": 1}
    for forecast, leaks in ((units, True), (0 * units, False)):
        warnings = fit(long_table(units, fc=forecast), method=method).report.warnings
        assert any("leakage" in each for each in warnings) == leaks


def test_a_forecast_with_no_record_yet_is_taken_as_it_is():
    table = plain(100)
    found = trained(table.assign(fc=table.fc.where(table.index < 5)))
    assert any("cannot be judged" in each for each in found.report.warnings)
    (answer,) = found.prescribe_many([{"dice": 0.5, "fc": 200}], policy="erp", outlook=True)
    assert answer.outcomes["units"].mean == pytest.approx(200)


def test_each_outcome_has_its_own_column():
    table = plain().join(3 * plain(seed=1)[["fc", "units"]].add_suffix("2"))
    items = [{"outcome": name, "price": 10, "cost": 5} for name in ("units", "units2")]
    problem = {"kind": "newsvendor", "items": items}
    found = trained(table, {"erp": {"mean": {"units2": "fc2", "units": "fc"}}}, problem)
    decision = found.prescribe({"dice": 0.5, "fc": 80, "fc2": 160}).decision
    assert decision == pytest.approx({"units": 100, "units2": 200}, rel=0.03)
    with pytest.raises(InputError, match="a column for each of the outcomes 'units'"):
        trained(table, ERP, problem)


@pytest.mark.parametrize(
    ("forecasts", "message"),
    [
        ({"erp": {}}, "Name the column of its mean"),
        ({"erp": {"mean": "fcc"}}, "method.forecasts.erp: .*Did you mean 'fc'"),
        ({"erp": {"mean": "units"}}, "'units' is an outcome"),
        ({"erp": {"mean": "note"}}, "'note' is a category"),
        ({"erp": {"mean": "blank"}}, "'blank' is empty"),
        ({"erp": {"quantiles": {"90": "fc"}}}, "'90' is no level between 0 and 1"),
        ({"erp": {"quantiles": {"0.5": "fc", "0.50": "dice"}}}, "the same level"),
        ({"saa": {"mean": "fc"}}, "'saa' appears twice in method.forecasts"),
    ],
)
def test_bad_settings_are_named(forecasts, message):
    with pytest.raises(InputError, match=message):
        trained(plain(20).assign(note="text", blank=np.nan), forecasts)


def chain(periods, seed):
    """Both stores' demand has shocks. The forecast knows the north's, and makes up the south's."""
    random = np.random.default_rng(seed)
    real, false = 40 * random.lognormal(0, 0.5, (2, periods, 12))
    north = np.arange(12) < 6
    table = long_table(
        random.poisson(real),
        store=np.where(north, "north", "south"),
        fc=np.where(north, real, false),
    )
    return table.assign(item=np.tile(np.arange(12) % 6, periods))


SERIES = {"policies": ["seasonal_mean"], "forecasts": ERP, "folds": 3, "repeats": 2}


@pytest.fixture(scope="module")
def shops():
    found = fit(chain(130, 0)[:-360], method=SERIES, keys=["store", "item"])
    return MetaPolicy.from_bytes(found.to_bytes())


def test_the_vote_trusts_it_only_in_the_store_where_it_is_good(shops):
    later = chain(130, 0)[-360:]
    plan = shops.plan(later.drop(columns="units"), history=later)
    trusted = (plan.policy == "erp").groupby(plan.store).mean()
    assert trusted["north"] > 0.95 > 0.05 > trusted["south"]
    for report in (shops.report, shops.evaluate(later).report):
        (win,) = report.policies[-1].wins
        assert (win.where, win.share, win.against) == ("store is north", 0.5, "seasonal_mean")
        assert f"by {win.saving.mean * 6:,.0f} per day where store is north" in report.summary


def test_the_report_of_a_plain_table_says_where_it_wins():
    table = chain(100, 0).drop(columns=["date", "item"])
    (win,) = trained(table).report.policies[-1].wins
    assert win.where == "store is north"


def test_a_row_of_series_without_it_falls_to_the_next_policy(shops):
    (row,) = as_dicts(chain(130, 0)[-360:-359].drop(columns="units"))
    assert shops.prescribe(row, explain=True).policy == "erp"
    del row["fc"]
    answer = shops.prescribe(row)
    assert answer.policy == "seasonal_mean"
    assert "The forecast 'erp' is missing" in answer.warnings[0]


def test_the_record_of_a_forecast_sees_no_later_outcome(shops):
    later = chain(130, 0)[-360:]
    asked, changed = later[:12].drop(columns="units"), later.assign(units=later.units[::-1].array)
    plans = [shops.plan(asked, history=each) for each in (None, later, changed)]
    pd.testing.assert_frame_equal(plans[0], plans[1])
    pd.testing.assert_frame_equal(plans[0], plans[2])


def test_forecasts_of_days_add_up_to_weeks():
    random = np.random.default_rng(0)
    mean = random.uniform(10, 50, (40, 3)).repeat(7, axis=0)
    table = long_table(random.poisson(mean), fc=mean)
    weekly = fit(table, method=SERIES, period="week")
    answer = weekly.prescribe({"date": "2024-10-07", "item": "s0", "fc": 210})
    assert answer.outcomes["units"].mean == pytest.approx(210, rel=0.05)


@pytest.mark.slow
def test_replenishment_orders_for_the_forecasts_of_coming_periods():
    random = np.random.default_rng(0)
    mean = 40 * random.lognormal(0, 0.5, (100, 6))
    problem = {
        "kind": "replenishment", "outcome": "units", "lead_time": 1, "holding_cost": 0.3,
        "shortage_cost": 2,
    }  # fmt: skip
    stock = fit(long_table(random.poisson(mean), fc=mean), problem, SERIES)
    today = {"date": "2024-04-10", "item": "s0", "fc": 40}
    low, high = (
        stock.prescribe(
            today, history=[today | {"date": "2024-04-11", "fc": fc}], ordering="rollouts"
        )
        for fc in (20, 100)
    )
    assert low.policy == "erp"
    assert orders([high])[0] - orders([low])[0] == pytest.approx(85, abs=20)
