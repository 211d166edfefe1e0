"""Kills parts of a running service and checks what is lost: `python -m benchmarks.fault_drill`.

Two replicas and two workers share a PostgreSQL cluster of the drill's own. While clients prescribe,
train, record, send actuals, upload and approve plans without pause, promotions alternate with
SIGKILLs.
The exit code is 1 if a promise broke.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

import httpx

from benchmarks.planning_drill import Planner
from benchmarks.postgres_cluster import Cluster, free_port
from pts_engine import example_problem, generate

Value = TypeVar("Value")

KILLS = ["worker"] * 40 + ["replica"] * 120 + ["database"] * 40
OUTAGE_SECONDS = [20, 5, 5] + [1] * 37  # One outlasts a lease.
MODEL = "drill"
PROBLEM = example_problem("newsvendor").model_dump(mode="json")
STORAGE = {item["outcome"]: item["storage"] for item in PROBLEM["items"]}


def wait_for(condition: Callable[[], Value | None], seconds: float = 300) -> Value:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.HTTPError):
            if value := condition():
                return value
        time.sleep(0.05)
    raise SystemExit(f"The service did not recover within {seconds} s.")


class Part:
    """A `pts` process that can be killed and started again."""

    def __init__(self, log: Path, settings: dict[str, str], *arguments: str) -> None:
        self._log, self._command = log, [sys.executable, "-m", "pts_service", *arguments]
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith("PTS_")}
        self._environment |= settings
        self.start()

    def start(self) -> None:
        self._started = time.time()
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(self._command, env=self._environment, stderr=log)

    @property
    def pid(self) -> int:
        return self._process.pid

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self._process.terminate()
        self._process.wait()

    def job_events(self) -> list[dict[str, Any]]:
        lines = self._log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{") and '"job"' in line]

    def current_job(self) -> str | None:
        for event in self.job_events()[-1:]:
            began = datetime.fromisoformat(event["time"]).timestamp()
            if event["message"].endswith("starts") and began > self._started:
                return str(event["job"])
        return None


class Replica(Part):
    def __init__(self, log: Path, settings: dict[str, str], worker: bool = False) -> None:
        port = str(free_port())
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False)
        self.life: object | None = None
        """Set while the replica must answer, and new after each start."""
        super().__init__(
            log, settings, "serve", "--worker" if worker else "--no-worker", "--port", port
        )

    def await_ready(self) -> None:
        wait_for(lambda: self.http.get("/health/ready").is_success)
        self.life = object()

    def kill(self) -> None:
        self.life = None
        super().kill()


class Drill:
    def __init__(self, database: Cluster, replicas: list[Replica], workers: list[Part]) -> None:
        self.database, self.replicas, self.workers = database, replicas, workers
        self.random, self.over = random.Random(0), threading.Event()
        history = generate("newsvendor", 2000)
        self.contexts = history.drop(columns=list(STORAGE)).to_dict("records")
        self.dataset = self.call("POST", "/datasets", content=history.to_csv(index=False))["id"]
        self.accepted: dict[str, int] = {}
        """Each job with its seed, by which its version can be recognised."""
        self.answers: list[str] = []
        self.outage_answers: list[bool] = []
        self.outages: list[tuple[float, float]] = []
        self.lags: list[float] = []
        self.killed: Counter[str] = Counter()
        self.interrupted: list[tuple[str, float]] = []
        self.recorded: list[int] = []
        self.sent: dict[int, dict[str, float]] = {}
        """The decisions and the actuals that the service has acknowledged."""
        self.planner = Planner(self.call)

    def call(self, method: str, path: str, **request: Any) -> Any:
        """As a client should: through any replica, and again after a failure."""

        def attempt() -> httpx.Response:
            return (
                random.choice(self.replicas)
                .http.request(method, path, **request)
                .raise_for_status()
            )

        return wait_for(attempt).json()

    def jobs(self) -> list[dict[str, Any]]:
        return list(self.call("GET", "/jobs?limit=1000")["items"])

    def backlog(self) -> int:
        return sum(job["status"] in ("queued", "running") for job in self.jobs())

    def submit(self) -> None:
        seed = len(self.accepted)
        order = {"name": MODEL, "problem": PROBLEM, "data": {"dataset": self.dataset}}
        job = self.call(
            "POST",
            "/train",
            json=order | {"method": {"preset": "paper", "seed": seed}},
            headers={"Idempotency-Key": str(seed)},
        )
        self.accepted[job["id"]] = seed

    def keep_training(self) -> None:
        while not self.over.wait(0.3):
            if self.backlog() < 2:
                self.submit()

    def prescribe(self, replica: Replica, capacity: float = 1000) -> httpx.Response:
        question = {
            "covariates": random.choice(self.contexts),
            "parameters": {"capacity": capacity},
        }
        return replica.http.post("/prescribe", json={"model": MODEL, **question})

    def keep_prescribing(self, replica: Replica) -> None:
        while not self.over.wait(0.01):
            life, capacity = replica.life, random.uniform(0, 2 * PROBLEM["capacity"])
            try:
                decision = self.prescribe(replica, capacity).raise_for_status().json()["decision"]
            except httpx.HTTPError:
                if life is not None and life is replica.life:
                    self.answers.append("failed")
                continue
            used = sum(STORAGE[item] * amount for item, amount in decision.items())
            feasible = min(decision.values()) >= 0 and used <= capacity + 1e-6
            self.answers.append("feasible" if feasible else "infeasible")

    def keep_recording(self) -> None:
        while not self.over.wait(0.2):
            question = {
                "model": MODEL,
                "covariates": random.sample(self.contexts, 5),
                "record": True,
            }
            key = {"Idempotency-Key": str(len(self.recorded))}
            answers = self.call("POST", "/prescribe/batch", json=question, headers=key)
            self.recorded += (ids := [each["id"] for each in answers["prescriptions"]])
            came = {id: {item: float(random.randrange(100)) for item in STORAGE} for id in ids}
            rows = [{"decision_id": id} | outcomes for id, outcomes in came.items()]
            self.call("POST", f"/models/{MODEL}/actuals", json={"data": {"rows": rows}})
            self.sent |= came

    def stored(self) -> tuple[dict[int, Any], int]:
        """Each decision's actual, and how many rows of actuals there are."""
        path = f"/models/{MODEL}/decisions?limit=1000&offset="
        pages = (self.call("GET", f"{path}{at}") for at in range(0, 2 * len(self.recorded), 1000))
        found = {each["id"]: each["actual"] for page in pages for each in page["items"]}
        return found, self.call("DELETE", f"/models/{MODEL}/actuals?before=9999-01-01")["deleted"]

    def promote(self) -> None:
        """Promote a version that no replica has served, and time how long all take to follow."""
        model = self.call("GET", f"/models/{MODEL}")
        newer = [each for each in model["versions"] if each > model["aliases"]["champion"]]
        if not newer:
            return
        self.call("PUT", f"/models/{MODEL}/aliases/champion", json={"version": newer[0]})
        moved = time.monotonic()
        wait_for(
            lambda: all(self.prescribe(r).json().get("version") == newer[0] for r in self.replicas)
        )
        self.lags.append(time.monotonic() - moved)

    def kill_worker(self) -> None:
        worker, job = wait_for(
            lambda: next(((w, job) for w in self.workers if (job := w.current_job())), None)
        )
        worker.kill()
        if worker.current_job() == job:
            self.interrupted.append((job, time.time()))
        worker.start()
        self.workers.reverse()

    def kill_replica(self) -> None:
        (replica := self.random.choice(self.replicas)).kill()
        replica.start()
        replica.await_ready()

    def kill_database(self, seconds: float) -> None:
        began = time.time()
        self.database.kill()
        time.sleep(seconds)
        for replica in self.replicas:
            answer = replica.http.get("/models")
            self.outage_answers.append(
                answer.status_code == 503 and "retry-after" in answer.headers
            )
        self.database.start()
        self.outages.append((began, time.time()))

    def run(self, deadline: float) -> None:
        self.submit()
        self.call("POST", "/train", json=self.planner.training())
        wait_for(lambda: self.backlog() == 0)
        outages = iter(OUTAGE_SECONDS)
        kills: dict[str, Callable[[], None]] = {
            "worker": self.kill_worker,
            "replica": self.kill_replica,
            "database": lambda: self.kill_database(next(outages)),
        }
        with ThreadPoolExecutor(5) as threads:
            clients = [threads.submit(self.keep_prescribing, each) for each in self.replicas]
            clients += map(threads.submit, (self.keep_training, self.keep_recording))
            clients.append(threads.submit(self.planner.keep_planning, self.over))
            try:
                for number, victim in enumerate(self.random.sample(KILLS, len(KILLS)), start=1):
                    time.sleep(self.random.uniform(0.5, 2))
                    self.promote()
                    print(f"Kill {number} of {len(KILLS)}: {victim}", file=sys.stderr)
                    kills[victim]()
                    self.killed[victim] += 1
                    if time.monotonic() > deadline:
                        break
            finally:
                self.over.set()
        for client in clients:
            client.result()
        wait_for(lambda: self.backlog() == 0)

    def takeovers(self) -> Iterator[float]:
        """Seconds from each worker's kill to the next start of its job, while the database ran."""
        events = [event for worker in self.workers for event in worker.job_events()]
        for job, killed in self.interrupted:
            times = (
                datetime.fromisoformat(e["time"]).timestamp() for e in events if e["job"] == job
            )
            if later := [at for at in times if at > killed]:  # None, if it had just committed.
                taken = min(later)
                down = sum(max(0, min(taken, b) - max(killed, a)) for a, b in self.outages)
                yield taken - killed - down

    def report(self) -> bool:
        """Print the figures. Returns whether every promise held."""
        jobs = {job["id"]: job for job in self.jobs()}
        seeds = Counter(
            self.call("GET", f"/models/{MODEL}/versions/{version}")["settings"]["seed"]
            for version in self.call("GET", f"/models/{MODEL}")["versions"]
        )
        answers, takeovers = Counter(self.answers), list(self.takeovers())
        decisions, actuals = self.stored()
        broken = {
            "decisions lost or doubled": len(decisions.keys() ^ {*self.recorded}),
            "actuals lost": sum(decisions.get(id) != came for id, came in self.sent.items()),
            "actuals doubled": actuals - len(self.sent),
            **self.planner.broken(),
            "jobs lost": sum(
                jobs.get(job, {}).get("status") != "succeeded" or not seeds[seed]
                for job, seed in self.accepted.items()
            ),
            "jobs registered twice": sum(versions > 1 for versions in seeds.values()),
            "infeasible decisions": answers["infeasible"],
            "failed requests on a live replica": answers["failed"],
            "outage answers other than 503 with Retry-After": self.outage_answers.count(False),
            "promotions followed in more than 2 s": sum(lag > 2 for lag in self.lags),
            "jobs taken up after more than 30 s": sum(wait > 30 for wait in takeovers),
        }
        figures = {
            "kills": ", ".join(f"{n} {victim}" for victim, n in self.killed.items()),
            "jobs accepted": len(self.accepted),
            "most attempts at one job": max(job["attempts"] for job in jobs.values()),
            "decisions recorded, with their actuals": len(self.recorded),
            "plans approved": len(self.planner.approved),
            "prescriptions": answers.total(),
            "seconds for all replicas to follow a promotion": _spread(self.lags),
            "seconds to take up a killed worker's job": _spread(takeovers),
        }
        for name, figure in (figures | broken).items():
            print(f"{name}: {figure}")
        return not any(broken.values())


def _spread(values: list[float]) -> str:
    return f"median {median(values):.2f}, most {max(values):.2f}, of {len(values)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=600, help="Stop killing after this long.")
    deadline = time.monotonic() + 60 * parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as home, Cluster() as database, ExitStack() as parts:
        # More attempts than worker kills, since the drill may hit one job every time.
        settings = {"PTS_HOME": home, "PTS_DATABASE_URL": database.url, "PTS_JOB_ATTEMPTS": "50"}
        replicas = [
            parts.enter_context(closing(Replica(Path(home, f"replica-{n}.log"), settings)))
            for n in range(2)
        ]
        workers = [
            parts.enter_context(closing(Part(Path(home, f"worker-{n}.log"), settings, "worker")))
            for n in range(2)
        ]
        for replica in replicas:
            replica.await_ready()
        drill = Drill(database, replicas, workers)
        drill.run(deadline)
        sys.exit(0 if drill.report() else 1)


if __name__ == "__main__":
    main()
