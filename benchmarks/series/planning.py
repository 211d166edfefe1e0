"""What a stored plan costs beyond deciding: `python -m benchmarks.series.planning`.

A model of 10,000 series with a year of history gets a count of stock, and a plan is made, listed,
changed and approved. `--database` names an empty PostgreSQL database in place of SQLite.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.series.ordering import KEYS, PLAIN
from pts_engine.generators import chain
from pts_engine.tables.building import as_table
from pts_service.cli.train import train_and_register
from pts_service.jobs.intake import pack
from pts_service.planning.lines import chosen
from pts_service.planning.plans import LineChange, PlanRequest
from pts_service.registry.migrate import migrate
from pts_service.services import Services
from pts_service.settings import Settings


def timed(step: str, call: Callable[[], Any]) -> Any:
    started, found = time.perf_counter(), call()
    print(f"| {step} | {time.perf_counter() - started:.2f} s |", flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", default="")
    parser.add_argument("--days", type=int, default=365)
    options = parser.parse_args()
    table = chain.draw_chain(100, 100, options.days)[["date", *KEYS, "units"]]
    stock = table[-10_000:].rename(columns={"units": "quantity"}).drop(columns="date")
    spec = {"name": "m", "problem": PLAIN | {"lead_time": 2}, "series": chain.SERIES}
    with tempfile.TemporaryDirectory() as home:
        services = Services(Settings(home=Path(home), database_url=options.database))
        migrate(services.database)
        train_and_register(services, spec, as_table(table))
        model, planner = services.prescriber.current("m", 1), services.planner
        services.tables.put("m", "stock", sent := pack(as_table(stock)), None, True, "")
        rows: Any = stock.to_dict("records")
        model.buy(stock=rows)
        print("| step | time |\n|---|---|")
        timed("storing the stock", lambda: services.tables.put("m", "stock", sent, None, False, ""))
        timed("deciding alone, as `buy` does", lambda: model.buy(stock=rows))
        id = timed("making the plan", lambda: planner.make("m", PlanRequest(), "")).id
        timed("listing it, sorted", lambda: chosen(*planner.amended(id)[1:], {}, None, "-value"))
        timed("changing a line", lambda: planner.change(id, 1, LineChange(quantity=7), ""))
        timed("approving it", lambda: planner.approve(id, False, ""))
        services.close()


if __name__ == "__main__":
    main()
