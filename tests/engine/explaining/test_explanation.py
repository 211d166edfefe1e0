from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pts_engine import MetaPolicy, train
from pts_engine.deciding.decider import Decider
from pts_engine.explaining.trees import Leaf, Split
from pts_engine.model import decider_of
from pts_engine.selection.tree import PolicyTree
from pts_engine.selection.vote import Vote

RANDOM = np.random.default_rng(0)
HISTORY = pd.DataFrame(
    {
        "rain": RANDOM.uniform(0, 10, 60),
        "open": RANDOM.random(60) < 0.5,
        "steak": RANDOM.integers(10, 40, 60),
        "lamb": RANDOM.integers(20, 50, 60),
    }
)
STEAK = {"outcome": "steak", "price": 14, "cost": 6}
LAMB = {"outcome": "lamb", "price": 12, "cost": 4, "storage": 2}
CONTEXT = {"rain": 5.0, "open": True}
METHOD = {"preset": "paper", "policies": ["saa", "pp_knn"], "folds": 2, "repeats": 1}


def kitchen(items=(STEAK, LAMB), **fields):
    problem = {"kind": "newsvendor", "items": list(items), **fields}
    return train(HISTORY, problem, covariates=list(CONTEXT), method=METHOD, workers=1)


def stump(feature, threshold, below, above, sizes=(10, 4, 6)):
    nodes = [feature, -1, -1], [threshold, 0.0, 0.0], [below, below, above], sizes
    return PolicyTree(*map(np.array, nodes))


def voting(model, *trees):
    fitted = replace(decider_of(model).fitted, vote=Vote(trees, 2, 0))
    return MetaPolicy(Decider(model.problem, fitted, model.provenance), model.method, model.report)


def prices(model, **options):
    answer = model.prescribe(CONTEXT, policy="saa", explain=True, **options)
    return {each.name: each.shadow_price for each in answer.explanation.binding_constraints}


@pytest.fixture(scope="module")
def model():
    return kitchen(capacity=60, budget=1000)


def test_explaining_changes_nothing_else(model):
    plain, explained = model.prescribe(CONTEXT), model.prescribe(CONTEXT, explain=True)
    assert plain.explanation is None
    assert replace(explained, explanation=None) == plain


def test_the_winners_paths_merge_into_the_region_that_they_share(model):
    trees = stump(0, 2.25, 0, 1), stump(0, 7.75, 1, 0), stump(1, 0.5, 0, 1), stump(0, 1.25, 1, 0)
    why = voting(model, *trees).prescribe(CONTEXT, explain=True).explanation
    assert why.summary == "3 of 4 trees voted for pp_knn."
    assert [rule.text for rule in why.rules] == [
        "2 trees choose pp_knn when rain is above 2.25 and at most 7.75.",
        "1 tree chooses pp_knn when open is yes.",
    ]


def test_a_tie_and_a_forced_policy_are_owned_up_to(model):
    tied = voting(model, stump(0, 2.25, 0, 1), stump(0, 2.25, 1, 0))
    assert "won a tie" in tied.prescribe(CONTEXT, explain=True).explanation.summary
    forced = voting(model, stump(0, 2.25, 0, 1)).prescribe(CONTEXT, policy="saa", explain=True)
    assert forced.explanation.summary == "The request asked for saa; 0 of 1 trees voted for it."
    assert forced.explanation.rules == []


def test_trees_that_never_split_are_described_once_and_plainly(model):
    unanimous = voting(model, *[stump(-1, 0, 1, 1)] * 50)
    trees = unanimous.trees()
    assert trees.summary.endswith("so every tree chooses pp_knn.")
    assert [(each.count, each.root) for each in trees.trees] == [(50, Leaf("pp_knn", 1))]
    assert trees.drivers == []
    (rule,) = unanimous.prescribe(CONTEXT, explain=True).explanation.rules
    assert rule.text == "50 trees choose pp_knn whatever the covariates."


