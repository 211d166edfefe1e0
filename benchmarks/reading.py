"""Reading a file against `pandas.read_csv`, and how its time and memory grow with the rows.

Run it with `python -m benchmarks.reading`.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.memory import peak_megabytes
from pts_engine.support.arrays import Floats
from pts_engine.tables.reading import read_table

TURNS = 7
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


def chain(rows: int) -> pd.DataFrame:
    """A long table of daily sales, with 500 days of 100 products in each store."""
    random, row = np.random.default_rng(0), np.arange(rows)
    return pd.DataFrame(
        {
            "date": pd.Timestamp("2022-01-01") + pd.to_timedelta(row % 500, unit="D"),
            "store": [f"S{store:02}" for store in row // 50_000],
            "product": [f"P{product:04}" for product in row // 500 % 100],
            "units": random.poisson(20, rows),
            "price": random.uniform(1, 20, rows).round(2),
            "promotion": random.integers(0, 2, rows),
        }
    )


def against_pandas(path: Path) -> tuple[Floats, Floats]:
    """The median seconds of `read_table` and of `pandas.read_csv`, which take turns: on the
    clock, and of all processors together."""

    def seconds(read: Callable[[Path], object]) -> tuple[float, float]:
        clock, processor = time.perf_counter(), time.process_time()
        read(path)
        return time.perf_counter() - clock, time.process_time() - processor

    turns = [(seconds(read_table), seconds(pd.read_csv)) for _ in range(TURNS)]
    ours, theirs = np.median(turns, axis=0)
    return ours, theirs


def measure(path: Path) -> tuple[float, float]:
    """Processor seconds, and MB added to the peak. Needs Linux, and a process of its own."""
    memory, start = peak_megabytes(), time.process_time()
    read_table(path)
    return time.process_time() - start, peak_megabytes() - memory


def print_ratios(rows: int, path: Path) -> None:
    print(f"| CSV of {rows:,} rows | seconds | against pandas | processor time against pandas |")
    print("|---|---|---|---|")
    for name, make in {"daily sales, 6 columns": chain, "readings, 10 columns": sales}.items():
        WRITERS["CSV"](make(rows), path)
        ours, theirs = against_pandas(path)
        clock, processor = ours / theirs
        print(f"| {name} | {ours[0]:.2f} | {clock:.1f}x | {processor:.1f}x |")


def print_growth(rows: int, path: Path) -> None:
    frame = sales(rows)
    print(f"| {rows:,} rows | seconds | MB | time against a tenth | memory against a tenth |")
    print("|---|---|---|---|---|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, write in WRITERS.items():
            figures = []
            for part in (frame.head(rows // 10), frame):
                write(part, path)
                figures.append(pool.apply(measure, [path]))
            (seconds, memory), ratios = figures[1], np.divide(figures[1], figures[0])
            print(
                f"| {name} | {seconds:.1f} | {memory:.0f} | {ratios[0]:.1f}x | {ratios[1]:.1f}x |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        print_ratios(rows, Path(folder, "table"))
        print()
        print_growth(rows, Path(folder, "table"))


if __name__ == "__main__":
    main()
