import numpy as np
import pytest
from scipy.optimize import linprog

from pts_engine import Scenarios
from pts_engine.problems import parse_problem
from pts_engine.solving.solver import Solver


def solver_for(**problem):
    parsed = parse_problem(problem)
    return Solver(parsed, parsed.compile())


def test_the_newsvendor_orders_the_critical_quantile():
    solver = solver_for(kind="newsvendor", items=[{"outcome": "d", "price": 10, "cost": 2.5}])
    solved = solver.solve(Scenarios.equally_likely(np.arange(1.0, 11).reshape(1, 10, 1)))
    assert solved.decisions.tolist() == [[8]]
    assert solved.expected_costs == pytest.approx([2.5 * 8 - 10 * 5.2])


def test_capacity_goes_to_the_best_margin_per_unit_of_storage():
    items = [
        {"outcome": "bulky", "price": 20, "cost": 10, "storage": 10},
        {"outcome": "small", "price": 5, "cost": 3, "storage": 1},
    ]
    solver = solver_for(kind="newsvendor", items=items, capacity=25)
    assert solver.solve(Scenarios.certain(np.array([[10.0, 10.0]]))).decisions.tolist() == [
        [1.5, 10]
    ]


@pytest.mark.parametrize("seed", range(10))
def test_the_realised_shipment_cost_solves_the_second_stage(seed):
    random = np.random.default_rng(seed)
    sources, sinks = random.integers(1, 5, size=2)
    shipping = random.uniform(1, 20, (sources, sinks))
    solver = solver_for(
        kind="shipment",
        facilities=[f"f{i}" for i in range(sources)],
        locations=[f"l{j}" for j in range(sinks)],
        shipping_cost=shipping.tolist(),
        production_cost=5,
        emergency_cost=10,
        revenue=90,
    )
    produced, demand = random.uniform(0, 30, (8, sources)), random.uniform(0, 30, (8, sinks))
    served = np.hstack([-np.tile(np.eye(sinks), sources), np.zeros((sinks, sources))])
    stocked = np.hstack([np.repeat(np.eye(sources), sinks, axis=1), -np.eye(sources)])
    cost, matrix = np.append(shipping, [10] * sources), np.vstack([served, stocked])
    expected = [
        5 * made.sum() - 90 * asked.sum() + linprog(cost, matrix, np.append(-asked, made)).fun
        for made, asked in zip(produced, demand, strict=True)
    ]
    assert solver.costs(produced, demand) == pytest.approx(expected)


def test_a_facility_capacity_is_a_parameter():
    solver = solver_for(
        kind="shipment",
        facilities=["near", "far"],
        locations=["town"],
        shipping_cost=[[1], [2]],
        production_cost=5,
        emergency_cost=10,
        revenue=90,
        capacities={"near": 30},
    )
    demand = Scenarios.certain(np.array([[50.0]]))
    for each in (solver, solver.prepared_for(np.arange(10.0, 90)[:, None])):
        assert each.solve(demand).decisions.tolist() == [[30, 20]]
        assert each.with_parameters({"capacity_near": 45}).solve(demand).decisions.tolist() == [
            [45, 5]
        ]
