import io
import socket
from contextlib import closing

import pandas as pd

from tests.support.registry import register, wire
from tests.support.server import run_pts


def test_generate_train_prescribe_and_list(tmp_path):
    data, problem = tmp_path / "history.csv", tmp_path / "problem.json"
    generated = run_pts(tmp_path, "generate", "newsvendor", "--rows", 80, "--problem", problem)
    data.write_text(generated.stdout)
    outcomes = list(pd.read_csv(data).columns[-4:])
    assert outcomes == ["demand_0", "demand_1", "demand_2", "demand_3"]

    trained = run_pts(
        tmp_path, "train", data, "--name", "shop", "--problem", problem, "--preset", "paper"
    )
    assert "Registered shop version 1, champion." in trained.stdout, trained.stderr
    assert "100%" in trained.stderr

    prescribed = run_pts(
        tmp_path, "prescribe", "shop", data, "--parameter", "capacity=200", "--keep", "month"
    )
    decisions = pd.read_csv(io.StringIO(prescribed.stdout))
    assert decisions.iloc[:, 0].tolist() == pd.read_csv(data).month.tolist()
    # Each order is rounded down to a hundredth, which frees at most 0.2 of the capacity.
    assert (decisions[outcomes] @ [3, 15, 1.5, 0.5]).between(199.8, 200 + 1e-9).all()
    assert decisions.expected_cost.round(2).equals(decisions.expected_cost)

    assert "champion=1" in run_pts(tmp_path, "models").stdout
    unknown = run_pts(tmp_path, "prescribe", "shpo", data)
    assert (unknown.returncode, unknown.stdout) == (1, "")
    assert unknown.stderr == "Error: There is no model 'shpo'. Did you mean 'shop'?\n"


def test_promote_and_roll_back(tmp_path):
    with closing(wire(tmp_path)) as services:
        register(services), register(services, promote=False)
        assert "now version 2" in run_pts(tmp_path, "promote", "kitchen", 2).stdout
        assert "back at version 1" in run_pts(tmp_path, "rollback", "kitchen").stdout
        refused = run_pts(tmp_path, "promote", "kitchen", 2, "--alias", "2nd")
        assert "--alias: use up to 64" in refused.stderr
        assert services.models.model("kitchen").aliases == {"champion": 1}
        moves = services.models.history("kitchen", "champion", 2, 0).items
        assert [(move.to_version, move.by) for move in moves] == [
            (1, "command line"),
            (2, "command line"),
        ]


def test_a_port_in_use_is_one_line_before_any_work(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = run_pts(tmp_path, "serve", "--demo", "--port", taken.getsockname()[1])
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "is in use" in refused.stderr
