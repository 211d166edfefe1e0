"""SIGTERM ends the service on time, whatever its requests wait for."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from tests.support.registry import register, wire
from tests.support.server import assert_problem, eventually, has_ended, serve, spawned

pytestmark = pytest.mark.slow


def test_an_upload_that_is_being_read_gets_503(tmp_path):
    with serve(tmp_path, "--no-worker", drain_seconds=1) as service, ThreadPoolExecutor() as client:
        upload = client.submit(service.post, "/datasets", content=b"a,b\n1,2\n")
        (reader,) = eventually(lambda: spawned(service.process.pid))
        reader.suspend()
        service.process.terminate()
        assert_problem(upload.result(), 503, "shut down")
        assert "retry-after" in upload.result().headers
        assert service.process.wait(60) == 0
        eventually(lambda: has_ended(reader), 10)


@pytest.mark.parametrize("workers", ["1", "2"])
def test_neither_a_stuck_thread_nor_a_stalled_client_keeps_the_process(tmp_path, workers):
    with closing(wire(tmp_path)) as services:
        register(services), register(services, promote=False, artifact=b"second")
        artifact = tmp_path / "files" / services.models.version("kitchen", 2).artifact
    artifact.unlink()
    os.mkfifo(artifact)  # Reading it never ends, as on a network drive that has hung.
    with (
        serve(tmp_path, "--no-worker", "--workers", workers, drain_seconds=1) as service,
        socket.create_connection(("127.0.0.1", service.base_url.port)) as stalled,
        ThreadPoolExecutor() as client,
    ):
        stalled.sendall(
            b"POST /datasets HTTP/1.1\r\nHost: localhost\r\n"
            b"Expect: 100-continue\r\nContent-Length: 1000\r\n\r\n"
        )
        assert stalled.recv(1000).startswith(b"HTTP/1.1 100")
        stuck = client.submit(service.get, "/models/kitchen/versions/2/trees")
        with artifact.open("wb"):  # This returns once the service has begun to read.
            family = psutil.Process(service.process.pid).children(recursive=True)
            service.process.terminate()
            assert_problem(stuck.result(), 503, "shut down")
            assert stalled.recv(1000).startswith(b"HTTP/1.1 503")
            assert service.process.wait(60) == 0
            eventually(lambda: all(map(has_ended, family)), 10)
