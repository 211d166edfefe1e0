"""What a report says: its sentences, where a policy wins, and whether its ranges hold."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from pts_engine import Scenarios, train
from pts_engine.evaluation.coverage import within_range
from pts_engine.evaluation.wins import wins
from pts_engine.features.reader import Grouping
from tests.support.series import NEWSVENDOR, fit, long_table

LEVELS = (np.arange(100) + 0.5) / 100
STORES = Grouping(np.tile(np.arange(40), 50), [f"store is {at}" for at in range(40)])
PERIODS = np.arange(50).repeat(40)


def test_a_win_is_found_in_its_store_and_noise_seldom_shows_one():
    noise = np.random.default_rng(0).normal(size=(100, 2000))
    assert sum(bool(wins(each, "saa", [STORES], PERIODS, 0)) for each in noise) <= 6
    savings = noise[0] + 2 * (STORES.codes == 7)
    (win,) = wins(savings, "saa", [STORES], PERIODS, 0)
    assert (win.where, win.share) == ("store is 7", 1 / 40)
    assert win.saving.mean == pytest.approx(savings[7::40].mean())


@pytest.mark.parametrize("mean", [0.05, 0.5, 3, 400])
def test_the_true_distribution_of_whole_numbers_covers_eighty_percent(mean):
    units = np.arange(600.0)
    scenarios = Scenarios.equally_likely(poisson.ppf(LEVELS, mean)[None, :, None])
    inside = within_range(scenarios, units[:, None])[:, 0]
    assert poisson.pmf(units, mean) @ inside == pytest.approx(0.8, abs=0.01)


def test_a_backtest_counts_the_outcomes_within_the_plans_range():
    random = np.random.default_rng(0)
    earlier, later = (pd.DataFrame({"units": random.normal(100, sd, 400)}) for sd in (5, 10))
    model = train(earlier, NEWSVENDOR, method={"policies": ["saa"]})
    plan = model.plan(later)
    (found,) = model.evaluate(later).report.coverage
    assert (found.kind, found.rows) == ("all", 400)
    assert found.share == later.units.between(plan.units_p10, plan.units_p90).mean() < 0.6


def test_series_are_summed_up_in_money_per_period_and_covered_by_kind():
    units = np.random.default_rng(0).poisson([[20, 30, 40, 0.3, 0.3, 10]], (100, 6)).astype(float)
    units[:, :3] *= 1 + np.arange(100)[:, None] // 10
    units[:80, 5] = np.nan
    report = fit(long_table(units).dropna()).report
    assert [each.kind for each in report.coverage] == ["fast", "slow", "new"]
    assert report.coverage[2].rows == 12
    per_day = report.saving.mean * report.rows / len(report.results.periods)
    assert report.summary.startswith(f"The model saves {per_day:,.0f} per day against SAA")
    assert report.summary.count("interval") == 1
