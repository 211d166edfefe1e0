"""Records what this release stores and promises: `python -m tests.compatibility.freeze`.

Run it once, just before a release. It writes releases/VERSION/, which no later change may touch.
"""

import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import numpy as np

from pts_engine.generators import chain
from tests.support.series import as_dicts
from tests.support.server import serve

RELEASES = Path(__file__).with_name("releases")

ITEMS = [
    {"outcome": "steak", "price": 14, "cost": 6, "storage": 1, "salvage": 1},
    {"outcome": "lamb", "price": 12, "cost": 4.1, "storage": 1.5},
]
PROBLEMS = {
    "newsvendor": {"kind": "newsvendor", "capacity": 90, "items": ITEMS},
    "shipment": {
        "kind": "shipment",
        "facilities": ["north", "south"],
        "locations": ["steak", "lamb"],
        "shipping_cost": [[20, 23], [24, 21]],
        "production_cost": 4.3,
        "emergency_cost": 10,
        "revenue": 90,
    },
    "linear": {
        "kind": "linear",
        "outcomes": {"demand": {"column": "steak", "min": 0}},
        "parameters": {"capacity": 90},
        "decisions": {"crates": {"type": "integer"}},
        "recourse": {"short": {}},
        "minimize": "13.7 * crates + 9 * short",
        "constraints": {"cover": "4 * crates + short >= demand", "room": "4 * crates <= capacity"},
        "risk": {"cvar": 0.8, "weight": 0.5},
    },
}
CONTEXTS = [
    {"date": "2015-04-11", "rain": 0.0, "sky": "clear", "fair": True},
    {"date": "2015-04-14", "rain": 4.5, "sky": "grey", "fair": False},
    {"date": "2015-03-05", "rain": None, "sky": "unheard of", "fair": False},
    {"date": "2015-04-15", "rain": 9.0, "sky": "storm", "fair": False},
]


def history(days=40):
    """A file with every type of column, a missing value, and storms that close the shop."""
    random, lines = np.random.default_rng(0), ["date,rain,sky,fair,steak,lamb"]
    for day in range(days):
        rain, fair = random.exponential(2), day % 5 == 0
        steak, lamb = random.normal([30 + 12 * fair - 2 * rain, 36 - rain], 2)
        sky = "grey" if rain > 1.5 else "clear"
        if day % 9 == 3:
            sky, steak, lamb = "storm", 0, 0
        lines.append(
            f"{np.datetime64('2015-03-02') + day},{'' if day == 7 else round(rain, 1)},"
            f"{sky},{'yes' if fair else 'no'},{steak:.2f},{lamb:.2f}"
        )
    return "\n".join(lines)


def order(name, dataset, preset):
    return {
        "name": name,
        "problem": PROBLEMS[name],
        "data": {"dataset": dataset},
        "covariates": list(CONTEXTS[0]),
        "method": {"preset": preset, "folds": 2, "repeats": 2},
        "promote": True,
    }


def questions(service, name, number):
    """One for the vote, and one for each policy, so that every stored part is used."""
    question = {"model": name, "version": number, "covariates": CONTEXTS}
    described = service.get(f"/models/{name}/versions/{number}").json()
    yield question | {
        "parameters": {"capacity": 24} if "capacity" in described["parameters"] else {}
    }
    yield from (question | {"policy": policy} for policy in described["policies"])


def record_series(service):
    """Two chains, with recorded decisions and actuals. Returns paths and questions."""
    sales = chain.draw_chain(2, 2, 60).assign(stock=3, empty=lambda t: t.units % 5 == 0)
    rows, paths, asked = as_dicts(sales), [], []
    keeps = {"kind": "replenishment", "outcome": "units", "lead_time": 1, "pack_size": 2}
    keeps |= {"holding_cost": 0.2, "shortage_cost": 1, "on_hand": {"column": "stock"}}
    for name, problem, unused in [
        ("chain", chain.PROBLEM, {"stock"}),
        ("keeps", keeps, {"cost", "shelf"}),
    ]:
        own = [{column: row[column] for column in row.keys() - unused} for row in rows]
        service.train(
            {
                "name": name,
                "problem": problem,
                "data": {"rows": own[:-12]},
                "covariates": chain.COVARIATES,
            }
            | {"series": chain.SERIES | {"sold_out": "empty"}}
            | {"method": {"folds": 2, "repeats": 2, "holidays": "US"}}
        )
        for day in (own[-12:-8], own[-8:-4]):
            question = {"model": name, "covariates": day, "record": True}
            service.post("/prescribe/batch", json=question).raise_for_status()
            service.post(f"/models/{name}/actuals", json={"data": {"rows": day}}).raise_for_status()
        paths += [f"/models/{name}/{each}" for each in ("versions/1", "decisions")]
        paths += [f"/models/{name}/performance"]
        policies = service.get(f"/models/{name}/versions/1").json()["policies"]
        asked += [
            {"model": name, "covariates": own[-4:], "policy": each} for each in (None, *policies)
        ]
    return paths, asked


def record(home):
    """Fill a registry, and return requests with their answers."""
    with serve(home, log_level="warning") as service:
        dataset = service.post("/datasets", content=history()).raise_for_status().json()["id"]
        paths, asked = [f"/datasets/{dataset}", f"/datasets/{dataset}/rows"], []
        for name in PROBLEMS:
            for number, preset in enumerate(["paper", "auto"], start=1):
                job = service.train(order(name, dataset, preset))
                paths += [f"/jobs/{job['id']}", f"/models/{name}/versions/{number}"]
                asked += questions(service, name, number)
            paths += [f"/models/{name}", f"/models/{name}/aliases/champion/history"]
        more_paths, more_asked = record_series(service)
        paths, asked = paths + more_paths, asked + more_asked
        exchanges = {
            "reads": {path: service.get(path).raise_for_status().json() for path in paths},
            "decisions": [
                [each, service.post("/prescribe/batch", json=each).raise_for_status().json()]
                for each in asked
            ],
        }
        contract = service.get("/openapi.json").json()
    with serve(home, "--no-worker", log_level="warning") as service:
        exchanges["queued"] = service.submit(
            order("newsvendor", dataset, "paper") | {"name": "late"}
        )
    return exchanges, contract


def main():
    release = RELEASES / version("prescribe-then-select")
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch, "home")
        exchanges, contract = record(home)
        with closing(sqlite3.connect(home / "registry.db")) as database:
            database.execute("VACUUM")  # Closing it then folds the write-ahead log in.
        (home / "registry.db-reserve").unlink()
        release.mkdir(parents=True, exist_ok=True)
        shutil.make_archive(str(release / "home"), "xztar", home)
    for name, content in {"exchanges": exchanges, "openapi": contract}.items():
        (release / f"{name}.json").write_text(json.dumps(content) + "\n")
    print(f"Wrote {release}")


if __name__ == "__main__":
    main()
