"""Real servers for the benchmarks, and a client that adds little time of its own."""

import http.client
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import orjson
import pandas as pd
import psutil

from benchmarks.postgres_cluster import free_port

JSON = {"Content-Type": "application/json"}


class Client:
    def __init__(self, port: int, process: int) -> None:
        self.port, self.process = port, process
        self._connection = http.client.HTTPConnection("127.0.0.1", port)

    def send(self, path: str, body: bytes | None = None) -> bytes:
        self._connection.request("POST" if body else "GET", path, body, JSON)
        response = self._connection.getresponse()
        content = response.read()
        if response.status >= 400:
            raise RuntimeError(f"{path}: {content.decode()}")
        return content

    def reconnect(self) -> None:
        """The server drops a connection that was idle for long."""
        self._connection.close()

    def seconds(self, path: str, body: bytes) -> float:
        started = time.perf_counter()
        self.send(path, body)
        return time.perf_counter() - started

    def submit(self, name: str, table: pd.DataFrame, problem: Any, **method: Any) -> str:
        rows = table.to_dict("records")
        order = {"name": name, "problem": problem, "data": {"rows": rows}, "method": method}
        return str(orjson.loads(self.send("/train", orjson.dumps(order)))["id"])

    def running(self, job_id: str) -> bool:
        job = orjson.loads(self.send(f"/jobs/{job_id}"))
        if job["error"]:
            raise RuntimeError(job["error"])
        return bool(job["status"] != "succeeded")

    def train(self, name: str, table: pd.DataFrame, problem: Any, **method: Any) -> float:
        """Seconds from sending the rows to being told that the version is served."""
        started = time.perf_counter()
        job_id = self.submit(name, table, problem, **method)
        while self.running(job_id):
            time.sleep(0.05)
        return time.perf_counter() - started

    def megabytes(self) -> float:
        return float(psutil.Process(self.process).memory_info().rss / 2**20)

    def await_start(self) -> None:
        for _ in range(3000):
            try:
                self._connection.connect()
            except ConnectionError:
                time.sleep(0.1)
            else:
                return
        raise RuntimeError("The server did not start.")


@contextmanager
def running(*arguments: str, home: str = "", **settings: str) -> Iterator[Client]:
    """`python -m ARGUMENTS --port N`: by default `pts serve`, with an empty registry."""
    port = free_port()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PTS_")}
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, "-m", *(arguments or ("pts_service", "serve")), "--port", str(port)],
            env=environment | {"PTS_HOME": home or scratch, **settings},
            stderr=log,
        )
        try:
            client = Client(port, process.pid)
            client.await_start()
            yield client
        finally:
            process.terminate()
            process.wait()
