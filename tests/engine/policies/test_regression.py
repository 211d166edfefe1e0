import numpy as np
import pytest
from sklearn.linear_model import Ridge

from pts_engine import History
from pts_engine.policies.library import auto_library
from pts_engine.policies.regression import additive
from pts_engine.policies.regression.boosting import Boosting
from pts_engine.policies.regression.cross_fit import CrossFit


def fitted(features, outcomes, depth=3):
    return CrossFit(History(features, outcomes), outcomes, [Boosting(depth, rate=0.3)])


@pytest.mark.parametrize("outcomes", [1, 6, 40])
def test_each_outcome_learns_the_label_that_moves_it_alone(outcomes):
    random = np.random.default_rng(0)
    flags = np.eye(8)[random.integers(8, size=800)]
    effects = 10 * np.eye(8)[:, np.arange(outcomes) % 8] * random.choice([-1, 1], outcomes)
    fit = fitted(flags, flags @ effects + random.normal(size=(800, outcomes)))
    assert fit.predictor.predict(np.eye(8)) == pytest.approx(effects, abs=1)


def test_the_residuals_are_those_of_the_trees_that_are_kept():
    random = np.random.default_rng(0)
    features = random.normal(size=(200, 3))
    outcomes = features @ random.normal(size=(3, 20)) + random.normal(size=(200, 20))
    fit = fitted(features, outcomes)
    unexplained = outcomes - fit.predictor.predict(features)
    assert fit.residuals.mean(axis=0) == pytest.approx(unexplained, abs=1e-5)


@pytest.mark.parametrize("shape", [(30, 5), (5, 30)])
def test_ridge_is_scikit_learns_on_long_and_wide_tables(shape):
    random = np.random.default_rng(0)
    basis, targets = random.normal(size=shape), random.normal(5, size=(shape[0], 2))
    slopes = additive._ridge(basis - basis.mean(axis=0), targets)
    for penalty, own in zip(additive.PENALTIES, slopes, strict=True):
        assert own == pytest.approx(Ridge(penalty).fit(basis, targets).coef_.T, abs=1e-9)


def test_the_linear_policy_finds_a_plane_from_few_rows():
    random = np.random.default_rng(0)
    features, slopes = random.normal(size=(40, 4)), random.normal(size=(4, 6))
    history = History(features, features @ slopes + random.normal(0, 0.1, (40, 6)))
    policy = auto_library(timed=False)["linear"].policy.policy.fit(history)
    assert policy.scenarios(np.eye(4)).mean() == pytest.approx(slopes, abs=0.15)
