import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pts_engine import InputError, train

PROBLEM = {"kind": "newsvendor", "items": [{"outcome": "buns", "price": 5, "cost": 2}]}
METHOD = {"preset": "paper", "policies": ["ppt_knn", "pp_knn"], "folds": 2, "repeats": 2}


def days(start, count, seed):
    random = np.random.default_rng(seed)
    sun = random.uniform(0, 10, count)
    dates = pd.date_range(start, periods=count).strftime("%Y-%m-%d")
    return pd.DataFrame({"date": dates, "sun": sun, "buns": 20 + 8 * sun + random.random(count)})


PAST, NEW = days("2024-01-01", 120, seed=0), days("2025-01-01", 50, seed=1)


def fit(problem=PROBLEM, policies=METHOD["policies"], **options):
    options = {"covariates": ["sun"]} | options
    return train(PAST, problem, method=METHOD | {"policies": policies}, workers=1, **options)


def realised(model, rows, policy=None):
    answers = model.prescribe_many(rows, policy=policy)
    orders = np.array([answer.decision["buns"] for answer in answers])
    return 2 * orders - 5 * np.minimum(orders, rows.buns.to_numpy())


@pytest.fixture(scope="module")
def model():
    return fit()


@pytest.fixture(scope="module")
def blind():
    return fit(policies=["saa"], covariates=["date"], time_column="date")


def test_the_figures_are_what_the_decisions_would_have_cost(model, blind):
    backtest = model.evaluate(NEW)
    report = backtest.report
    assert (report.validation, report.rows, report.warnings) == ("backtest", 50, [])
    assert report.meta_policy.cost.mean == pytest.approx(realised(model, NEW).mean())
    for each in report.policies:
        assert each.cost.mean == pytest.approx(realised(model, NEW, each.name).mean())
    assert report.saa_cost == pytest.approx(realised(blind, NEW).mean())
    assert report.perfect_information_cost == pytest.approx(-3 * NEW.buns.mean())
    assert backtest.comparison is None


def test_a_comparison_pairs_rows_even_if_only_one_model_sorts_them(model, blind):
    shuffled = NEW.sample(frac=1, random_state=0)
    comparison = model.evaluate(shuffled, against=blind).comparison
    paired = stats.ttest_rel(realised(blind, shuffled), realised(model, shuffled))
    assert comparison.verdict == "better"
    assert (comparison.saving.low, comparison.saving.high) == pytest.approx(
        tuple(paired.confidence_interval())
    )
    assert blind.evaluate(shuffled, against=model).comparison.verdict == "worse"
    assert model.evaluate(shuffled, against=model).comparison.verdict == "unclear"


def test_models_of_different_problems_are_not_compared(model):
    with pytest.raises(InputError, match=r"different problems .*'capacity'"):
        model.evaluate(NEW, against=fit(PROBLEM | {"capacity": 30}))
    assert model.evaluate(NEW, against=fit(PROBLEM | {"time_limit": 5})).comparison


def test_rows_that_a_model_has_seen_get_a_warning(model, blind):
    assert "these very rows" in model.evaluate(PAST).report.warnings[0]
    (warning,) = model.evaluate(PAST[30:60], against=blind).report.warnings
    assert warning.startswith("The other model was trained on the period of 30 of these rows")
    assert blind.evaluate(NEW).report.warnings == []


def test_rows_without_an_outcome_are_counted_and_too_few_refused(model):
    gaps = NEW.assign(buns=NEW.buns.where(NEW.index >= 10))
    report = model.evaluate(gaps).report
    assert (report.rows, report.rows_left_out) == (40, 10)
    with pytest.raises(InputError, match="at least 2 rows"):
        model.evaluate(gaps[:11])
    with pytest.raises(InputError, match="no column 'buns'"):
        model.evaluate(NEW.drop(columns="buns"))


def test_new_rows_are_read_in_the_spelling_of_the_training_file():
    def day_first(rows):
        return rows.assign(date=pd.to_datetime(rows.date).dt.strftime("%d/%m/%Y"))

    model = train(day_first(PAST), PROBLEM, method=METHOD, workers=1)
    assert model.evaluate(day_first(NEW[:9])).report == model.evaluate(NEW[:9]).report
