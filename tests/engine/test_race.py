from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from pts_engine import MetaPolicy, Scenarios, train
from pts_engine.policies.thinning import thin_scenarios
from pts_engine.training import race
from tests.engine.solving.cases import linear

# Outcomes are in the cost alone, so a solve is quick, but each one takes HiGHS.
BET = linear("d*x", [], {"x": {"max": 1}})
METHOD = {"policies": ["saa", "knn", "linear"], "repeats": 1}


def days(count=150):
    random = np.random.default_rng(0)
    signal = random.normal(size=count)
    return pd.DataFrame({"signal": signal, "d": signal + random.normal(0, 0.3, count)})


@dataclass(frozen=True)
class Line:
    slope: float

    def fit(self, history):
        return self

    def scenarios(self, features):
        return Scenarios.certain(self.slope * features[:, :1])


@pytest.fixture
def little_work(monkeypatch):
    monkeypatch.setattr(race, "TABLE_WORK", 0.2)


def test_an_affordable_table_is_whole():
    report = train(days(40), BET, method=METHOD).report
    assert (report.rows, report.sampling, report.warnings) == (40, None, [])
    assert report.perfect_information_cost == pytest.approx(days(40).d.clip(upper=0).mean())


def test_a_loser_drops_out_and_the_report_says_what_was_sampled(little_work):
    shares = []
    model = train(
        days(), BET, method=METHOD, extra_policies={"contrary": Line(-1)}, progress=shares.append
    )
    report = model.report
    assert 20 <= report.sampling.dropped["contrary"] < report.rows == report.sampling.rows < 150
    assert f"{report.rows} of the 150 held-out rows" in report.warnings[0]
    assert "contrary" in report.warnings[0]
    assert {*model.policies} == {*report.sampling.dropped, *(each.name for each in report.policies)}
    assert sum(each.selected for each in report.policies) == pytest.approx(1)
    assert report.saving.low > 0
    assert not any("contrary" in each.votes for each in model.prescribe_many(days()))
    assert (shares, shares[-1]) == (sorted(shares), 1)


def test_a_race_gives_one_model_on_any_number_of_workers(little_work):
    one, two = (train(days(), BET, method=METHOD, workers=count).to_bytes() for count in (1, 2))
    assert one == two
    assert MetaPolicy.from_bytes(one).report.sampling.held_out_rows == 150


def test_only_the_best_forecasters_enter_a_dear_race(little_work):
    lines = {f"line_{slope}": Line(slope) for slope in (-1, 1, 3, 0.9, 1.1)}
    report = train(days(), BET, method={"policies": ["saa"]}, extra_policies=lines).report
    assert report.sampling.dropped == {"line_-1": 0, "line_3": 0}


@pytest.mark.parametrize("preset", ["auto", "paper"])
@pytest.mark.parametrize("forward", [False, True])
def test_a_spent_time_budget_still_gives_a_model(preset, forward):
    table = days().assign(time=range(150), fee=np.arange(150) % 2)
    problem = BET | {"minimize": "d*x + fee", "parameters": {"fee": {"column": "fee"}}}
    method = {"preset": preset, "time_budget": 1e-6}
    model = train(table, problem, time_column="time" if forward else None, method=method)
    assert model.policies[0] == "saa"
    assert model.report.rows == 5
    assert any("time_budget left no time to fit" in each for each in model.report.warnings)
    assert len(model.prescribe_many(table[:3])) == 3


def test_so_it_does_for_series():
    table = days().assign(week=np.arange(150) // 2, shop=["a", "b"] * 75)
    method = {"time_budget": 1e-6}
    model = train(table, BET, series={"keys": ["shop"]}, time_column="week", method=method)
    assert {"saa", "seasonal_mean"} < {*model.policies}
    assert "blend" not in model.policies


def test_an_ample_time_budget_leaves_nothing_out():
    plain, timed = (train(days(40), BET, method=METHOD | {"time_budget": s}) for s in (None, 1e6))
    assert timed.report == plain.report


def test_thinned_scenarios_keep_each_contexts_distribution():
    values = np.array([[1.0, 2, 3, 4, 5, 6], [10, 10, 10, 10, 40, 99]])[:, :, None]
    weights = np.array([[1 / 6] * 6, [0.2] * 5 + [0]])[:, :, None]
    thinned = thin_scenarios(Scenarios(values, weights), 2)
    assert thinned.values[:, :, 0].tolist() == [[2, 5], [10, 40]]
    assert thinned.mean().ravel() == pytest.approx([3.5, 16])