def test_alike_trees_are_counted_and_drivers_ranked(model):
    alike = stump(1, 0.5, 0, 1, (10, 5, 5)), stump(1, 0.5, 0, 1, (4, 0, 4))
    trees = voting(model, stump(0, 2.25, 0, 1), *alike).trees()
    assert trees.trees[0].count == 2
    assert trees.trees[0].root == Split(
        "open is yes", "open", yes=Leaf("pp_knn", 0.75), no=Leaf("saa", 0.25)
    )
    assert [(d.covariate, d.importance, d.trees) for d in trees.drivers] == [
        ("open", 2 / 3, 2),
        ("rain", 1 / 3, 1),
    ]


def test_the_quantiles_of_saa_are_those_of_the_history(model):
    outlook = model.prescribe(CONTEXT, policy="saa", explain=True).explanation.outcomes["lamb"]
    expected = np.quantile(HISTORY.lamb, [0.1, 0.5, 0.9], method="inverted_cdf")
    assert [outlook.p10, outlook.p50, outlook.p90] == expected.tolist()
    assert outlook.mean == pytest.approx(HISTORY.lamb.mean())


def test_an_alternative_is_what_forcing_that_policy_gives(model):
    options = {"parameters": {"capacity": 75}}
    why = model.prescribe(CONTEXT, policy="saa", explain=True, **options).explanation
    forced = model.prescribe(CONTEXT, policy="pp_knn", **options)
    assert [(a.policy, a.decision, a.expected_cost) for a in why.alternatives] == [
        ("pp_knn", forced.decision, forced.expected_cost)
    ]


# Whole capacities land on kinks, where only the slope towards more room is right.
@pytest.mark.parametrize("capacity", [0, 7.3, *range(50, 62), 70.5])
def test_a_shadow_price_is_the_slope_of_the_expected_cost(model, capacity):
    before, after = (
        model.prescribe(CONTEXT, policy="saa", parameters={"capacity": value}).expected_cost
        for value in (capacity, capacity + 0.01)
    )
    assert prices(model, parameters={"capacity": capacity}) == {
        "capacity": pytest.approx((before - after) / 0.01, rel=1e-4)
    }


def test_limits_with_room_are_not_listed(model):
    assert prices(model, parameters={"capacity": 500}) == {}


def test_bounds_are_priced_per_unit():
    # Below every demand a steak earns its margin; above every demand a lamb loses its cost.
    assert prices(kitchen([STEAK | {"max": 5}, LAMB | {"min": 80}])) == {
        "steak.max": pytest.approx(14 - 6),
        "lamb.min": pytest.approx(4),
    }


def test_a_risk_averse_price_is_the_slope_of_the_risk_adjusted_cost():
    averse = kitchen(capacity=70.3, risk={"cvar": 0.8, "weight": 0.5})

    def objective(capacity):
        answer = averse.prescribe(CONTEXT, policy="saa", parameters={"capacity": capacity})
        order = np.array(list(answer.decision.values()))
        sold = np.minimum(HISTORY[["steak", "lamb"]].to_numpy(), order)
        costs = np.sort(order @ [6, 4] - sold @ [14, 12])
        return (costs.mean() + costs[-12:].mean()) / 2

    slope = (objective(50.3) - objective(50.31)) / 0.01
    assert prices(averse, parameters={"capacity": 50.3}) == {
        "capacity": pytest.approx(slope, rel=1e-4)
    }


def test_a_limit_binds_whole_orders_when_no_further_unit_fits():
    whole = kitchen(capacity=40.5, integer=True)
    assert prices(whole) == {"capacity": None}
    assert prices(whole, parameters={"capacity": 500}) == {}


def test_floors_and_equalities_of_a_linear_problem_are_priced():
    problem = {
        "kind": "linear",
        "outcomes": {"steak": {}},
        "decisions": {"local": {}, "imported": {}},
        "recourse": {"short": {}},
        "minimize": "5*local + 3*imported + short",
        "constraints": {
            "contract": "local + imported == 100",
            "pledge": "local >= 30",
            "demand": "local + imported + short >= steak",
        },
    }
    linear = train(HISTORY, problem, covariates=list(CONTEXT), method=METHOD, workers=1)
    # A larger contract is filled with imports; a smaller pledge swaps local for imported.
    assert prices(linear) == {"contract": pytest.approx(-3), "pledge": pytest.approx(5 - 3)}
