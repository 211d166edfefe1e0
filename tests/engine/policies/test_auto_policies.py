import numpy as np
import pytest

from pts_engine import History, Scenarios
from pts_engine.policies.forest import Forest
from pts_engine.policies.library import _unwrapped, auto_library
from pts_engine.policies.saa import SampleAverage

LIBRARY = {name: _unwrapped(each) for name, each in auto_library(timed=True).items()}


def test_residual_scenarios_have_the_true_quantiles_where_the_noise_differs():
    random = np.random.default_rng(0)
    features = np.column_stack([random.integers(2, size=3000), random.uniform(size=3000)])
    outcomes = random.normal(100 + 30 * features[:, 1:], 1 + 9 * features[:, :1])
    values = (
        LIBRARY["boosting"]
        .fit(History(features, outcomes))
        .scenarios(np.array([[0, 0.5], [1, 0.5]]))
        .values
    )
    calm, noisy = np.quantile(values[:, :, 0], [0.16, 0.5, 0.84], axis=1).T
    assert calm == pytest.approx([114, 115, 116], abs=0.7)
    assert noisy == pytest.approx([105, 115, 125], abs=3)


def test_residual_scenarios_keep_the_outcomes_correlation():
    random = np.random.default_rng(0)
    outcomes = random.multivariate_normal([50, 50], [[4, -3.2], [-3.2, 4]], 1000)
    fitted = LIBRARY["shallow_boosting"].fit(History(random.normal(size=(1000, 2)), outcomes))
    assert np.corrcoef(fitted.scenarios(np.zeros((1, 2))).values[0].T)[0, 1] == pytest.approx(
        -0.8, abs=0.1
    )


@pytest.mark.parametrize(
    ("name", "truth", "tolerance"),
    [
        ("linear_boosting", lambda t: 50 + 20 * t, 0.02),
        ("log_linear_boosting", lambda t: 50 * 1.5**t, 0.04),
        ("recent", lambda t: np.where(t < 1.2, 50, 90), 0.02),
    ],
)
def test_drift_is_followed_past_the_last_row(name, truth, tolerance):
    time = np.linspace(0, 2, 400)[:, None]
    history = History(
        time, np.random.default_rng(0).normal(truth(time), 1), in_time_order=True, time=0
    )
    future = np.array([[2.5]])
    assert LIBRARY[name].fit(history).scenarios(future).mean() == pytest.approx(
        truth(future), rel=tolerance
    )


@pytest.mark.parametrize("name", ["boosting", "shallow_boosting"])
def test_an_effect_holds_in_a_combination_that_no_row_had(name):
    random, time = np.random.default_rng(0), np.arange(365.0)
    snow = (time < 90) & (random.random(365) < 0.4)
    history = History(np.column_stack([time, snow]), random.poisson(20 + 200 * snow)[:, None] * 1.0)
    mean = LIBRARY[name].fit(history).scenarios(np.array([[375.0, 1]])).mean()
    assert 0.8 < (mean.item() - 20) / 200 < 1.05  # Boosting shrinks an effect somewhat.


@pytest.mark.parametrize(
    ("truth", "expected"),
    [(lambda x: 5 * x, [650, 725]), (lambda x: 5 * np.minimum(x, 60), [300, 300])],
)
def test_a_line_carries_on_as_it_ended_for_half_the_range(truth, expected):
    size = np.linspace(10, 100, 400)[:, None]
    fitted = LIBRARY["linear_boosting"].fit(
        History(size, np.random.default_rng(0).normal(truth(size), 3))
    )
    means = fitted.scenarios(np.array([[130.0], [1000]])).mean()
    assert means.ravel() == pytest.approx(expected, rel=0.05)


def test_thinning_keeps_the_quantiles():
    outcomes = np.random.default_rng(0).exponential(size=(5000, 1))
    history = History(np.zeros((5000, 1)), outcomes, max_scenarios=50)
    for policy in (SampleAverage(most=50), Forest(3)):
        values = policy.fit(history).scenarios(np.zeros((1, 1))).values
        assert np.sort(values.ravel()) == pytest.approx(
            np.quantile(outcomes, np.arange(0.01, 1, 0.02)), abs=0.02
        )


def test_a_mixture_gives_each_part_an_equal_share():
    many = Scenarios.equally_likely(np.array([[[1.0], [2.0], [3.0], [4.0]]]))
    pooled = Scenarios.pooled([many, Scenarios.certain(np.array([[10.0], [20.0]]))])
    assert pooled.mean().ravel().tolist() == [6.25, 11.25]
