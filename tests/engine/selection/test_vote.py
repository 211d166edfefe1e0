import numpy as np

from pts_engine.selection.tree import PolicyTree
from pts_engine.selection.vote import Vote

CONTEXTS = np.arange(2000.0)[:, None]


def vote_of(*policies, seed=0):
    trees = [
        PolicyTree(np.array([-1]), np.zeros(1), np.array([p]), np.array([1])) for p in policies
    ]
    return Vote(tuple(trees), 3, seed)


def test_the_majority_wins():
    winners, votes = vote_of(2, 0, 2).predict(CONTEXTS)
    assert (winners == 2).all()
    assert votes[0].tolist() == [1, 0, 2]


def test_ties_are_broken_uniformly_and_repeatably():
    winners, _ = vote_of(0, 2).predict(CONTEXTS)
    assert set(winners) == {0, 2}
    assert 0.45 < (winners == 0).mean() < 0.55
    assert (vote_of(0, 2).predict(CONTEXTS[::-1].copy())[0][::-1] == winners).all()
    assert (vote_of(0, 2, seed=1).predict(CONTEXTS)[0] != winners).any()
