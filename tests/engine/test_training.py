import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from pts_engine import ArtifactError, InputError, MetaPolicy, example_problem, generate, train

PAPER = {"preset": "paper"}
ONE_ITEM = {"kind": "newsvendor", "items": [{"outcome": "demand", "price": 10, "cost": 4}]}


@pytest.fixture(scope="module")
def history():
    return generate("newsvendor", 200)


@pytest.fixture(scope="module")
def model(history):
    return train(history, example_problem("newsvendor"), method=PAPER)


def test_the_paper_preset_has_six_policies_and_fifty_trees(model, history):
    assert model.policies == ("saa", "ppt_knn", "pp_knn", "ppt_rf", "pp_rf", "ppt_nn")
    for answer in model.prescribe_many(history):
        assert sum(answer.votes.values()) == 50
        assert answer.votes[answer.policy] == max(answer.votes.values())


@pytest.mark.parametrize("preset", ["paper", "auto"])
@pytest.mark.parametrize("name", ["newsvendor", "shipment"])
def test_one_seed_gives_one_model_whatever_the_workers(name, preset):
    def artifact(workers, seed=3):
        method = {"preset": preset, "seed": seed}
        return train(
            generate(name, 60), example_problem(name), method=method, workers=workers
        ).to_bytes()

    assert artifact(1) == artifact(3) != artifact(3, seed=4)


def test_the_cost_table_is_held_out():
    """A single neighbour that had seen the row would order exactly its demand."""
    random = np.random.default_rng(0)
    table = pd.DataFrame({"x": random.normal(size=200), "demand": random.uniform(0, 100, 200)})
    method = PAPER | {"policies": ["pp_knn"], "neighbours": 1}
    assert train(table, ONE_ITEM, method=method).report.policies[0].gap_closed < 0


def test_policies_are_refitted_on_all_rows():
    table = pd.DataFrame({"x": np.arange(20.0), "demand": np.arange(20.0) + 5})
    model = train(table, ONE_ITEM, method=PAPER | {"policies": ["pp_knn"], "neighbours": 1})
    assert [a.decision["demand"] for a in model.prescribe_many(table)] == table.demand.tolist()


def test_the_vote_sends_each_region_to_its_better_policy():
    random = np.random.default_rng(0)
    x = random.uniform(0, 1, 1500)
    demand = np.where(x < 0.5, 200 * x, random.uniform(0, 100, 1500))
    method = PAPER | {"policies": ["saa", "pp_knn"], "neighbours": 1}
    model = train(pd.DataFrame({"x": x, "demand": demand}), ONE_ITEM, method=method)
    assert [model.prescribe({"x": x}).policy for x in (0.05, 0.8)] == ["pp_knn", "saa"]
    assert "selection helped" in model.report.summary


def test_covariates_of_every_type_are_matched_by_name_and_may_be_missing():
    rows = [
        {
            "date": None if day % 11 == 0 else f"2024-{1 + day // 28:02}-{1 + day % 28:02}",
            "shop": None if day % 13 == 0 else "ab"[day % 2],
            "promoted": None if day % 17 == 0 else day % 3 == 0,
            "rain": None if day % 7 == 0 else day % 5,
            "demand": 10 + 50 * (day % 2),
        }
        for day in range(120)
    ]
    model = train(rows, ONE_ITEM, method=PAPER | {"policies": ["pp_rf"]})
    for shop, demand in [("a", 10), ("b", 60)]:
        context = {"rain": None, "promoted": True, "shop": shop, "date": "2024-03-05"}
        assert model.prescribe(context).decision == {"demand": demand}
    assert 10 <= model.prescribe(dict.fromkeys(context)).decision["demand"] <= 60


def test_progress_rises_to_one(history):
    seen = []
    train(history, example_problem("newsvendor"), method=PAPER, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[0] < 0.2
    assert seen[-1] == pytest.approx(1)


def test_a_negative_demand_is_named_by_its_row():
    with pytest.raises(InputError, match="Row 4, column 'demand' is -2"):
        train(pd.DataFrame({"demand": [1, 2, 3, -2] * 5}), ONE_ITEM)


def test_arguments_of_the_wrong_form_are_named(model, history):
    with pytest.raises(InputError, match="not a Series"):
        model.prescribe(history.iloc[0])
    with pytest.raises(InputError, match=r"must be a list, such as \['month'\]"):
        train(history, example_problem("newsvendor"), covariates="month")


def test_a_saved_model_gives_the_same_decisions(model, history, tmp_path):
    model.save(tmp_path / "model.pts")
    loaded = MetaPolicy.load(tmp_path / "model.pts")
    for policy in (None, *model.policies):
        assert loaded.prescribe_many(history, policy=policy) == model.prescribe_many(
            history, policy=policy
        )
    assert loaded.report == model.report


def test_an_artifact_is_json_and_plain_arrays(model):
    archive = zipfile.ZipFile(io.BytesIO(model.to_bytes()))
    manifest, *arrays = archive.namelist()
    assert json.loads(archive.read(manifest))["format_version"] == 3
    assert {np.load(archive.open(name)).dtype.kind for name in arrays} == {"b", "i", "f"}


def test_a_damaged_or_newer_artifact_is_refused(model):
    with pytest.raises(ArtifactError, match="damaged"):
        MetaPolicy.from_bytes(model.to_bytes()[:-100])
    with zipfile.ZipFile(newer := io.BytesIO(), "w") as archive:
        archive.writestr("manifest.json", '{"format_version": 99}')
    with pytest.raises(ArtifactError, match="format 99"):
        MetaPolicy.from_bytes(newer.getvalue())
