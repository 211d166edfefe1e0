"""A throwaway PostgreSQL server on loopback, which may be killed."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

import psutil


def programs() -> Path | None:
    """The folder of PostgreSQL's server programs, which Debian keeps off the PATH."""
    on_path = shutil.which("initdb")
    found = (
        [Path(on_path).resolve()] if on_path else Path("/usr/lib/postgresql").glob("*/bin/initdb")
    )
    return max((each.parent for each in found), default=None)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class Cluster:
    def __init__(self) -> None:
        if (folder := programs()) is None:
            raise SystemExit("This needs PostgreSQL's server programs: initdb and postgres.")
        self._programs, self._port = folder, str(free_port())
        self._user = "postgres" if os.geteuid() == 0 else None  # The server refuses to run as root.
        self.url = f"postgresql://pts@127.0.0.1:{self._port}/postgres"

    def __enter__(self) -> Self:
        self._data = tempfile.mkdtemp(prefix="pts-postgres-")
        if self._user:
            shutil.chown(self._data, self._user)
        if self._run("initdb", "-D", ".", "-U", "pts", "-A", "trust", "-E", "UTF8", "-N").wait():
            raise SystemExit("initdb failed.")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.send_signal(signal.SIGINT)  # A fast shutdown.
        self._server.wait()
        shutil.rmtree(self._data)

    def start(self) -> None:
        self._server = self._run("postgres", "-D.", "-h127.0.0.1", "-p", self._port, "-k", "")
        while self._run("pg_isready", "-h127.0.0.1", "-p", self._port, "-Upts").wait():
            if self._server.poll() is not None:
                raise SystemExit("PostgreSQL did not start.")
            time.sleep(0.1)

    def kill(self) -> None:
        """SIGKILL to the server and all its backends."""
        server = psutil.Process(self._server.pid)
        server.suspend()  # So that it starts no backend after they are listed.
        backends = server.children()
        for process in (*backends, server):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._server.wait()
        psutil.wait_procs(backends, timeout=1)

    def _run(self, program: str, *arguments: str) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [self._programs / program, *arguments],
            cwd=self._data,
            user=self._user,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
