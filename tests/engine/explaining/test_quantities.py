"""Why this quantity: the parts against what is known of the data, and against plain arithmetic."""

import numpy as np
import pandas as pd
import pytest

from pts_engine import train
from pts_engine.hosting.deciding import Hosted
from tests.support.series import fit, long_table

DAYS = pd.DataFrame({"sunny": [0, 1] * 40, "dice": np.random.default_rng(0).random(80)})
DAYS["demand"] = 10 + 20 * DAYS.sunny
ITEM = {"outcome": "demand", "price": 10, "cost": 2}
KEEPS = {
    "kind": "replenishment",
    "outcome": "units",
    "lead_time": 2,
    "holding_cost": 0.2,
    "shortage_cost": 1,
    "on_hand": {"column": "stock"},
    "in_transit": [{"column": "due", "default": 0}],
}


def parts_of(model, row, **options):
    answer = model.prescribe(row, explain=True, **options)
    ((name, quantity),) = answer.explanation.quantities.items()
    assert sum(part.amount for part in quantity.parts) == pytest.approx(answer.decision[name])
    return {p.label if p.kind == "covariate" else p.kind: p.amount for p in quantity.parts}


def stall(policy, item=None, **fields):
    problem = {"kind": "newsvendor", "items": [ITEM | (item or {})], **fields}
    return train(DAYS, problem, covariates=["sunny"], method={"policies": [policy]}, workers=1)


@pytest.mark.parametrize(
    ("item", "fields", "rest"),
    [
        ({}, {}, {}),
        ({"on_hand": 4}, {}, {"stock": -4}),
        ({"on_hand": 45}, {}, {"stock": -45, "surplus": 15}),
        ({"max": 25}, {}, {"bounds": -5}),
        ({"pack_size": 8}, {"capacity": 26}, {"packs": 2, "limits": -8}),
    ],
)
def test_an_order_is_the_mean_a_margin_and_what_each_rule_changes(item, fields, rest):
    parts = parts_of(stall("saa", item, **fields), {"sunny": 1})
    assert parts == pytest.approx({"usual": 20, "margin": 10} | rest)


def test_a_covariate_counts_against_the_usual_level():
    model = stall("pp_knn")
    sunny, dull = (parts_of(model, {"sunny": value}) for value in (1, 0))
    assert sunny.keys() == dull.keys() == {"usual", "sunny"}
    assert sunny["usual"] == dull["usual"] == pytest.approx(20, abs=1)
    assert sunny["sunny"] - dull["sunny"] == pytest.approx(20)


def test_the_margin_gives_what_is_at_stake():
    quantity = stall("saa").prescribe({"sunny": 1}, explain=True).explanation.quantities["demand"]
    assert quantity.summary == "30 is the usual level of 20, plus 10 for margin for uncertainty."
    assert quantity.parts[1].reason.startswith(
        "A unit too few costs 8, and a unit too many up to 2"
    )


def test_any_other_problem_is_split_by_solving_it():
    problem = {
        "kind": "linear",
        "outcomes": {"demand": {"min": 0}},
        "decisions": {"staff": {"min": 0}},
        "recourse": {"temps": {"min": 0}},
        "minimize": "staff + 3 * temps",
        "constraints": {"cover": "5 * staff + 5 * temps >= demand"},
    }
    method = {"policies": ["saa", "pp_knn"]}
    model = train(DAYS, problem, covariates=["sunny"], method=method, workers=1)
    assert parts_of(model, {"sunny": 0}, policy="saa") == pytest.approx({"usual": 4, "margin": 2})
    by_weather = parts_of(model, {"sunny": 0}, policy="pp_knn")
    assert by_weather == pytest.approx({"usual": 4, "sunny": -2}, abs=0.2)


def test_a_series_has_its_level_its_weekday_and_its_promotion():
    random = np.random.default_rng(0)
    promotion = 1 * (random.random((140, 4)) < 0.15)
    promotion[-28:] = 0
    week = np.tile([90, 90, 90, 90, 90, 160, 90], 20)[:, None]
    table = long_table(random.poisson(week + 50 * promotion), promotion=promotion)
    model = fit(table, method={"policies": ["linear"], "folds": 2, "repeats": 1}, horizon=7)
    saturday = {"date": "2024-05-25", "item": "s0"}
    plain, promoted = (parts_of(model, saturday | {"promotion": flag}) for flag in (0, 1))
    assert plain["usual"] == pytest.approx(table.units[table.item == "s0"][-28:].mean(), rel=0.01)
    assert plain["season"] + plain["recent"] == pytest.approx(60, abs=12)
    assert plain["season"] > 3 * abs(plain["recent"])
    assert "promotion" not in plain
    assert 35 < promoted["promotion"] < 100


@pytest.mark.parametrize(
    ("stock", "due", "rest"),
    [
        (18, 7, {"stock": -18, "in_transit": -7}),
        (4, 0, {"stock": -4, "too_late": -16}),
        (50, 0, {"stock": -50, "surplus": 20}),
    ],
)
def test_an_order_that_waits_covers_the_periods_until_the_next(stock, due, rest):
    model = fit(long_table(np.full((40, 2), 10)), KEEPS)
    row = {"date": "2024-02-10", "item": "s0", "stock": stock, "due": due}
    assert parts_of(model, row) == pytest.approx({"usual": 30} | rest, abs=1e-4)


def test_the_next_period_skips_a_closed_day_and_series_that_ended():
    table = long_table(np.full((69, 3), 10))
    ended = (table.item == "s2") & (table.date > "2024-01-31")
    model = fit(table[(table.date.dt.day_of_week != 6) & ~ended])
    assert Hosted(model).upcoming() == ("2024-03-11", "day", [("s0",), ("s1",)], 1)
    past = Hosted(model).timeline({"date": "2024-03-11", "item": "s1"}, before=3, after=1)
    assert past.periods == ["2024-03-08", "2024-03-09", "2024-03-10", "2024-03-11"]
    assert past.sales == {"units": [10, 10, None]}
