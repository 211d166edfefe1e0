"""Training time: against the plain way, as the table grows, and on a new install."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

from benchmarks.memory import peak_megabytes
from benchmarks.speed.server import running
from pts_engine import example_problem, generate

PROBLEMS = ("newsvendor", "shipment")
ROWS = 5000


def against_the_plain_way() -> None:
    from benchmarks.speed.plain import plain_seconds

    for name in PROBLEMS:
        table, problem = generate(name, ROWS), example_problem(name)
        plain = plain_seconds(table, problem)
        with running() as service:
            for preset in ("paper", "auto"):
                # The first job of a new worker also loads its compiled code.
                first, *later = (
                    service.train(name, table, problem.model_dump(), preset=preset)
                    for _ in range(4)
                )
                print(
                    f"{name}, {preset}: {median(later):.2f} s (first job {first:.1f} s) against "
                    f"{plain:.0f} s, {plain / median(later):.0f}x faster",
                    flush=True,
                )


def by_rows() -> None:
    for name in PROBLEMS:
        costs = []
        for rows in (ROWS, 10 * ROWS):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                costs.append(fresh.submit(_cost_of_training, name, rows).result())
        (seconds, megabytes), (more_seconds, more_megabytes) = costs
        print(
            f"{name}, auto, {ROWS:,} to {10 * ROWS:,} rows: {seconds:.1f} to {more_seconds:.1f} s, "
            f"{more_seconds / seconds:.1f}x; peak {megabytes:.0f} to "
            f"{more_megabytes:.0f} MB, {more_megabytes / megabytes:.1f}x",
            flush=True,
        )


def compiling() -> None:
    """The processor time of a first training, less that of a second on the same cache."""
    for name in PROBLEMS:
        call = f"train(generate({name!r}, 300), example_problem({name!r}))"
        script = f"from pts_engine import example_problem, generate, train; {call}"
        with tempfile.TemporaryDirectory() as cache:
            first, second = (_processor_seconds(script, cache) for _ in range(2))
        print(f"{name}: {first:.1f} s and then {second:.1f} s, so {first - second:.0f} s compiling")


def _processor_seconds(script: str, cache: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _cost_of_training(name: str, rows: int) -> tuple[float, float]:
    from pts_engine import train

    train(generate(name, 50), example_problem(name))
    started = time.perf_counter()
    train(generate(name, rows), example_problem(name))
    return time.perf_counter() - started, peak_megabytes()
