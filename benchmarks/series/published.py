"""Cost above published optima, with demand known: `python -m benchmarks.series.published`.

Each way of ordering gets paths from the true distribution, as many as a model gives it. The values
are from Zipkin (2008), Zheng and Federgruen (1991), and Hendrix and others (2019).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from pts_engine.evaluation.playing import best_orders, order_costs
from pts_engine.inventory.periods import Stock, Turn, play
from pts_engine.policies.series.forecasts import LEVELS
from pts_engine.policies.series.paths import template
from pts_engine.problems import parse_problem
from pts_engine.problems.parameters import Instances
from pts_engine.solving.solver import Solver
from pts_engine.training.series.plan import PATHS

WARM_UP = 20
WAYS = "marginal_3", "tuned_rule", "rollouts"


@dataclass(frozen=True)
class Case:
    demand: Any
    terms: dict[str, Any]
    optimum: float
    margin: float = 0.0
    """If the optimum is a profit: what it would be with no shortage and no waste."""


def _zipkin(name: str, demand: Any, shortage: int, optima: list[float]) -> dict[str, Case]:
    terms = {"holding_cost": 1, "shortage_cost": shortage}
    return {
        f"zipkin-{name}-lead-{lead}": Case(demand, terms | {"lead_time": lead}, optimum)
        for lead, optimum in enumerate(optima, start=1)
    }


_LOTS = {
    "lead_time": 0,
    "holding_cost": 1,
    "shortage_cost": 9,
    "order_cost": 64,
    "backorders": True,
}
_FRESH = {"lead_time": 1, "holding_cost": 0, "price": 1, "cost": 0.5}
CASES = {
    **_zipkin("4", stats.poisson(5), 4, [4.04, 4.40, 4.60, 4.73]),
    **_zipkin("19", stats.poisson(5), 19, [6.68, 7.66, 8.36, 8.89]),
    **_zipkin("geometric", stats.geom(1 / 6, -1), 9, [14.51, 15.50, 16.14, 16.58]),
    **{
        f"zheng-{mean}": Case(stats.poisson(mean), _LOTS, optimum)
        for mean, optimum in [(10, 35.022), (21, 50.406), (50, 70.975)]
    },
    **{
        f"hendrix-life-{life}": Case(stats.poisson(5), _FRESH | {"shelf_life": life}, profit, 2.5)
        for life, profit in [(2, 2.22), (3, 2.40), (4, 2.47)]
    },
}


def excess(case: Case, way: str, series: int = 256, periods: int = 150) -> float:
    problem = parse_problem(
        {"kind": "replenishment", "outcome": "units", "integer": True, **case.terms}
    )
    solver, random = Solver(problem, problem.compile()), np.random.default_rng(0)
    chosen = np.full(series, list(solver.program.optimizers).index(way))
    parameters = np.tile(solver.first_stage.parameters, (series, 1))
    instances, rows = Instances(parameters, extras={"way": chosen}), np.arange(series)
    system = problem.system(values := solver.values(instances))
    assert system is not None
    steps = int(problem.path_lengths(values, solver.program).max())
    paths = np.tile(case.demand.ppf(LEVELS)[template(np.eye(steps), PATHS)], (1, series, 1, 1))
    charges = []

    def order(period: int, stock: Stock) -> Stock:
        amounts = best_orders(solver, [instances], stock, np.zeros((series, 1, 0)), paths)
        charges.append(order_costs(problem, instances, amounts).mean())
        return stock.ordered(rows, amounts, system.lead_time)

    # Each period's demand is spread evenly over the series, which takes out much of the noise.
    shares = ((random.permutation(series) + random.random(series)) / series for _ in range(periods))
    goods = system.shelf_life, system.newest_first, system.backorders
    turns = (Turn(case.demand.ppf(each), *goods) for each in shares)
    rates = system.holding_cost[0], system.shortage_cost[0], system.waste_cost[0]
    costs = [
        np.dot(rates, [moved.left.mean(), moved.short.mean(), moved.waste.mean()])
        for moved in play(Stock.of(system, 1), turns, order)
    ]
    cost = float(np.mean(costs[WARM_UP:]) + np.mean(charges[WARM_UP:]))
    return 1 - (case.margin - cost) / case.optimum if case.margin else cost / case.optimum - 1


def main() -> None:
    print("| case | optimum |", " | ".join(WAYS), "|")
    print("|---" * (2 + len(WAYS)) + "|")
    for name, case in CASES.items():
        ways = WAYS["order_cost" in case.terms :]
        cells = [f"{excess(case, way):.1%}" if way in ways else "" for way in WAYS]
        print(f"| {name} | {case.optimum:g} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
