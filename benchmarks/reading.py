"""How the time and memory of reading a file grow with its rows: `python -m benchmarks.reading`."""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.memory import peak_megabytes
from pts_engine.tables.reading import read_table

WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    "CSV": lambda frame, path: frame.to_csv(path, index=False),
    "CSV, German": lambda frame, path: frame.to_csv(
        path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    ),
    "JSON Lines": lambda frame, path: frame.to_json(
        path, orient="records", lines=True, date_format="iso"
    ),
    "Parquet": lambda frame, path: frame.to_parquet(path),
}


def sales(rows: int) -> pd.DataFrame:
    """Ten columns. Half of them hardly ever repeat a cell, which is the slow case."""
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "time": pd.date_range("2000-01-01", periods=rows, freq="10min"),
            "shop": random.choice(["north", "south", "west"], rows),
            "promoted": random.choice(["yes", "no"], rows),
            **{f"reading_{n}": random.normal(1000, 500, rows).round(4) for n in range(4)},
            **{f"demand_{n}": random.poisson(30, rows) for n in range(3)},
        }
    )


def measure(path: Path) -> tuple[float, float]:
    """Processor seconds, and MB added to the peak. Needs Linux, and a process of its own."""
    memory, start = peak_megabytes(), time.process_time()
    read_table(path)
    return time.process_time() - start, peak_megabytes() - memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    frame = sales(parser.parse_args().rows)
    print(f"| {len(frame):,} rows | seconds | MB | time against a tenth | memory against a tenth |")
    print("|---|---|---|---|---|")
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        for name, write in WRITERS.items():
            figures = []
            for part in (frame.head(len(frame) // 10), frame):
                write(part, path)
                figures.append(pool.apply(measure, [path]))
            (seconds, memory), ratios = figures[1], np.divide(figures[1], figures[0])
            print(
                f"| {name} | {seconds:.1f} | {memory:.0f} | {ratios[0]:.1f}x | {ratios[1]:.1f}x |"
            )


if __name__ == "__main__":
    main()
