"""Latency, throughput and memory of a real `pts serve`, over loopback."""

import itertools
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import orjson
import pandas as pd

from benchmarks.speed.server import Client, running
from pts_engine import example_problem, generate
from pts_engine.generators.paper import OUTCOMES

PROBLEMS = ("newsvendor", "shipment")
ROWS, BATCH = 5000, 10_000
CLIENTS, LOAD_SECONDS = 8, 8
EMPTY_SERVER = ("uvicorn", "benchmarks.speed.empty_route:app", "--no-access-log")


def latency() -> None:
    with tempfile.TemporaryDirectory() as home:
        with running(home=home) as service:
            for name in PROBLEMS:
                _train(service, name)
        with running(home=home) as service, running(*EMPTY_SERVER) as empty:
            time.sleep(10)  # The worker is still importing.
            for name in PROBLEMS:
                first = service.seconds("/prescribe", _questions(name, 1)[0])
                # In alternating turns, so that both meet the same state of the machine.
                turns = np.array_split(np.array(_questions(name, 5000), dtype=object), 50)
                times = [
                    [
                        [each.seconds("/prescribe", body) for body in turn]
                        for each in (service, empty)
                    ]
                    for turn in turns
                ]
                ours, nothing = 1e3 * np.median(times, axis=(0, 2))
                print(
                    f"{name}: median {ours:.3f} ms against {nothing:.3f} ms, "
                    f"{ours / nothing:.1f}x; first request {1e3 * first:.1f} ms"
                )
            print(f"memory with both models loaded: {service.megabytes():.0f} MB")
            _batch(service)


def _batch(service: Client) -> None:
    singles = sum(service.seconds("/prescribe", body) for body in _questions("newsvendor", BATCH))
    body = orjson.dumps({"model": "newsvendor", "covariates": _contexts(BATCH)})
    batch = np.median([service.seconds("/prescribe/batch", body) for _ in range(5)])
    print(f"batch of {BATCH:,}: {batch:.2f} s against {singles:.2f} s, {singles / batch:.1f}x")


def under_load() -> None:
    with running() as service:
        for name in PROBLEMS:
            _train(service, name)
        for name in PROBLEMS:
            print(f"{name}, idle worker: {_load(service, name)}")
        long_table = generate("newsvendor", 10 * ROWS)
        job = service.submit("long", long_table, example_problem("newsvendor").model_dump())
        for name in PROBLEMS:
            print(f"{name}, while training: {_load(service, name)}")
        if not service.running(job):
            raise RuntimeError("The job ended before the measurement did.")


def _load(service: Client, name: str) -> str:
    bodies, deadline = _questions(name, 2000), time.monotonic() + LOAD_SECONDS

    def ask(_: int) -> list[float]:
        client = Client(service.port, service.process)
        in_time = itertools.takewhile(
            lambda _: time.monotonic() < deadline, itertools.cycle(bodies)
        )
        return [client.seconds("/prescribe", body) for body in in_time]

    with ThreadPoolExecutor(CLIENTS) as pool:
        times = np.concatenate(list(pool.map(ask, range(CLIENTS))))
    median, tail = 1e3 * np.quantile(times, [0.5, 0.99])
    rate = len(times) / LOAD_SECONDS
    return f"{CLIENTS} clients, {rate:,.0f} requests/s, median {median:.1f} ms, p99 {tail:.1f} ms"


def soak() -> None:
    with running() as service:
        for name in PROBLEMS:
            _train(service, name)
        bodies = [
            body
            for pair in zip(*(_questions(n, 10_000) for n in PROBLEMS), strict=True)
            for body in pair
        ]
        for turn in range(1, 6):
            median = 1e3 * np.median([service.seconds("/prescribe", body) for body in bodies])
            print(
                f"after {turn * len(bodies):,} requests: median {median:.3f} ms, "
                f"{service.megabytes():.1f} MB"
            )


def large_problems() -> None:
    random = np.random.default_rng(0)
    items = [
        {
            "outcome": f"d{j}",
            "price": 10,
            "cost": random.uniform(2, 8),
            "storage": random.uniform(0.5, 2),
        }
        for j in range(100)
    ]
    shipment = example_problem("shipment").model_dump() | {
        "facilities": [f"f{i}" for i in range(20)],
        "locations": [f"d{j}" for j in range(50)],
        "shipping_cost": random.uniform(20, 30, (20, 50)).tolist(),
    }
    newsvendor = {"kind": "newsvendor", "items": items, "capacity": 3000}
    with running() as service:
        for name, problem, outcomes, rows in [
            ("newsvendor", newsvendor, 100, 1000),
            ("shipment", shipment, 50, 250),
        ]:
            seconds = service.train(name, _widened(name, rows, outcomes), problem)
            median = 1e3 * np.median(
                [service.seconds("/prescribe", body) for body in _questions(name, 20)]
            )
            report = orjson.loads(service.send(f"/models/{name}/versions/1"))["report"]
            print(
                f"{name}, {outcomes} outcomes, {rows} rows: trains in {seconds:.0f} s, answers in "
                f"{median:.1f} ms, closes {report['meta_policy']['gap_closed']:.0%} of SAA's gap",
                flush=True,
            )


def _widened(name: str, rows: int, outcomes: int) -> pd.DataFrame:
    """The paper's data with more outcomes: noisy, rescaled copies of its four."""
    table, random = generate(name, rows), np.random.default_rng(0)
    copies = table[OUTCOMES].to_numpy()[:, np.arange(outcomes) % len(OUTCOMES)]
    demand = random.normal(copies * random.uniform(0.5, 1.5, outcomes), 2).clip(0)
    return table.drop(columns=OUTCOMES).join(pd.DataFrame(demand).add_prefix("d"))


def _train(service: Client, name: str) -> None:
    service.train(name, generate(name, ROWS), example_problem(name).model_dump())


def _contexts(count: int) -> list[dict[Any, Any]]:
    return generate("newsvendor", count, seed=1).drop(columns=OUTCOMES).to_dict("records")


def _questions(name: str, count: int) -> list[bytes]:
    return [orjson.dumps({"model": name, "covariates": context}) for context in _contexts(count)]
