"""The time and memory of ordering stock: `python -m benchmarks.series.ordering`.

It trains on 100,000 rows. It then asks for 10,000 lines over HTTP, with their stock and open orders
as tables. A model that has seen 1,000 of those series gets the others' sales as actuals.
"""

import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import orjson
import pandas as pd

from benchmarks.series.serving import rows_of, seconds
from benchmarks.speed.server import running
from pts_engine.generators import chain
from pts_engine.tables.building import as_table
from pts_service.cli.train import train_and_register
from pts_service.registry.migrate import migrate
from pts_service.services import Services
from pts_service.settings import Settings

KEYS = ["store", "product"]
PLAIN = {
    "kind": "replenishment", "outcome": "units", "integer": True, "holding_cost": 0.05,
    "shortage_cost": 1, "lead_time": {"column": "lead"},
}  # fmt: skip
PROBLEMS = {
    "plain": PLAIN,
    "terms": PLAIN | {"order_cost": 2, "pack_size": 6, "shelf_life": 7, "cost": 1},
}


def main() -> None:
    table = chain.draw_chain(100, 100, 101)[["date", *KEYS, "units"]].assign(lead=2)
    earlier, today = table[:-10_000], table[-10_000:].drop(columns="units")
    learned = earlier[earlier.store.isin(earlier.store.unique()[:10])]
    recent = earlier[-140_000:]
    stock = today[KEYS].assign(quantity=recent.units[-10_000:].to_numpy())
    due = stock.assign(due=str(today.date.iloc[0] + pd.Timedelta(days=1)))
    tables = {"stock": stock.assign(expires=due.due), "open_orders": due}
    sent = {name: {"rows": each.to_dict("records")} for name, each in tables.items()}
    one_long = today.assign(lead=[366, *today.lead[1:]])
    print("| problem | training | 10,000 lines | one with a lead time of 366 | the server |")
    print("|---" * 5 + "|")
    for name, problem in PROBLEMS.items():
        with tempfile.TemporaryDirectory() as home:
            migrate((services := Services(Settings(home=Path(home)))).database)
            spec: dict[str, Any] = {"name": "m", "problem": problem, "series": chain.SERIES}
            started = time.perf_counter()
            train_and_register(services, spec, as_table(learned))
            trained = time.perf_counter() - started
            with running(home=home) as client:
                client.send("/models/m/actuals", orjson.dumps({"data": {"rows": rows_of(recent)}}))
                bodies = (
                    {"model": "m", "covariates": rows_of(n)} | sent for n in (today, one_long)
                )
                calls = (partial(client.send, "/prescribe/batch", orjson.dumps(n)) for n in bodies)
                usual, long = (seconds(call, 3) for call in calls)
                cells = (
                    f"{trained:.0f} s | {usual:.1f} s | {long:.1f} s | {client.megabytes():.0f} MB"
                )
                print(f"| {name} | {cells} |", flush=True)
            services.close()


if __name__ == "__main__":
    main()
