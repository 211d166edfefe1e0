"""The shortcut for orders, against brute force and against the compiled form on HiGHS."""

from itertools import product

import numpy as np
import pytest

from pts_engine import Scenarios
from pts_engine.problems.parameters import Instances
from pts_engine.solving.general import GeneralMethod
from pts_engine.solving.highs import Search
from tests.engine.solving.cases import solver_for

FIELDS = ("price", "cost", "storage", "salvage", "shortage_penalty", "min", "max", "on_hand")


def tied(*names):
    return {name: {"column": name} for name in names}


def random_numbers(random, rows):
    cost = random.integers(1, 30, rows) / 10
    return {
        "price": cost * random.uniform(0.8, 4, rows),
        "cost": cost,
        "storage": random.choice([0, 0.5, 1, 1.3, 2], rows),
        "salvage": cost * random.uniform(-0.5, 1, rows).clip(max=0.7),
        "shortage_penalty": random.choice([0, 1.5], rows),
        "min": random.choice([0, 0, 0, 1.5], rows),
        "max": random.choice([6, 7.5, 9], rows),
        "on_hand": random.choice([0, 0, 1, 2.5], rows),
        "pack_size": random.choice([1, 1, 2, 3], rows),
    }


def instances_of(solver, numbers, groups=None):
    columns = np.broadcast_arrays(*(numbers[name] for name in solver.program.parameters))
    return Instances(np.column_stack(columns).astype(float), groups)


def mean_cost(numbers, row, order, demand):
    own = {name: np.broadcast_to(values, 4)[row] for name, values in numbers.items()}
    stock = own["on_hand"] + order
    sold = np.minimum(stock, demand)
    income = own["price"] * sold + own["salvage"] * (stock - sold)
    return (own["cost"] * order - income + own["shortage_penalty"] * (demand - sold)).mean()


@pytest.mark.parametrize("seed", range(40))
def test_whole_orders_under_two_shared_limits_match_brute_force(seed):
    random = np.random.default_rng(seed)
    item = {"outcome": "d", **tied(*FIELDS, "pack_size")}
    solver = solver_for(
        {"kind": "newsvendor", "items": [item], "shared_by": [], **tied("capacity", "budget")}
    )
    numbers = random_numbers(random, 4)
    numbers |= {"capacity": random.uniform(4, 25), "budget": random.uniform(4, 35)}
    demand = random.gamma(3, 2, (4, 7, 1)).round(int(seed % 2))
    instances = instances_of(solver, numbers, np.zeros(4, int))
    solved = solver.solve(Scenarios.equally_likely(demand), instances)

    options = [
        {
            order: mean_cost(numbers, row, order, demand[row])
            for order in range(0, 10, numbers["pack_size"][row])
            if numbers["min"][row] <= order <= numbers["max"][row]
        }
        for row in range(4)
    ]
    costs = {
        orders: sum(own[order] for own, order in zip(options, orders, strict=True))
        for orders in product(*options)
        if numbers["storage"] @ (numbers["on_hand"] + orders) <= numbers["capacity"]
        and numbers["cost"] @ orders <= numbers["budget"]
    }
    assert solved.expected_costs.sum() == pytest.approx(min(costs.values(), default=np.inf))
    if costs:
        orders = tuple(solver.amounts(solved.decisions, instances)[:, 0])
        assert costs[orders] == pytest.approx(min(costs.values()))


@pytest.mark.parametrize("seed", range(24))
def test_the_shortcut_equals_the_compiled_form(seed):
    random = np.random.default_rng(seed)
    items = [{"outcome": f"d{at}", **tied(*FIELDS)} for at in range(6)]
    for item in items[: seed % 3 * 3]:
        item |= tied("pack_size")
    solver = solver_for({"kind": "newsvendor", "items": items, **tied("capacity", "budget")})
    numbers = {"capacity": random.uniform(22, 40), "budget": random.uniform(20, 50)} | {
        f"d{at}.{name}": values[at]
        for name, values in random_numbers(random, 6).items()
        for at in range(6)
    }
    instances = instances_of(solver, numbers)
    scenarios = Scenarios.equally_likely(random.gamma(3, 2, (1, 9, 6)))
    solved = solver.solve(scenarios, instances)

    own = solver.at(instances.parameters[0])
    general = GeneralMethod(own.stages, own.first_stage, None, None, 30, Search())
    assert solved.expected_costs[0] == pytest.approx(
        general.solve(*scenarios.support(0)).expected_cost, rel=1e-7
    )
    assert not own.first_stage.violations(solved.decisions).any()
    outcome = scenarios.values[:, 0]
    assert solver.costs(solved.decisions, outcome, instances)[0] == pytest.approx(
        general.costs(solved.decisions, outcome)[0]
    )


def test_a_large_group_fills_its_limit_and_never_breaks_it():
    random, rows = np.random.default_rng(0), 3000
    item = {"outcome": "d", **tied("price", "cost", "storage", "pack_size")}
    solver = solver_for({"kind": "newsvendor", "items": [item], "shared_by": [], "capacity": 9000})
    numbers = random_numbers(random, rows) | {"capacity": 9000}
    instances = instances_of(solver, numbers, np.zeros(rows, int))
    solved = solver.solve(Scenarios.equally_likely(random.gamma(3, 4, (rows, 20, 1))), instances)
    orders = solver.amounts(solved.decisions, instances)[:, 0]
    assert 8995 <= numbers["storage"] @ orders <= 9000 + 1e-6
    assert (orders % numbers["pack_size"] == 0).all()
    assert solved.optimal.all()
