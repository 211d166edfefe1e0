"""Training time and decision quality on hard problems, with the default settings.

    python -m benchmarks.hard FOLDER [NAME ...]

The folder holds `NAME.json` and `NAME.csv.gz` for commitment, facility, path, knapsack and uber.
`products` and `labels` are generated here. Each model trains on the first rows, and decides for the
rest.
"""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pts_engine import MetaPolicy, Scenarios, example_problem, generate, train
from pts_engine.model import decider_of
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats

Instance = tuple[pd.DataFrame, dict[str, Any]]


@dataclass(frozen=True)
class Trial:
    """A trained model, the rows that it learned from, and the later ones."""

    model: MetaPolicy
    past: pd.DataFrame
    future: pd.DataFrame

    @property
    def solver(self) -> Solver:
        return decider_of(self.model).solver

    @property
    def outcomes(self) -> Floats:
        return self.future[list(self.model.outcomes)].to_numpy(np.float64)

    def costs(self, policy: str | None = None) -> Floats:
        """What the model's decisions, or one policy's, really cost on the later rows."""
        answers = self.model.prescribe_many(self.future, policy=policy)
        decisions = np.array([list(answer.decision.values()) for answer in answers])
        return self.solver.costs(decisions, self.outcomes)

    def costs_of_planning_for(self, forecasts: Floats) -> Floats:
        decisions = self.solver.solve(Scenarios.certain(forecasts)).decisions
        return self.solver.costs(decisions, self.outcomes)


def against_single_policies(trial: Trial) -> str:
    costs = {name: trial.costs(name).mean() for name in trial.model.policies}
    own, best = trial.costs().mean(), min(costs, key=costs.__getitem__)
    return (
        f"cost {own:,.1f} on {len(trial.future)} rows: {own / costs[best] - 1:+.2%} against the "
        f"best single policy, {best}, and {own / costs['saa'] - 1:+.2%} against SAA"
    )


def against_least_squares(trial: Trial) -> str:
    names = list(trial.model.outcomes)
    past, future = (rows.drop(columns=names).assign(one=1) for rows in (trial.past, trial.future))
    forecasts = future.to_numpy() @ np.linalg.lstsq(past, trial.past[names])[0]
    least = trial.costs_of_planning_for(trial.outcomes).sum()
    own, plain = (
        (costs.sum() - least) / abs(least)
        for costs in (trial.costs(), trial.costs_of_planning_for(forecasts))
    )
    return f"regret {own:.2%}; least squares {plain:.2%}"


def tail_against_saa(trial: Trial) -> str:
    risk = trial.model.problem.risk
    assert risk
    worst = round((1 - risk.cvar) * len(trial.future))
    own, saa = (np.sort(trial.costs(policy))[-worst:].mean() for policy in (None, "saa"))
    return f"CVaR {own:,.1f}; SAA {saa:,.1f}. The report: {trial.model.report.summary}"


def profit_lost(trial: Trial) -> str:
    least = trial.costs_of_planning_for(trial.outcomes).mean()
    own, saa = (trial.costs(policy).mean() - least for policy in (None, "saa"))
    return f"profit lost {own:,.2f}; SAA {saa:,.2f}"


def products(rows: int = 6000, count: int = 30) -> Instance:
    """Daily demand for many products, each with its own week, season and response to weather."""
    random, day = np.random.default_rng(0), np.arange(rows)
    table = pd.DataFrame(
        {
            "date": pd.date_range("2005-01-01", periods=rows),
            "temperature": 12 - 9 * np.cos(2 * np.pi * day / 365.25) + random.normal(0, 4, rows),
            "rain": random.exponential(3, rows) * (random.random(rows) < 0.4),
            "promotion": random.random(rows) < 0.15,
        }
    )
    effects = np.column_stack(
        [(table.temperature - 12) / 8, table.rain > 2, table.promotion * (1 + (day % 7 > 4))]
    )
    logs = (
        random.uniform(2, 4.5, count)
        + (random.normal(0, 0.2, (7, 1)) + random.normal(0, 0.15, (7, count)))[day % 7]
        + effects @ random.normal([[0.0], [-0.1], [0.2]], 0.15, (3, count))
        + random.normal(0, 0.1, (rows, 1))
    )
    names = [f"product_{number}" for number in range(count)]
    table[names] = random.poisson(np.exp(logs))
    items = [{"outcome": n, "price": 10, "cost": 2 + at % 5} for at, n in enumerate(names)]
    return table, {"kind": "newsvendor", "items": items}


def labels(rows: int = 6000, count: int = 45) -> Instance:
    """One product's demand in many stores, which a column of labels tells apart."""
    table, problem = products(rows, count)
    names = [item["outcome"] for item in problem["items"]]
    store = np.random.default_rng(1).integers(count, size=rows)
    demand = table[names].to_numpy()[np.arange(rows), store]
    table = table.drop(columns=names).assign(store=[f"store {s}" for s in store], demand=demand)
    return table, {"kind": "newsvendor", "items": [{"outcome": "demand", "price": 10, "cost": 3}]}


@dataclass(frozen=True)
class Case:
    training_rows: int
    judge: Callable[[Trial], str]
    generator: Callable[[], Instance] | None = None


CASES = {
    "facility": Case(365, against_single_policies),
    "commitment": Case(365, against_single_policies),
    "path": Case(1000, against_least_squares),
    "knapsack": Case(100, against_least_squares),
    "uber": Case(460, tail_against_saa),
    "products": Case(4800, profit_lost, products),
    "labels": Case(4800, profit_lost, labels),
}


def load(folder: Path, name: str) -> Instance:
    if generator := CASES[name].generator:
        return generator()
    return pd.read_csv(folder / f"{name}.csv.gz"), json.loads((folder / f"{name}.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="name", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--every", type=int, default=1, help="judge on every n-th later row, which is quicker"
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(CASES):
        parser.error(f"there is no problem {unknown.pop()!r}")

    # Compiling and importing happen once in a worker's life, so they are not timed.
    train(generate("newsvendor", 50, 0), example_problem("newsvendor"))
    print("| problem | seconds | processor seconds | on the later rows |\n|---|---|---|---|")
    for name in options.names or CASES:
        case, (table, problem) = CASES[name], load(options.folder, name)
        past, future = table[: case.training_rows], table[case.training_rows :: options.every]
        wall, processor = time.perf_counter(), time.process_time()
        model = train(past, problem, method={"seed": options.seed})
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
        quality = case.judge(Trial(model, past, future))
        print(f"| {name} | {wall:.0f} | {processor:.0f} | {quality} |", flush=True)


if __name__ == "__main__":
    main()
