"""The network, the model of counts, the blend's shares, and ranges that hold."""

import numpy as np
import pytest
from scipy import stats

from pts_engine import History, InputError, MetaPolicy
from pts_engine.policies.series.counts import _quantiles
from pts_engine.policies.series.forecasts import LEVELS, SCORES, Blended
from pts_engine.policies.series.network import QuantileNetwork
from pts_engine.policies.series.ranges import at_scores, holding_scores, scores_of
from pts_engine.rows import AGE, BASELINE, PEAK, ZEROS, Points
from pts_engine.scenarios import Scenarios
from pts_engine.support.parallel import Runner
from pts_engine.training.series.refining import HeldOut, refined
from tests.support.series import QUICK, fit, long_table


def test_the_network_learns_quantiles_that_depend_on_the_features():
    random = np.random.default_rng(0)
    features = np.column_stack([random.integers(2, size=(8000, 2)), np.ones(8000)])
    truth = stats.norm(1 + 2 * features[:, :1], 0.2 + 0.6 * features[:, 1:2])
    history = History(features, truth.rvs(random_state=0), names=("offer", "storm", BASELINE))
    found = QuantileNetwork().fit(history).scenarios(features).values[:, :, 0]
    assert (np.diff(found) >= 0).all()
    assert np.abs(found - truth.ppf(LEVELS))[:, [9, 49, 89]].mean() < 0.2


@pytest.mark.parametrize(("mean", "variance"), [(0.05, 0.06), (0.7, 3), (12, 40), (300, 4000)])
def test_the_quantiles_of_counts_are_negative_binomial(mean, variance):
    (found,) = _quantiles(np.array([mean], float), np.array([variance], float), LEVELS, SCORES)
    exact = stats.nbinom.ppf(LEVELS, mean**2 / (variance - mean), mean / variance)
    np.testing.assert_allclose(found, exact, rtol=0.01)


def test_a_new_series_starts_from_like_series_and_then_goes_by_its_own():
    random, rates = np.random.default_rng(0), np.tile([1.0, 9.0], 15)
    units = random.poisson(rates * random.gamma(8, 1 / 8, 30), (60, 30)).astype(float)
    units[np.arange(60)[:, None] < np.arange(30) * 2 - 6] = np.nan
    table = long_table(units, store=np.tile(["small", "large"], 15)).dropna()
    model = fit(table, method=QUICK | {"policies": ["counts"]}, keys=["store", "item"])
    model = MetaPolicy.from_bytes(model.to_bytes())

    def expected(store, periods):
        past = long_table(np.full(60, 4), store=store).assign(item="new")[60 - periods :]
        row = {"date": "2024-03-01", "store": store, "item": "new"}
        return model.prescribe(row, history=past if periods else None).outcomes["units"].mean

    assert expected("small", 0) == pytest.approx(1, rel=0.3)
    assert expected("large", 0) == pytest.approx(9, rel=0.3)
    assert expected("small", 0) < expected("small", 2) < 4 < expected("large", 2)
    assert expected("small", 2) < expected("small", 40)


@pytest.mark.parametrize("units", [0, 7, [0, 0, 0, 0, 9000], [[10**9, 1]]], ids=str)
def test_odd_counts_get_finite_orders(units):
    table = long_table(np.resize(units, (24, 2)))
    model = fit(table[:-2], method=QUICK | {"policies": ["counts", "network"]})
    for policy in model.policies:
        found = model.plan(table[-2:].drop(columns="units"), policy=policy).units
        assert found.between(0, 10 * np.max(units) + 1).all()


def test_counts_need_whole_outcomes():
    with pytest.raises(InputError, match="'counts' needs whole outcomes"):
        fit(long_table(np.full((20, 2), 1.5)), method={"policies": ["counts"]})


class Normal:
    def __init__(self, mean, deviation):
        self.values = mean + deviation * SCORES

    def scenarios(self, features):
        return Scenarios.equally_likely(np.tile(self.values[:, None], (len(features), 1, 1)))


def held_out(mean_by_kind, seed):
    """Fast and slow series, with a standard deviation of 1."""
    random, slow = np.random.default_rng(seed), np.arange(2000) % 2
    features = np.column_stack([np.full(2000, 50.0), slow, np.ones(2000)])
    points = Points(features, (AGE, ZEROS, PEAK), slow, np.ones(2000))
    outcomes = random.normal(np.array(mean_by_kind)[slow])
    return HeldOut(points, outcomes, outcomes, outcomes, random.random(2000))


def blends(folds):
    fits = [{"blend": Blended((Normal(10, 1), Normal(20, 1)), (0.5, 0.5))}] * (len(folds) + 1)
    return [each["blend"] for each in refined(fits, folds, ["blend"], False, [0.7], Runner(1))]


def test_the_blend_leans_to_the_part_that_was_right_for_each_kind_of_series():
    shares = blends([held_out([10, 20], seed) for seed in range(3)])[-1].policy.by_kind
    np.testing.assert_allclose(shares, [[0.75, 0.25], [0.25, 0.75], [0.5, 0.5]])


def test_a_fold_learns_nothing_from_its_own_outcomes():
    others = [held_out([15, 15], seed) for seed in range(2)]
    usual, odd = (blends([held_out([mean, mean], 2), *others])[0] for mean in (15, 19))
    np.testing.assert_array_equal(usual.policy.by_kind, odd.policy.by_kind)


def scores(outcomes, quantiles):
    draws = np.random.default_rng(1).random(len(outcomes))
    found = scores_of(np.tile(quantiles, (len(outcomes), 1)), outcomes, outcomes, draws)
    return found, np.zeros(len(outcomes), int)


def test_ranges_that_were_too_narrow_are_widened_into_the_far_tail():
    truth = stats.t(5, scale=1.5)
    folds = [scores(truth.rvs(4000, random_state=seed), SCORES) for seed in range(5)]
    fast, unseen = at_scores(np.tile(SCORES, (2, 1)), np.arange(2), holding_scores(folds))
    np.testing.assert_allclose(truth.cdf(fast[[9, 89]]), LEVELS[[9, 89]], atol=0.01)
    assert truth.sf(fast[-1]) == pytest.approx(0.005, abs=0.003)
    np.testing.assert_allclose(unseen, SCORES)


def test_the_quantile_that_decides_stays_unless_it_lies_far_out():
    folds = [scores(np.random.default_rng(seed).normal(0, 2, 2000), SCORES) for seed in range(3)]
    moved, far = (holding_scores(folds, [ratio])[0] for ratio in (0.9, 0.98))
    assert moved[89] == SCORES[89]
    np.testing.assert_allclose([moved[9], far[97]], 2 * SCORES[[9, 97]], rtol=0.1)


def test_a_surprise_in_one_fold_moves_no_range():
    random = np.random.default_rng(0)
    folds = [scores(random.normal(mean, 1, 2000), SCORES) for mean in (0, 0, 5, 0, 0)]
    np.testing.assert_allclose(holding_scores(folds)[0], SCORES, atol=0.02)


def test_whole_outcomes_of_a_right_forecast_have_normal_scores():
    random = np.random.default_rng(0)
    units = np.maximum(random.normal(0.3, 0.8, 20_000), 0).round()
    lows, quantiles = np.where(units > 0, units - 0.5, -np.inf), 0.3 + 0.8 * SCORES
    found = scores_of(np.tile(quantiles, (20_000, 1)), lows, units + 0.5, random.random(20_000))
    assert stats.kstest(found, "norm").pvalue > 0.01
