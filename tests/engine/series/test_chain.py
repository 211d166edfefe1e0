"""A chain's daily job: many series, numbers by row, and a shelf that a store's products share."""

import numpy as np
import pandas as pd
import pytest

from pts_engine import InfeasibleError, InputError, train
from pts_engine.generators import chain
from tests.support.series import as_dicts, orders


def test_it_beats_the_planners_rule_and_says_so(shops, later):
    report = shops.evaluate(later).report
    assert report.rule.name == "seasonal_mean"
    assert report.meta_policy.cost.mean < min(report.rule.cost.mean, report.saa_cost)
    assert "Against a recent seasonal mean" in shops.report.summary


def test_serving_and_backtesting_decide_alike(shops, later):
    batch = orders(shops.prescribe_many(later, history=later))
    realised = later.cost * batch - later.price * np.minimum(batch, later.units)
    assert shops.evaluate(later).report.meta_policy.cost.mean == pytest.approx(realised.mean())
    rows = as_dicts(later)
    assert (orders(shops.prescribe_many(rows, history=rows)) == batch).all()
    for start in (0, 12, 120, 228):
        asked, known = rows[start : start + 12], rows[:start]
        assert (orders(shops.prescribe_many(asked, history=known)) == batch[start:][:12]).all()
        assert (orders(shops.with_history(known).prescribe_many(asked)) == batch[start:][:12]).all()


def test_a_store_never_overflows_whatever_the_policies(shops, later):
    tight = later.assign(shelf=later.shelf // 3)
    for policy in (None, *shops.policies):
        plan = shops.plan(tight, history=later, policy=policy)
        used = plan.units.groupby([tight.date, tight.store]).sum()
        assert (used <= tight.groupby(["date", "store"]).shelf.first()).all()
        assert (plan.units % 1 == 0).all()
    assert (used == tight.groupby(["date", "store"]).shelf.first()).mean() > 0.9


def test_a_plan_is_a_long_table(shops, later):
    plan = shops.plan(later.drop(columns="units").head(12))
    assert list(plan)[:7] == [
        "store",
        "product",
        "date",
        "units",
        "units_mean",
        "units_p10",
        "units_p90",
    ]
    pd.testing.assert_series_equal(plan["product"], later["product"].head(12))
    assert ((plan.units_p10 <= plan.units_mean) & (plan.units_mean <= plan.units_p90)).all()
    assert not plan.warnings.any()


def test_a_group_is_checked_together(shops, later):
    day = as_dicts(later.head(12))
    (warning,) = shops.prescribe(day[0]).warnings
    assert "store 'north'" in warning
    assert "lacks 3 of its usual 4 series" in warning
    with pytest.raises(InputError, match=r"Rows 1 and 2 share the capacity .* column 'shelf'"):
        shops.prescribe_many([day[0], day[1] | {"shelf": 1}])
    with pytest.raises(InputError, match="Rows 1 and 2 are both about store 'north'"):
        shops.prescribe_many([day[0], day[0]])


def test_an_infeasible_group_is_named(earlier):
    item = chain.PROBLEM["items"][0] | {"min": 2}
    cramped = earlier.assign(shelf=np.where(earlier.index // 4 == 4, 7, earlier.shelf))
    with pytest.raises(InfeasibleError, match=r"Rows 17, .*store 'centre', date .*'capacity'"):
        train(cramped, chain.PROBLEM | {"items": [item]}, series=chain.SERIES)


def test_an_explanation_names_the_shared_limit(shops, later):
    answers = shops.prescribe_many(later.head(4).assign(shelf=3), explain=True)
    bound = [each for each in answers if each.explanation.binding_constraints]
    assert {each.explanation.binding_constraints[0].name for each in bound} == {"capacity"}
    assert sum(each.explanation.alternatives[0].decision["units"] for each in answers) <= 3


def test_a_long_table_without_series_is_told_its_keys(earlier):
    problem = {"kind": "newsvendor", "items": [{"outcome": "units", "price": 3, "cost": 1}]}
    model = train(earlier, problem, method={"policies": ["saa"]})
    assert '{"keys": ["store", "product"]}' in model.report.warnings[0]
    with pytest.raises(InputError, match=r'shared_by needs series.*"store", "product"'):
        train(earlier, chain.PROBLEM)
    with pytest.raises(InputError, match="has no series"):
        model.prescribe(model.example(), history=[])


def test_the_papers_preset_works_on_series(earlier, later):
    model = train(earlier[-720:], chain.PROBLEM, series=chain.SERIES, method={"preset": "paper"})
    assert model.policies == ("saa", "ppt_knn", "pp_knn", "ppt_rf", "pp_rf", "ppt_nn")
    assert model.report.rule is not None
    assert np.corrcoef(orders(model.prescribe_many(later, history=later)), later.units)[0, 1] > 0.6


def test_two_models_are_compared_row_by_row(shops, earlier, later):
    plain = train(earlier, chain.PROBLEM, series=chain.SERIES, method={"policies": ["saa"]})
    backtest = shops.evaluate(later, against=plain)
    assert backtest.comparison.other_cost.mean == pytest.approx(backtest.report.saa_cost)
    assert "trained on the period" in shops.evaluate(earlier[-48:]).report.warnings[0]
