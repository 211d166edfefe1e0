import numpy as np
import pandas as pd
import pytest

from pts_engine import History, MetaPolicy, train
from pts_engine.policies.certainties import CertainOutcomes, WithCertainties
from pts_engine.policies.neighbours import Neighbours
from pts_engine.support.parallel import Runner
from pts_engine.training.fitting import fit_library

ROWS = np.arange(400)


def fit(features, outcomes):
    history = History(np.column_stack(features).astype(float), np.column_stack(outcomes) * 1.0)
    return fit_library({"it": WithCertainties(Neighbours(30))}, [history], Runner(1))[0]["it"]


def test_nothing_is_ordered_for_a_closed_day_that_was_seen_on_three_occasions():
    random, closed = np.random.default_rng(0), np.isin(ROWS, [20, 200, 201, 390])
    table = pd.DataFrame({"closed": closed, "rain": random.exponential(size=400)}).assign(
        steak=random.poisson(30, 400) * ~closed, squid=random.poisson(1, 400) * ~closed
    )
    items = [{"outcome": name, "price": 10, "cost": 1} for name in ("steak", "squid")]
    trained = train(table, {"kind": "newsvendor", "items": items}, method={"policies": ["forest"]})
    model = MetaPolicy.from_bytes(trained.to_bytes())
    shut, usual = model.prescribe_many([{"closed": each, "rain": 1} for each in (True, False)])
    assert shut.decision == {"steak": 0, "squid": 0}
    assert (usual.decision["steak"] > 30, usual.decision["squid"] >= 1) == (True, True)


def test_a_condition_can_settle_one_outcome_and_leave_another_open():
    random, weekday = np.random.default_rng(0), ROWS % 7
    fitted = fit([weekday], [random.poisson(30, 400) * (weekday != 6), random.poisson(30, 400)])
    days = np.array([[6.0], [5.0]])
    plain, overruled = fitted.policy.scenarios(days).values, fitted.scenarios(days).values
    assert (fitted.certainties.values.tolist(), overruled[0, :, 0].max()) == ([6], 0)
    assert np.array_equal(overruled[:, :, 1], plain[:, :, 1])
    assert np.array_equal(overruled[1], plain[1])


def certain(fitted, *context):
    return fitted.certainties.of(np.array([context], dtype=float)).item()


def test_a_condition_that_another_explains_counts_only_with_it():
    weekday = ROWS % 7
    closed = (weekday == 6) | np.isin(ROWS, [30, 100, 250])
    fitted = fit([weekday, closed], [np.random.default_rng(0).poisson(30, 400) * ~closed])
    assert [certain(fitted, 6, 1), certain(fitted, 1, 1)] == [0, 0]
    assert np.isnan(certain(fitted, 6, 0))


def test_conditions_that_disagree_settle_nothing():
    friday, closed = ROWS % 7 == 4, np.isin(ROWS, [30, 100, 250, 300])
    sales = np.where(friday, 120, np.random.default_rng(0).poisson(30, 400) * ~closed)
    fitted = fit([friday, closed], [sales])
    assert [certain(fitted, 1, 0), certain(fitted, 0, 1)] == [120, 0]
    assert np.isnan(certain(fitted, 1, 1))


def test_the_temperature_of_one_closed_day_in_many_shops_settles_nothing():
    random, day = np.random.default_rng(0), ROWS % 80
    temperature = np.where(day == 40, -9, random.integers(20, size=80)[day])
    assert not isinstance(
        fit([temperature], [random.poisson(30, 400) * (day != 40)]), CertainOutcomes
    )


def test_the_time_before_a_launch_settles_nothing():
    sales = np.random.default_rng(0).poisson(30, 400) * (ROWS >= 60)
    january, old_offer = ROWS < 31, np.isin(ROWS, range(0, 60, 4))
    assert not isinstance(fit([january, old_offer], [sales]), CertainOutcomes)


@pytest.mark.parametrize("rate", [0.05, 0.3, 1, 5])
def test_sparse_sales_seldom_show_a_certainty_by_chance(rate):
    def fooled(random):
        features = [ROWS % 7, ROWS % 31, *(random.random((10, 400)) < 0.02)]
        return isinstance(fit(features, random.poisson(rate, (3, 400))), CertainOutcomes)

    assert sum(fooled(np.random.default_rng(seed)) for seed in range(40)) <= 1
