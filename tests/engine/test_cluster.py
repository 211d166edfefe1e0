import os
import signal

import dask
import pytest
from distributed import LocalCluster

from pts_engine import InputError, PrescribeError, example_problem, generate, train
from pts_engine.support import parallel
from pts_engine.support.parallel import Runner, cluster
from tests.support.server import free_port, run_pts

TABLE, PROBLEM = generate("shipment", 120), example_problem("shipment")
METHOD = {"policies": ["saa", "ppt_rf", "pp_rf", "ppt_nn", "smooth_mixture"], "folds": 3}


@pytest.fixture(scope="module")
def scheduler():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as running:
        yield running


@pytest.fixture(scope="module")
def local_model():
    return train(TABLE, PROBLEM, method=METHOD).to_bytes()


def tasks_done(scheduler):
    with scheduler.get_client() as client:
        return list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_cluster_gives_the_same_model_in_pieces_finer_than_a_fold(scheduler, local_model):
    with cluster(scheduler.scheduler_address):
        assert train(TABLE, PROBLEM, method=METHOD).to_bytes() == local_model
    assert min(tasks_done(scheduler)) > METHOD["folds"]


@pytest.mark.slow
def test_the_setting_sends_training_to_the_cluster(scheduler, tmp_path):
    data, problem = tmp_path / "data.csv", tmp_path / "problem.json"
    TABLE.to_csv(data, index=False)
    problem.write_text(PROBLEM.model_dump_json())
    before = sum(tasks_done(scheduler))
    arguments = ["train", data, "--name", "spread", "--problem", problem, "--policies", "saa,pp_rf"]
    done = run_pts(tmp_path, *arguments, dask_address=scheduler.scheduler_address)
    assert done.returncode == 0, done.stderr
    assert sum(tasks_done(scheduler)) > before + 10


def test_a_worker_killed_midway_changes_nothing(scheduler, local_model):
    victims = [scheduler.workers[0].pid]

    def kill_one(share):
        if share > 0.2 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    with cluster(scheduler.scheduler_address):
        assert train(TABLE, PROBLEM, method=METHOD, progress=kill_one).to_bytes() == local_model
    assert not victims


def test_an_absent_scheduler_is_named():
    with (
        pytest.raises(PrescribeError, match="No Dask scheduler answers"),
        cluster(f"tcp://127.0.0.1:{free_port()}", patience=0.2),
    ):
        pass


def small_cluster(**settings):
    return LocalCluster(threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **settings)


def test_a_stream_keeps_its_order_and_only_a_few_calls_under_way(scheduler):
    made = []
    scheduler.wait_for_workers(2)
    with cluster(scheduler.scheduler_address):
        results = Runner().stream(((pow, made.append(at) or at, 2) for at in range(20)), 20)
        assert (next(results), len(made)) == (0, 4)
        assert list(results) == [at**2 for at in range(1, 20)]


@pytest.mark.parametrize("error", [InputError("Row 3 is wrong"), TimeoutError("slow disk")])
def test_the_error_of_a_task_comes_as_it_is(scheduler, error):
    def fail():
        raise error

    with cluster(scheduler.scheduler_address), pytest.raises(type(error), match=str(error)):
        Runner()([(fail,)])


def test_a_task_that_keeps_killing_its_worker_is_an_error():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        small_cluster(n_workers=1) as running,
        cluster(running.scheduler_address),
        pytest.raises(PrescribeError, match=r"killed each Dask worker.*memory"),
    ):
        Runner()([(os._exit, 1)])


def test_a_cluster_without_workers_is_an_error(monkeypatch):
    monkeypatch.setattr(parallel, "WORKER_PATIENCE", 0.1)
    monkeypatch.setattr(parallel, "POLL", 0.05)
    with (
        small_cluster(n_workers=0) as running,
        cluster(running.scheduler_address),
        pytest.raises(PrescribeError, match="has had no worker"),
    ):
        Runner()([(abs, 1)])


def test_a_scheduler_that_stops_midway_is_named():
    running = small_cluster(n_workers=1, processes=False, protocol="tcp://")
    with cluster(running.scheduler_address, patience=1):
        results = Runner().stream(((abs, at) for at in range(9)), 9)
        assert next(results) == 0
        running.close()
        with pytest.raises(PrescribeError, match="The Dask scheduler stopped"):
            list(results)
