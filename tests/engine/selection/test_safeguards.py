"""What keeps `auto`'s selection from chasing noise, each on a cost table where it alone decides."""

import numpy as np
import pytest

from pts_engine.method import Method
from pts_engine.selection.bagged import select_bagged
from pts_engine.selection.cost_table import CostTable
from pts_engine.support.binning import Binned
from pts_engine.support.parallel import Runner

ROWS = 1000
FLAG = np.arange(ROWS) // 10 % 2
# Sums to zero within each fold and each value of the flag, so that means are exactly as planted.
NOISE = np.resize([1.0, -1.0], ROWS)
STANDARD_ERROR = ROWS**-0.5


def select(features, excess, safe=(), in_time_order=False, **method):
    """The vote between two policies. `excess` is what the second costs more than the first."""
    features = np.column_stack(features).astype(float)
    costs, folds = np.column_stack([np.zeros(ROWS), excess]), np.arange(ROWS) * 5 // ROWS
    table = CostTable(features, Binned.of(features), costs, folds, in_time_order)
    vote = select_bagged(table, Method(**method), Runner(workers=1), safe).vote
    return vote, vote.predict(features)[0]


@pytest.mark.parametrize(("lead", "safe", "winner"), [(0.5, [0], 0), (0.5, [], 1), (2, [0], 1)])
def test_a_safe_policy_yields_only_to_a_clear_lead(lead, safe, winner):
    _, chosen = select([FLAG], NOISE - lead * STANDARD_ERROR, safe, max_depth=0, repeats=40)
    assert set(chosen) == {winner}


def test_a_lead_that_comes_in_long_runs_of_days_is_weaker_evidence():
    excess = np.repeat(NOISE[:10], ROWS // 10) - 2 * STANDARD_ERROR
    for in_time_order, winner in [(False, 1), (True, 0)]:
        assert set(select([FLAG], excess, [0], in_time_order, max_depth=0)[1]) == {winner}


@pytest.mark.parametrize(("gain", "splits"), [(1.1, False), (2.5, True)])
def test_trees_split_only_for_a_clear_gain_on_unseen_folds(gain, splits):
    # The second policy is far worse without the flag. With it, it is better by `gain` errors.
    excess = np.where(FLAG, NOISE - gain * STANDARD_ERROR * 2**0.5, 0.2)
    vote, chosen = select([FLAG], excess)
    assert any(tree.splits for tree in vote.trees) == splits
    assert (chosen == FLAG * splits).all()


def test_the_penalty_keeps_noise_out_of_trees_that_do_split():
    random = np.random.default_rng(0)
    excess = random.normal(np.where(FLAG, -0.3, 0.3), 1)
    vote, chosen = select([FLAG, *random.normal(size=(6, ROWS))], excess)
    assert np.mean([tree.splits for tree in vote.trees]) < 1.3
    assert (chosen == FLAG).all()


def test_a_few_lucky_rows_get_no_leaf_of_their_own():
    lucky = np.arange(ROWS) % 200 == 0
    assert set(select([lucky], np.where(lucky, -50, 1))[1]) == {0}
    assert (select([lucky], np.where(lucky, -50, 1), min_leaf=1)[1] == lucky).all()


def test_each_tree_sees_its_own_sample_so_that_a_close_call_divides_the_vote():
    vote, _ = select([FLAG], NOISE, max_depth=0)
    assert vote.predict(np.zeros((1, 1)))[1].min() >= 15
