"""Training time: against the plain way, and as the table grows."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

from benchmarks.memory import peak_megabytes
from benchmarks.speed.server import running
from pts_engine import example_problem, generate

PROBLEMS = ("newsvendor", "shipment")
ROWS = 5000
TARGETS = {"paper": 100, "auto": 15}


def against_the_plain_way() -> None:
    from benchmarks.speed.plain import plain_seconds

    for name in PROBLEMS:
        table, problem = generate(name, ROWS), example_problem(name)
        plain = plain_seconds(table, problem)
        with running() as service:
            for preset, target in TARGETS.items():
                # The first job of a new worker also loads its compiled code.
                first, *later = (
                    service.train(name, table, problem.model_dump(), preset=preset)
                    for _ in range(4)
                )
                print(
                    f"{name}, {preset}: {median(later):.2f} s (first job {first:.1f} s) against "
                    f"{plain:.0f} s, {plain / median(later):.0f}x faster (target {target}x)",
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
            f"{more_seconds / seconds:.1f}x (target 15x); peak {megabytes:.0f} to "
            f"{more_megabytes:.0f} MB, {more_megabytes / megabytes:.1f}x (target 10x)",
            flush=True,
        )


def _cost_of_training(name: str, rows: int) -> tuple[float, float]:
    from pts_engine import train

    train(generate(name, 50), example_problem(name))
    started = time.perf_counter()
    train(generate(name, rows), example_problem(name))
    return time.perf_counter() - started, peak_megabytes()
