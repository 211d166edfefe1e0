"""Real `pts` processes for tests."""

import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext, suppress

import httpx
import psutil

PTS = [sys.executable, "-m", "pts_service"]
PATIENCE = 600
"""In seconds. It only guards against hangs, and must outlast compiling on a slow machine."""


def environment(home, **settings):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("PTS_")}
    settings = {"max_wait_seconds": PATIENCE} | settings
    named = {f"PTS_{name.upper()}": str(value) for name, value in settings.items()}
    return clean | named | {"PTS_HOME": str(home)}


def run_pts(home, *arguments, **settings):
    command = [*PTS, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(home, **settings), capture_output=True, text=True
    )


def free_port():
    """From this test process's own range, below the ports that the system hands out, since a
    server binds it only seconds later."""
    own = 20_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 12)
    while True:
        port = own + secrets.randbelow(1000)
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port


def eventually(condition, seconds=PATIENCE):
    """The first truthy value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return value


class Service(httpx.Client):
    """A client of a running `pts serve`."""

    def __init__(self, port, process, home, log=None):
        super().__init__(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE, trust_env=False)
        self.process, self.home, self.log = process, home, log

    def answers(self):
        assert self.process.poll() is None, "the server ended"
        try:
            return self.get("/health/ready").is_success
        except httpx.TransportError:
            return False

    def submit(self, body):
        response = self.post("/train", json=body)
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def finished(self, job_id):
        def ended():
            job = self.get(f"/jobs/{job_id}").raise_for_status().json()
            return job["status"] not in ("queued", "running") and job

        return eventually(ended)

    def train(self, body):
        job = self.finished(self.submit(body))
        assert job["status"] == "succeeded", job["error"]
        return job


def spawned(pid):
    """The children that do a process's work, which leaves out multiprocessing's bookkeeper."""
    found, parent = [], psutil.Process(pid)
    for child in parent.children():
        with suppress(psutil.NoSuchProcess):
            # Until it has started, a child shows its parent's command.
            if (
                "--multiprocessing-fork" in (command := child.cmdline())
                and command != parent.cmdline()
            ):
                found.append(child)
    return found


def trainer_of(service):
    """Ask before sending a table: until then, only the worker has a child."""
    (trainer,) = eventually(
        lambda: [child for each in spawned(service.process.pid) for child in spawned(each.pid)]
    )
    return trainer


def be_killed(*_, **__):
    """Work that ends as the kernel ends it when memory runs out."""
    os.kill(os.getpid(), signal.SIGKILL)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
    except psutil.NoSuchProcess:
        return True


@contextmanager
def running(home, *arguments, log=None, **settings):
    """A `pts` process. `log` is a file for its standard error."""
    command = [*PTS, *map(str, arguments)]
    with log.open("ab") if log else nullcontext() as stderr:
        process = subprocess.Popen(command, env=environment(home, **settings), stderr=stderr)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()


@contextmanager
def serve(home, *flags, log=None, **settings):
    port = free_port()
    with (
        running(home, "serve", "--port", port, *flags, log=log, **settings) as process,
        Service(port, process, home, log) as service,
    ):
        eventually(service.answers)
        yield service


def assert_problem(response, status, *words):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    for word in words:
        assert word in response.json()["detail"]
