import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.regret import Yardstick
from pts_engine import InputError, example_problem, generate, train
from pts_engine.evaluation.estimates import estimate
from pts_engine.method import Method
from pts_engine.training.folds import blind_spot_folds, forward_folds, held_out_rows

ONE_ITEM = {"kind": "newsvendor", "items": [{"outcome": "demand", "price": 10, "cost": 4}]}


def growing(days=200):
    demand = np.random.default_rng(0).normal(50 + np.arange(days), 3)
    return pd.DataFrame({"date": pd.date_range("2024-01-01", periods=days), "demand": demand})


@pytest.mark.parametrize("name", ["newsvendor", "shipment"])
def test_auto_is_the_default_and_beats_the_paper(name):
    table, problem, measure = generate(name, 400), example_problem(name), Yardstick(name, 200, 400)
    auto, paper = train(table, problem), train(table, problem, method={"preset": "paper"})
    assert measure.regret(auto) < 0.8 * measure.regret(paper) < 0.4 * measure.regret(paper, "saa")


@pytest.mark.parametrize("preset", ["auto", "paper"])
@pytest.mark.parametrize("seed", range(3))
def test_on_pure_noise_the_report_claims_no_gain(preset, seed):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(random.normal(size=(300, 4))).assign(demand=random.uniform(0, 100, 300))
    report = train(table, ONE_ITEM, method={"preset": preset}).report
    assert report.saving.low <= 0
    assert "saves" not in report.summary
    assert "helped" not in report.summary


def test_the_meta_policys_figure_comes_from_rows_that_its_trees_never_saw():
    """Deep, unpenalised trees would find a large gain in the noise of their own rows."""
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(150, 6))).assign(demand=random.uniform(0, 100, 150))
    method = {
        "policies": ["saa", "pp_knn", "ppt_rf"],
        "max_depth": 5,
        "min_leaf": 1,
        "split_penalty": 0,
    }
    assert train(table, ONE_ITEM, method=method).report.meta_policy.difference_from_best.mean > 0


def test_the_report_matches_figures_worked_out_by_hand():
    table = pd.DataFrame({"x": [0, 1] * 50, "demand": [10, 30] * 50})
    report = train(
        table,
        ONE_ITEM | {"items": [{"outcome": "demand", "price": 10, "cost": 2}]},
        method={"policies": ["saa", "pp_knn"]},
    ).report
    saa, knn = report.policies
    # SAA orders 30, and so throws away 20 units at a cost of 2 on every other day.
    assert (saa.cost.mean, knn.cost.mean, report.perfect_information_cost) == (-140, -160, -160)
    assert (saa.gap_closed, knn.gap_closed, report.meta_policy.gap_closed) == (0, 1, 1)
    assert (report.best_policy, saa.selected + knn.selected) == ("pp_knn", pytest.approx(1))
    assert report.summary.startswith(
        "The model saves 20 per decision against SAA, which plans from all history alike "
        "(95% interval 16 to 24)"
    )


def test_intervals_are_t_intervals_and_widen_for_rows_that_move_together():
    values = np.random.default_rng(0).normal(size=400)
    plain = estimate(values)
    assert (plain.low, plain.high) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    sticky = np.repeat(values[:20], 20)
    assert estimate(sticky, timing=True).high - sticky.mean() > 4 * (
        estimate(sticky).high - sticky.mean()
    )


def test_a_lone_date_is_the_time_column_whatever_the_rows_order():
    model = train(growing().sample(frac=1, random_state=0), ONE_ITEM)
    assert (model.report.validation, model.report.rows) == ("forward_in_time", 120)
    assert model.prescribe({"date": "2024-08-28"}).decision["demand"] == pytest.approx(290, abs=8)


def test_forward_validation_gives_no_credit_for_copying_neighbouring_days():
    def gap_closed(preset):
        method = {"preset": preset, "policies": ["pp_rf"]}
        return (
            train(growing(), ONE_ITEM, time_column="date", method=method)
            .report.policies[0]
            .gap_closed
        )

    assert gap_closed("auto") < 0.85 < 0.9 < gap_closed("paper")


@pytest.mark.parametrize("season", [range(90), range(325, 365)], ids=["early", "late"])
def test_an_effect_that_no_forward_fold_can_show_is_not_ignored(season):
    random = np.random.default_rng(1)
    event = np.isin(np.arange(365), season) & (random.random(365) < 0.5)
    table = growing(365).assign(event=event, demand=random.poisson(20 + 200 * event))
    model = train(table, ONE_ITEM, method={"policies": ["saa", "recent", "smooth_mixture"]})
    order = model.prescribe({"date": "2025-01-10", "event": True}).decision["demand"]
    assert order == pytest.approx(224, rel=0.1)
    assert model.report.rows == 219


def test_a_row_that_is_held_out_twice_belongs_to_one_fold():
    forward = forward_folds(100, Method())
    folds = forward + blind_spot_folds(forward)
    rows, fold_of, reported = held_out_rows(folds)
    assert rows[reported].tolist() == list(range(40, 100))
    assert len(set(zip(rows, fold_of, strict=True))) == len(set(rows)) < len(rows)
    assert not any(set(fold.training) & set(fold.held_out) for fold in folds)


def test_a_short_trend_does_not_jump_back_at_new_year():
    table = growing(150).assign(date=pd.date_range("2024-07-20", periods=150))
    model = train(table, ONE_ITEM, method={"policies": ["linear_boosting"]})
    assert model.prescribe({"date": "2025-01-15"}).decision["demand"] == pytest.approx(230, abs=4)


def test_copied_rows_get_a_warning_and_coincidences_do_not():
    def warned(table):
        warnings = train(table, ONE_ITEM, method={"policies": ["saa"]}).report.warnings
        return [warning[:15] for warning in warnings if "repeat another" in warning]

    random = np.random.default_rng(0)
    table = pd.DataFrame({"x": random.normal(size=600), "demand": random.poisson(2, 600)})
    assert warned(pd.concat([table, table[:200]])) == ["200 rows repeat"]
    assert warned(table.round(1)) == []


def test_an_outcome_is_no_time_column():
    with pytest.raises(InputError, match="'demand' is an outcome"):
        train(growing(), ONE_ITEM, time_column="Demand")


def test_the_time_column_need_not_be_a_covariate():
    table = growing().sample(frac=1, random_state=0)
    model = train(
        table, ONE_ITEM, covariates=[], time_column="date", method={"policies": ["saa", "recent"]}
    )
    assert model.prescribe({}).policy == "recent"
    assert model.prescribe({}).decision["demand"] > 215


def test_a_policy_for_time_series_says_what_it_needs():
    with pytest.raises(InputError, match="'recent' needs the preset auto and a time_column"):
        train(growing(), ONE_ITEM, covariates=[], method={"policies": ["recent"]})


@pytest.mark.parametrize("launched", [True, False])
def test_a_summary_agrees_with_the_orders_after_a_late_launch(launched):
    days = pd.date_range("2023-01-01", periods=401)
    sales = np.random.default_rng(3).poisson(60, 400) * (np.arange(400) >= 365) * launched
    problem = {"kind": "newsvendor", "items": [{"outcome": "sold", "price": 3, "cost": 1}]}
    model = train(pd.DataFrame({"day": days[:-1], "sold": sales}), problem)
    assert (model.prescribe({"day": "2024-02-05"}).decision["sold"] > 40) == launched
    for summary in (model.report.summary, model.report.results.summary):
        assert ("decides differently" in summary, "the same" in summary) == (launched, not launched)
