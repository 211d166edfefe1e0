"""Deciding and recording for a chain over HTTP: `python -m benchmarks.series.serving`."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import orjson
import pandas as pd
from sqlalchemy import text

from benchmarks.speed.server import running
from pts_engine.generators import chain
from pts_engine.tables.building import as_table
from pts_service.cli.train import train_and_register
from pts_service.registry.migrate import migrate
from pts_service.services import Services
from pts_service.settings import Settings

SERIES, DAY = 10_000, 86_400


def seconds(call: Callable[[], Any], turns: int) -> float:
    def once() -> float:
        start = time.perf_counter()
        call()
        return time.perf_counter() - start

    return median(once() for _ in range(turns))


def rows_of(table: pd.DataFrame) -> list[Any]:
    return table.assign(date=table.date.astype(str)).to_dict("records")


def copy_back(services: Services, days: int) -> None:
    """Fills the days before the one that is scored with copies of it, faster than the API could."""
    with services.database.write() as session:
        start, last = session.execute(text("SELECT max(period), max(id) FROM decisions")).one()
    for day in range(1, days):
        values = {"start": start, "earlier": start - day * DAY, "shift": day * last}
        with services.database.write() as session:
            for statement in (
                "INSERT INTO decisions SELECT model, id + :shift, batch, version, series, "
                ":earlier, moment, content, shadow, superseded, score FROM decisions "
                "WHERE model = 'm' AND period = :start AND NOT superseded",
                "INSERT INTO periods SELECT model, :earlier, :earlier + 86400, carries, size, "
                "changes, settled, replace(tally, CAST(:start AS TEXT), CAST(:earlier AS TEXT)), "
                'labels, "keys", recorded_at FROM periods WHERE start = :start',
            ):
                session.execute(text(statement), values)
    with services.database.write() as session:
        session.execute(text("UPDATE models SET last_decision = :last"), {"last": days * last})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stored", type=int, default=5_000_000)
    parser.add_argument("--url", help="An empty PostgreSQL database, in place of SQLite.")
    options = parser.parse_args()
    table = chain.draw_chain(100, 100, 62)
    first, second = table[-2 * SERIES : -SERIES], table[-SERIES:]
    with tempfile.TemporaryDirectory() as home:
        migrate(
            (services := Services(Settings(home=Path(home), database_url=options.url))).database
        )
        spec = {"name": "m", "problem": chain.PROBLEM, "series": chain.SERIES}
        train_and_register(
            services, spec | {"covariates": chain.COVARIATES}, as_table(table[: -2 * SERIES])
        )
        with running(home=home, PTS_DATABASE_URL=options.url or "") as client:

            def poster(path: str, body: dict[str, Any]) -> Callable[[], Any]:
                return partial(client.send, path, orjson.dumps(body))

            def show(name: str, day: pd.DataFrame) -> None:
                question = {"model": "m", "covariates": rows_of(day)}
                one = seconds(
                    poster("/prescribe", question | {"covariates": rows_of(day[:1])[0]}), 300
                )
                batch = seconds(poster("/prescribe/batch", question), 5)
                recorded = seconds(poster("/prescribe/batch", question | {"record": True}), 3)
                taken = seconds(poster("/models/m/actuals", {"data": {"rows": rows_of(day)}}), 1)
                figures = (seconds(partial(client.send, "/models/m/performance"), 1) for _ in "12")
                cells = " | ".join(f"{each:.2f} s" for each in (batch, recorded, taken, *figures))
                print(f"| {name} | {1000 * one:.1f} ms | {cells} |", flush=True)

            print("| stored | one | 10,000 | recorded | actuals | performance | again |")
            print("|---" * 7 + "|")
            show("none", first)
            copy_back(services, options.stored // SERIES)
            client.reconnect()
            show(f"{options.stored:,}", second)
        services.close()


if __name__ == "__main__":
    main()
