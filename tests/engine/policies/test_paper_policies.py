import numpy as np
import pytest

from pts_engine import History
from pts_engine.policies.forest import Forest, bagged_trees
from pts_engine.policies.neighbours import Neighbours
from pts_engine.policies.network import Network
from pts_engine.policies.point import MeanOf
from pts_engine.policies.saa import SampleAverage

RANDOM = np.random.default_rng(0)
FEATURES, UNSEEN = RANDOM.normal(size=(2, 300, 3))


def truth(features):
    return np.column_stack([50 + 10 * np.abs(features[:, 0]), 5 + features[:, 1] * features[:, 2]])


OUTCOMES = truth(FEATURES) + RANDOM.normal(0, 0.1, (300, 2))


def test_saa_weighs_each_row_equally():
    history = History(np.zeros((4, 1)), np.array([[3.0], [1.0], [3.0], [3.0]]))
    values, weights = SampleAverage().fit(history).scenarios(UNSEEN).support(0)
    assert dict(zip(values[:, 0], weights[:, 0], strict=True)) == {1: 0.25, 3: 0.75}


def test_knn_takes_the_nearest_rows():
    fitted = Neighbours(5).fit(History(FEATURES, OUTCOMES))
    nearest = np.linalg.norm(UNSEEN[:, None] - FEATURES, axis=2).argsort(axis=1)[:, :5]
    assert fitted.scenarios(UNSEEN).values == pytest.approx(OUTCOMES[nearest])
    assert MeanOf(fitted).scenarios(UNSEEN).values[:, 0] == pytest.approx(OUTCOMES[nearest].mean(1))


def test_forest_weights_follow_the_papers_formula():
    order = OUTCOMES[:, 0].argsort()
    features, outcome = FEATURES[order], OUTCOMES[order, :1]
    single = features.astype(np.float32)
    trees = list(bagged_trees(single, (outcome - outcome.mean(0)) / outcome.std(0), 5, 3, seed=7))
    assert len({tree.threshold.tobytes() for tree in trees}) == 5
    seen, unseen = (
        np.transpose([t.apply(x) for t in trees]) for x in (single, UNSEEN.astype(np.float32))
    )
    together = unseen[:, None] == seen
    weights = (together / together.sum(axis=1, keepdims=True)).mean(axis=2)

    scenarios = Forest(5, min_leaf=3).fit(History(features, outcome, seed=7)).scenarios(UNSEEN)
    for power in (1, 2):
        moment = (scenarios.weights * scenarios.values**power).sum(axis=1)
        assert moment == pytest.approx(weights @ outcome**power)


def test_a_separable_problem_gets_weights_per_outcome():
    scenarios = Forest(5).fit(History(FEATURES, OUTCOMES, separable=True)).scenarios(UNSEEN)
    assert scenarios.weights.shape[2] == 2
    assert (scenarios.weights[..., 0] != scenarios.weights[..., 1]).any()


@pytest.mark.parametrize("separable", [False, True])
def test_the_network_learns_what_a_line_cannot(separable):
    fitted = Network().fit(History(FEATURES, OUTCOMES, separable=separable))
    error = fitted.scenarios(UNSEEN).mean() - truth(UNSEEN)
    assert fitted.widths[1:-1].tolist() == [16, 32, 16]
    assert (error.std(axis=0) < 0.35 * truth(UNSEEN).std(axis=0)).all()
