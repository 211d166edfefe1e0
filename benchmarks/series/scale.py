"""Time and memory on large generated chains: `python -m benchmarks.series.scale WHAT`."""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from benchmarks.fault_drill import Replica, wait_for
from benchmarks.series.peer import peer_orders
from benchmarks.series.tables import COST, PRICE, losses
from pts_engine import MetaPolicy, train
from pts_engine.generators import chain
from pts_engine.hosting.deciding import Hosted
from pts_engine.training.series import points, sampling

PLAIN = {"kind": "newsvendor", "items": [{"outcome": "units", "price": PRICE, "cost": COST}]}
COLUMNS = ["date", "store", "product", "promotion", "price", "units"]
SETTINGS: dict[str, Any] = {"series": chain.SERIES, "covariates": chain.COVARIATES}


@contextmanager
def measured(*processes: int) -> Iterator[dict[str, float]]:
    """Seconds, and the peak GB of these processes and their children together."""
    figures, over, start = {"all": 0.0}, threading.Event(), time.perf_counter()

    def watch() -> None:
        while not over.wait(0.2):
            with suppress(psutil.Error):
                roots = list(map(psutil.Process, processes))
                family = {*roots, *(child for each in roots for child in each.children(True))}
                sizes = [each.memory_info().rss / 2**30 for each in family]
                figures["all"] = max(figures["all"], sum(sizes))

    threading.Thread(target=watch, daemon=True).start()
    yield figures
    over.set()
    figures["seconds"] = time.perf_counter() - start


def write_chain(folder: Path, stores: int, products: int, periods: int, weekly: bool) -> None:
    """A file for each ten stores, so that this process too never holds the table."""
    folder.mkdir()
    for first in range(0, stores, 10):
        part = chain.draw_chain(min(10, stores - first), products, periods, first, weekly)
        codes = part.store.factorize()[0]
        part["store"] = pd.array([f"store {first + at}" for at in range(10)], dtype="str")[codes]
        part.to_parquet(folder / f"{first:05}.parquet", index=False)


def against_peer(home: Path) -> None:
    table = chain.draw_chain(60, 100, 170 + 26, weekly=True)[COLUMNS]
    past = (table.date < table.date.unique()[170]).to_numpy()
    future, start = table[~past], time.perf_counter()
    fits = peer_orders(table, ["store", "product"], "date", "units", "week", past, 1 - COST / PRICE)
    peer = min(losses(orders, future.units.to_numpy()).mean() for _, orders in fits)
    peer_seconds = time.perf_counter() - start

    def loss(model: MetaPolicy) -> float:
        plan = model.plan(future.drop(columns="units"), history=future)
        return float(losses(plan.units.to_numpy(), future.units.to_numpy()).mean())

    content = table[past].to_csv(index=False)
    replica = Replica(home / "log", {"PTS_HOME": str(home)}, worker=True)
    try:
        replica.await_ready()
        with measured(replica.pid) as ours:
            data = {"dataset": replica.http.post("/datasets", content=content).json()["id"]}
            order = {"name": "m", "problem": PLAIN, "data": data, **SETTINGS}
            job = replica.http.post("/train", json=order).raise_for_status().headers["location"]
            wait_for(lambda: time.sleep(0.5) or replica.http.get(job).json()["model"], 3600)  # type: ignore[func-returns-value]
        artifact = replica.http.get("/models/m/versions/1").json()["artifact"]
    finally:
        replica.close()
    sampled = loss(MetaPolicy.load(home / "files" / artifact))
    print(f"The peer's four fits: {peer_seconds:.0f} s, and at best a loss of {peer:.3f}.")
    took, lost = ours["seconds"] / peer_seconds, sampled / peer
    print(f"From upload to version: {took:.2f} of its time, and {lost:.3f} of its loss.")
    print(f"Memory: {ours['all']:.1f} GB in all processes of the service.", flush=True)
    for module in (sampling, points):
        setattr(module, "MOST_POINTS", len(table))  # noqa: B010
    unsampled = loss(train(table[past], PLAIN, **SETTINGS))
    print(f"Fitting on a sample has {sampled / unsampled:.3f} of the loss of fitting on all rows.")


def pts(home: Path, *arguments: object, settings: Mapping[str, str] = {}) -> dict[str, float]:
    command = [sys.executable, "-m", "pts_service", *map(str, arguments)]
    environment = os.environ | {"PTS_HOME": str(home), **settings}
    with (home / "out").open("w") as out:
        process = subprocess.Popen(command, env=environment, stdout=out, stderr=subprocess.STDOUT)
        with measured(process.pid) as figures:
            if process.wait():
                raise SystemExit((home / "out").read_text()[-3000:])
    return figures


