import numpy as np
import pytest

from pts_engine.selection.tree import PolicyTree, TreeSettings
from pts_engine.support.binning import Binned


@pytest.fixture(params=["local search", "exact"])
def fit(request, monkeypatch):
    exact = request.param == "exact"
    if exact:
        monkeypatch.setattr("pts_engine.selection.tree.EFFORT_PER_START", 1e12)

    def fitted(features, costs, seed=0, **settings):
        chosen = TreeSettings(**settings, exact_if_cheaper=exact)
        return PolicyTree.fit(Binned.of(features), costs, chosen, seed)

    return fitted


def planted_costs(best, random, policies=3):
    costs = random.normal(1, 0.3, (len(best), policies))
    costs[np.arange(len(best)), best] -= 1
    return costs


def brute_force(features, costs, depth, min_leaf, penalty):
    least = costs.sum(axis=0).min()
    for column in features.T if depth else []:
        for value in np.unique(column)[:-1]:
            left = column <= value
            if min(left.sum(), (~left).sum()) >= min_leaf:
                sides = (
                    brute_force(features[side], costs[side], depth - 1, min_leaf, penalty)
                    for side in (left, ~left)
                )
                least = min(least, penalty + sum(sides))
    return least


@pytest.mark.parametrize(
    ("rule", "splits"),
    [
        (lambda x: np.where(x[:, 2] <= 3, 1, 2), 1),
        (lambda x: ((x[:, 1] <= 4) ^ (x[:, 4] <= 4)).astype(int), 3),
        (lambda x: np.select([x[:, 0] <= 2, x[:, 3] <= 4, x[:, 5] <= 6], [0, 1, 2], 0), 3),
    ],
    ids=["stump", "xor", "chain"],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_planted_tree_is_recovered(fit, rule, splits, seed):
    random = np.random.default_rng(seed)
    features, unseen = random.integers(10, size=(2, 800, 6)).astype(float)
    tree = fit(features, planted_costs(rule(features), random), seed, split_penalty=0.005)
    assert tree.splits == splits
    assert (tree.predict(unseen) == rule(unseen)).all()


@pytest.mark.parametrize("seed", range(40))
def test_the_objective_equals_brute_force(fit, seed):
    random = np.random.default_rng(seed)
    rows, depth, min_leaf = 24, 1 + seed % 3, int(random.integers(1, 5))
    features = random.integers(4, size=(rows, 3)).astype(float)
    costs, penalty = random.normal(size=(rows, 3)), random.choice([0, 0.02, 0.1])
    tree = fit(
        features, costs, max_depth=depth, min_leaf=min_leaf, split_penalty=penalty, starts=300
    )
    objective = costs[np.arange(rows), tree.predict(features)].mean() + penalty * tree.splits
    optimum = brute_force(features, costs, depth, min_leaf, penalty * rows) / rows
    assert objective == pytest.approx(optimum)
    assert np.unique(tree.leaves(features), return_counts=True)[1].min() >= min_leaf


def test_the_tree_minimises_cost_and_not_wrong_labels(fit):
    costs = np.array([[0.0, 1.0]] * 9 + [[100.0, 0.0]])
    assert fit(np.zeros((10, 1)), costs).predict(np.zeros((1, 1))) == [1]


def test_rounding_noise_is_no_reason_to_split(fit):
    random = np.random.default_rng(0)
    costs = np.column_stack([1e-13 * random.normal(size=(500, 2)), np.ones(500)])
    assert fit(random.normal(size=(500, 3)), costs).splits == 0


def test_a_rare_flag_keeps_its_split_beside_a_continuous_column(fit):
    random = np.random.default_rng(0)
    flag = np.arange(2000) < 8
    features = np.column_stack([random.normal(size=2000), flag])
    costs = np.column_stack([np.where(flag, 5.0, 0.0), np.ones(2000)])
    assert (fit(features, costs).predict(features) == flag).all()
