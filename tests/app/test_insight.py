import pandas as pd
import pytest

from pts_service.api.examples import TRAIN
from tests.support.server import run_pts

ORDER = TRAIN | {"name": "insight", "promote": False}
LATER = [row | {"date": row["date"].replace("2015", "2016")} for row in TRAIN["data"]["rows"]]
CONTEXT = {"date": "2015-03-14", "rain": 0}
VERSIONS = "/models/insight/versions"


@pytest.fixture(scope="module")
def trained(service):
    """Versions 1 and 2 share a problem; version 3 has another capacity."""
    for policies, capacity in [(["saa"], 90), (["saa", "pp_knn"], 90), (["saa"], 50)]:
        problem = TRAIN["problem"] | {"capacity": capacity}
        method = {"preset": "paper", "policies": policies}
        service.train(ORDER | {"problem": problem, "method": method})
    return service


def test_a_batch_is_explained_as_its_rows_are_alone_up_to_a_bound(trained):
    question = {"model": "insight", "version": 2, "parameters": {"capacity": 10}, "explain": True}
    alone = trained.post("/prescribe", json=question | {"covariates": CONTEXT}).json()
    assert alone["explanation"]["binding_constraints"] == [{"name": "capacity", "shadow_price": 8}]

    batch = trained.post("/prescribe/batch", json=question | {"covariates": [CONTEXT] * 2}).json()
    assert [each["explanation"] for each in batch["prescriptions"]] == [alone["explanation"]] * 2
    refused = trained.post("/prescribe/batch", json=question | {"covariates": [CONTEXT] * 101})
    assert refused.status_code == 422
    assert "at most 100" in refused.json()["detail"]


def test_the_trees_of_a_lone_policy(trained):
    trees = trained.get(f"{VERSIONS}/champion/trees").json()
    assert trees["trees"] == [{"count": 50, "root": {"policy": "saa", "share": 1}}]
    assert trained.get(f"{VERSIONS}/9/trees").status_code == 404


def test_the_route_and_the_command_give_one_backtest(trained, tmp_path):
    body = {"data": {"rows": LATER}, "against": "champion"}
    answer = trained.post(f"{VERSIONS}/2/evaluate", json=body).json()
    assert (answer["version"], answer["against"], answer["report"]["rows"]) == (2, 1, 12)
    assert answer["report"].keys() == trained.get(f"{VERSIONS}/2").json()["report"].keys()
    # The champion is SAA alone, so the two savings are one figure.
    assert answer["comparison"]["saving"] == pytest.approx(answer["report"]["saving"])

    pd.DataFrame(LATER).to_csv(file := tmp_path / "later.csv", index=False)
    printed = run_pts(trained.home, "evaluate", "insight", file, "--version", 2, "--against", 1)
    assert answer["report"]["summary"] in printed.stdout, printed.stderr
    assert f"Against version 1: {answer['comparison']['summary']}" in printed.stdout


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ({"data": {"rows": LATER}, "against": 3}, 422, "differ in 'capacity'"),
        ({"data": {"rows": LATER}, "against": 9}, 404, "no version 9"),
        ({"data": {"rows": [CONTEXT] * 3}}, 422, "no column 'steak'"),
        ({"data": {"dataset": "absent"}}, 404, "no dataset"),
    ],
)
def test_a_backtest_that_cannot_be_made_names_the_cause(trained, body, status, cause):
    refused = trained.post(f"{VERSIONS}/2/evaluate", json=body)
    assert (refused.status_code, cause in refused.json()["detail"]) == (status, True), refused.text