def pts_train(home: Path, source: Path, problem: Any, **settings: str) -> dict[str, float]:
    (file := home / "problem.json").write_text(json.dumps(problem))
    flags = ["--keys", "store,product", "--covariates", "promotion,price", "--promote"]
    return pts(home, "train", source, "--name", "m", "--problem", file, *flags, settings=settings)


def growth(home: Path) -> None:
    print(
        "| rows | seconds | GB | time against the first | memory against the first |\n"
        + "|---" * 5
        + "|"
    )
    found = []
    for stores in (60, 600):
        write_chain(folder := home / str(stores), stores, 100, 170, weekly=True)
        found.append(own := pts_train(home, folder, PLAIN))
        ratios = " | ".join(f"{own[name] / found[0][name]:.1f}x" for name in ("seconds", "all"))
        print(
            f"| {stores * 17_000:,} | {own['seconds']:.0f} | {own['all']:.1f} | {ratios} |",
            flush=True,
        )


def orders(home: Path) -> None:
    table = chain.draw_chain(100, 300, 61, weekly=True)
    train(table[:-30_000], chain.PROBLEM, **SETTINGS).save(home / "model")
    print_orders(home / "model", table[-30_000:].drop(columns="units"))


def print_orders(file: Path, asked: pd.DataFrame) -> None:
    start = time.perf_counter()
    Hosted(model := MetaPolicy.load(file)).warm_up()
    loaded = time.perf_counter()
    model.plan(asked)
    print(
        f"A model of {file.stat().st_size / 2**20:.0f} MB loads in {loaded - start:.1f} s.", end=" "
    )
    print(
        f"{len(asked):,} orders with shared shelves take {time.perf_counter() - loaded:.1f} s.",
        flush=True,
    )


def on_cluster(home: Path, stores: int, kill: bool) -> None:
    from distributed import LocalCluster

    write_chain(folder := home / "sales", stores, 300, 1800, weekly=False)
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, memory_limit="4GB", **settings) as running:
        if kill:
            threading.Timer(stores * 1.5, os.kill, [running.workers[0].pid, signal.SIGKILL]).start()
        with measured(os.getpid()) as everything:
            own = pts_train(home, folder, chain.PROBLEM, PTS_DASK_ADDRESS=running.scheduler_address)
    model = max((home / "files").iterdir(), key=lambda file: file.stat().st_size)
    print(f"{stores * 540_000:,} rows train in {own['seconds']:.0f} s: model {model.name[:12]}.")
    print(f"`pts` takes {own['all']:.1f} GB, and with the cluster {everything['all']:.1f} GB.")
    days = (
        pd.read_parquet(file, filters=[("date", "==", pd.Timestamp(chain.LAST_DAY))])
        for file in folder.iterdir()
    )
    asked = pd.concat(days).drop(columns="units")
    print_orders(model, asked.assign(date=asked.date + pd.Timedelta(days=1)))


def compiling(home: Path) -> None:
    """The first training after an install, against the second."""
    chain.draw_chain(3, 8, 250).to_csv(sales := home / "sales.csv", index=False)
    for at, name in enumerate(("newsvendor", "shipment", "chain")):
        cache = {"NUMBA_CACHE_DIR": str(home / f"cache-{at}")}
        if name == "chain":
            first, second = (pts_train(home, sales, chain.PROBLEM, **cache) for _ in range(2))
        else:
            pts(home, "generate", name, "--problem", home / "p.json")
            arguments = ["train", shutil.copy(home / "out", home / "t.csv"), "--name", name]
            first, second = (
                pts(home, *arguments, "--problem", home / "p.json", settings=cache)
                for _ in range(2)
            )
        print(
            f"{name}: {first['seconds']:.0f} s at first, and then {second['seconds']:.0f} s.",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["peer", "growth", "orders", "cluster", "compiling"])
    parser.add_argument("--stores", type=int, default=100, help="For cluster.")
    parser.add_argument("--kill", action="store_true", help="For cluster: kill a worker midway.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as home:
        if options.what == "cluster":
            on_cluster(Path(home), options.stores, options.kill)
        else:
            runs = {
                "peer": against_peer,
                "growth": growth,
                "orders": orders,
                "compiling": compiling,
            }
            runs[options.what](Path(home))


if __name__ == "__main__":
    main()
