"""A service whose PostgreSQL server is killed in the middle of a job, and comes back."""

import pytest

from benchmarks.postgres_cluster import Cluster, programs
from pts_service.api import examples
from tests.support.registry import QUICK
from tests.support.server import assert_problem, eventually, serve, trainer_of

pytestmark = [
    pytest.mark.postgres,
    pytest.mark.slow,
    pytest.mark.skipif(not programs(), reason="PostgreSQL's server programs are not installed"),
]


def test_decisions_and_jobs_outlast_the_database(tmp_path):
    log = tmp_path / "log"
    with Cluster() as database:
        url = database.url.replace("pts@", "pts:hunter2@")
        with serve(tmp_path, log=log, database_url=url, log_level="debug") as service:
            trainer = trainer_of(service)
            service.train(QUICK)
            trainer.suspend()
            job = service.submit(QUICK)
            eventually(lambda: service.get(f"/jobs/{job}").json()["attempts"])

            database.kill()
            trainer.resume()
            eventually(lambda: 'jobs.worker", "message": "The database' in log.read_text())
            assert service.post("/prescribe", json=examples.PRESCRIBE).json()["version"] == 1
            for refused in (service.get("/models"), service.post("/train", json=QUICK)):
                assert_problem(refused, 503, "database is unavailable")
                assert "retry-after" in refused.headers

            database.start()
            assert service.finished(job)["attempts"] == 1
            assert service.get("/models/kitchen").json()["versions"] == [1, 2]
            assert service.post("/prescribe", json=examples.PRESCRIBE).json()["version"] == 2
    assert "hunter2" not in log.read_text()
