"""How `pts serve` starts, and how it ends."""

import json
import socket
from contextlib import closing

import httpx
import psutil
import pytest

from pts_service.api import examples
from pts_service.curl import curl_line
from tests.support.registry import enqueue, register, wire
from tests.support.server import eventually, free_port, has_ended, run_pts, serve, trainer_of


def descendants(service):
    return psutil.Process(service.process.pid).children(recursive=True)


def test_a_dead_worker_is_replaced_and_sigterm_drains_and_leaves_no_process(tmp_path):
    with closing(wire(tmp_path)) as services:
        register(services)
    with serve(tmp_path) as service:
        first = trainer_of(service)
        first.parent().kill()
        eventually(lambda: has_ended(first), 30)
        assert trainer_of(service) != first
        assert service.post("/datasets", content=b"a,b\n1,2\n").status_code == 201
        family, body = descendants(service), json.dumps(examples.PRESCRIBE).encode()

        def refuses_connections():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", service.base_url.port))

        with socket.create_connection(("127.0.0.1", service.base_url.port)) as client:
            client.sendall(
                b"POST /prescribe HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
                b"Expect: 100-continue\r\nContent-Length: %d\r\n\r\n" % len(body)
            )
            assert client.recv(1000).startswith(b"HTTP/1.1 100")
            service.process.terminate()
            eventually(refuses_connections, 30)
            client.sendall(body)
            assert client.recv(1000).startswith(b"HTTP/1.1 200")
        assert service.process.wait(60) == 0
        eventually(lambda: all(map(has_ended, family)), 10)


@pytest.mark.slow
def test_a_hard_kill_leaves_no_process_and_loses_no_job(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # For what the killed process cannot remove.
    with closing(wire(tmp_path)) as services:
        with serve(tmp_path, "--workers", "2", job_lease_seconds=1) as service:
            (trainer := trainer_of(service)).suspend()
            job = enqueue(services)
            eventually(lambda: services.jobs.get(job).attempts)
            family = descendants(service)
            service.process.kill()
            eventually(lambda: sum(not has_ended(each) for each in family) <= 2, 60)
            trainer.resume()
            eventually(lambda: all(map(has_ended, family)), 60)
            with pytest.raises(httpx.TransportError):
                service.get("/health/live")
        with serve(tmp_path) as service:
            done = service.finished(job)
        assert (done["status"], done["attempts"]) == ("succeeded", 2)
        assert services.models.model("kitchen").versions == [1]


def test_the_default_is_to_listen_on_loopback(service):
    sockets = psutil.Process(service.process.pid).net_connections()
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_listening_widely_without_keys_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:  # So even a broken guard cannot bind.
        run = run_pts(tmp_path, "serve", "--host", "0.0.0.0", "--port", taken.getsockname()[1])
    assert run.returncode == 1
    assert "PTS_API_KEYS" in run.stderr
    assert "--allow-anonymous" in run.stderr


def test_a_bad_setting_is_one_line_that_names_it_and_holds_no_password(tmp_path):
    unreachable = f"postgresql://pts:hunter2@127.0.0.1:{free_port()}/pts"
    for settings, words in [
        ({"job_attempts": "many"}, "PTS_JOB_ATTEMPTS"),
        ({"database_url": unreachable}, "database is unavailable"),
    ]:
        (line,) = run_pts(tmp_path, "worker", log_level="debug", **settings).stderr.splitlines()
        assert words in line
        assert "hunter2" not in line


def test_a_curl_line_has_a_place_for_a_key_only_if_one_is_needed():
    assert "Bearer $PTS_KEY" in curl_line("http://localhost:8000", {}, needs_key=True)
    assert "Bearer" not in curl_line("http://localhost:8000", {}, needs_key=False)
