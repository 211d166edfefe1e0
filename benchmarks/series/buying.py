"""The time and memory of buying from 200 suppliers: `python -m benchmarks.series.buying`.

A model learns from 1,000 series, and is given the others' latest sales. Each call runs in a new
process, after a small one that loads the compiled code. The peak is that whole process's.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.memory import peak_megabytes
from benchmarks.series.ordering import KEYS, PLAIN
from pts_engine import MetaPolicy, train
from pts_engine.generators import chain

PRODUCTS, SUPPLIERS, STORES_LEARNED, RECENT_DAYS = 1000, 200, 1, 28
PROBLEM = PLAIN | {
    "cost": 1,
    "pack_size": 6,
    "purchase_order": {"by": ["vendor"], "cost": 40, "min_value": {"column": "minimum"}},
}
CALLS = {"prescribe": "prescribe_many", "buy": "buy", "project 28 periods": "project"}


def item_table(sales: pd.DataFrame) -> pd.DataFrame:
    """A supplier's minimum is three days of its sales, so that it often binds."""
    daily = sales.groupby("product").units.sum() / sales.date.nunique()
    vendors = pd.Series([f"vendor {at % SUPPLIERS}" for at in range(len(daily))], daily.index)
    minimum = (3 * daily.groupby(vendors).transform("sum")).round()
    return pd.DataFrame({"vendor": vendors, "minimum": minimum, "lead": 2}).reset_index()


def measure(
    artifact: bytes, method: str, lines: pd.DataFrame, tables: dict[str, pd.DataFrame]
) -> tuple[float, float]:
    """Seconds and MB."""
    call = getattr(MetaPolicy.from_bytes(artifact), method)
    call(lines[:50], **tables)
    started = time.perf_counter()
    call(lines, **tables)
    return time.perf_counter() - started, peak_megabytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stores", type=int, nargs="+", default=[1, 10], help="1,000 lines each")
    sizes = parser.parse_args().stores
    table = chain.draw_chain(max(sizes), PRODUCTS, 101)[["date", *KEYS, "units"]]
    stores, last = table.store.unique(), table.date.max()
    learned = table[(table.date < last) & table.store.isin(stores[:STORES_LEARNED])]
    started = time.perf_counter()
    model = train(learned, PROBLEM, series=chain.SERIES, items=item_table(learned))
    print(f"Trained on {len(learned):,} rows in {time.perf_counter() - started:.0f} s.\n")
    print("| lines | " + " | ".join(CALLS) + " |")
    print("|---" * (1 + len(CALLS)) + "|")
    for size in sizes:
        own = table[table.store.isin(stores[:size])]
        lines = own[own.date == last].drop(columns="units")
        recent = own[(own.date < last) & (own.date >= last - pd.Timedelta(days=RECENT_DAYS))]
        sold = recent.units[-len(lines) :].to_numpy()
        stock = lines[KEYS].assign(
            quantity=sold * np.random.default_rng(0).integers(0, 5, len(sold))
        )
        coming = stock.assign(quantity=sold, due=last + pd.Timedelta(days=1))
        tables: dict[str, Any] = {
            "stock": stock,
            "open_orders": coming,
            "items": item_table(recent),
        }
        artifact, cells = model.with_history(recent).to_bytes(), []
        for method in CALLS.values():
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                seconds, peak = process.submit(measure, artifact, method, lines, tables).result()
            cells.append(f"{seconds:.1f} s, {peak:,.0f} MB")
        print(f"| {len(lines):,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
