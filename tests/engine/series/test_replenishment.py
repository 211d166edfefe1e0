import numpy as np
import pytest

from pts_engine import InputError, Scenarios
from pts_engine.problems import parse_problem
from pts_engine.problems.parameters import Instances
from pts_engine.solving.solver import Solver
from tests.support.series import QUICK, as_dicts, fit, long_table, orders

PROBLEM = {
    "kind": "replenishment",
    "outcome": "units",
    "lead_time": 2,
    "holding_cost": 1,
    "shortage_cost": 9,
    "integer": True,
    "on_hand": {"column": "stock"},
    "in_transit": [{"column": "due"}, {"column": "next"}],
}
ROW = {"date": "2024-04-10", "item": "s0", "stock": 10, "due": 10, "next": 10}


def random_problem(random):
    backorders = bool(random.integers(2))
    optional = {
        "pack_size": int(random.integers(2, 5)),
        "min_order": int(random.integers(3, 15)),
        "max": int(random.integers(2, 20)),
        "capacity": int(random.integers(28, 45)),
        "budget": random.uniform(3, 30),
    }
    return PROBLEM | {
        "lead_time": int(random.integers(4)),
        "review_period": int(random.integers(1, 4)),
        "holding_cost": random.uniform(0.1, 1),
        "shortage_cost": random.uniform(1, 12),
        "integer": bool(random.integers(2)),
        "backorders": backorders,
        "on_hand": int(random.integers(-4 * backorders, 9)),
        "in_transit": random.integers(6, size=random.integers(5)).tolist(),
        "cost": 1.3,
        **{name: value for name, value in optional.items() if random.random() < 0.35},
    }


def cost_by_hand(problem, paths, order):
    """An order's mean cost, a path and a period at a time."""
    lead, total = problem["lead_time"], 0
    covered = lead + problem["review_period"]
    for path in paths:
        stock, due = problem["on_hand"], dict(enumerate(problem["in_transit"]))
        for period, demand in enumerate(path):
            stock += due.get(period, 0) + order * (period == lead) - demand
            total += problem["holding_cost"] * max(stock, 0)
            total += problem["shortage_cost"] * max(-stock, 0) * (period < covered)
            stock = stock if problem["backorders"] else max(stock, 0)
    return total / len(paths)


def allowed_orders(problem):
    """Demand comes in quarters, so the best order is a quarter too, or lies on a limit."""
    room = problem.get("capacity", np.inf) - max(problem["on_hand"], 0) - sum(problem["in_transit"])
    most = max(
        min(problem.get("max", 99), room, problem.get("budget", np.inf) / problem["cost"]), 0
    )
    step = problem.get("pack_size", int(problem["integer"]))
    orders = np.arange(0, most + 1e-9, step) if step else np.append(np.arange(0, most, 0.25), most)
    return orders[(orders == 0) | (orders >= problem.get("min_order", 0))]


@pytest.mark.parametrize("seed", range(60))
def test_the_order_is_the_best_of_all_that_are_allowed(seed):
    random = np.random.default_rng(seed)
    problem = parse_problem(stated := random_problem(random))
    solver, parts = Solver(problem, problem.compile()), 1 + 3 * (seed % 2)
    periods = stated["lead_time"] + stated["review_period"] + 3 * (not stated["backorders"])
    paths = (random.gamma(2, 2.5, (6, periods)) * parts).round() / parts
    solved = solver.solve(Scenarios.equally_likely(paths[None]))
    order, allowed = solver.amounts(solved.decisions).item(), allowed_orders(stated)
    best = min(cost_by_hand(stated, paths.tolist(), each) for each in allowed.tolist())
    assert np.isclose(allowed, order).any()
    assert solved.expected_costs[0] == pytest.approx(best, rel=1e-6)
    assert cost_by_hand(stated, paths, order) == pytest.approx(best, rel=1e-6)


def test_rows_with_their_own_lead_times_are_solved_as_each_alone():
    random = np.random.default_rng(0)
    problem = parse_problem(PROBLEM | {"lead_time": {"column": "lead"}})
    solver = Solver(problem, problem.compile())
    values = np.tile(solver.first_stage.parameters, (4, 1))
    values[:, list(solver.program.parameters).index("lead_time")] = range(4)
    paths = random.poisson(5, (4, 20, 7)).astype(float)
    together = solver.solve(Scenarios.equally_likely(paths), Instances(values))
    for lead in range(4):
        fixed = parse_problem(PROBLEM | {"lead_time": lead})
        own = Scenarios.equally_likely(paths[[lead], :, : lead + 4])
        alone = Solver(fixed, fixed.compile()).solve(own)
        assert together.decisions[lead] == alone.decisions[0]
        assert together.expected_costs[lead] == pytest.approx(alone.expected_costs[0])


@pytest.fixture(scope="module")
def sales():
    return long_table(np.random.default_rng(0).poisson(10, (130, 6)))


@pytest.fixture(scope="module")
def model(sales):
    return fit(sales[:600], PROBLEM, QUICK | {"policies": ["saa", "seasonal_mean"]})


def test_the_order_allows_for_sales_lost_before_it_arrives(model):
    def order(**stock):
        return model.prescribe(ROW | stock, policy="saa").decision["units"]

    empty = {"stock": 0, "due": 0, "next": 0}
    assert 11 <= order(**empty) <= 15
    assert order(**empty | {"stock": 8}) == order(**empty)
    assert order(stock=60) == 0


def test_a_backtest_is_the_periods_played_through(model, sales):
    later = sales[600:].assign(stock=12, due=9, next=11)
    stock, due, following = (np.full(6, float(start)) for start in (12, 9, 11))
    left, lost = [], []
    for _, day in later.groupby("date"):
        asked = day.assign(stock=stock, due=due, next=following)
        ordered = orders(model.prescribe_many(asked, history=later))
        lost.append(np.maximum(day.units - stock - due, 0))
        stock, due, following = (
            np.maximum(stock + due - day.units.to_numpy(), 0),
            following,
            ordered,
        )
        left.append(stock)
    report = model.evaluate(later).report
    figures = report.meta_policy.stock
    assert figures.holding_cost == figures.mean_stock == pytest.approx(np.mean(left))
    assert figures.shortage_cost == pytest.approx(9 * np.mean(lost))
    assert figures.fill_rate == pytest.approx(1 - np.sum(lost) / later.units.sum())
    assert report.meta_policy.cost.mean == pytest.approx(np.mean(left) + 9 * np.mean(lost))
    assert (report.rule.name, report.rule.description) == (
        "order_up_to",
        model.report.rule.description,
    )


def test_an_explanation_gives_the_stock_on_arrival_and_the_chance_of_running_out(model):
    stock = model.prescribe(ROW | {"stock": 20}, explain=True, policy="saa").explanation.stock
    assert stock.on_arrival == pytest.approx(20, abs=1.5)
    capped = model.prescribe(ROW | dict.fromkeys(["stock", "due", "next"], 0), explain=True)
    assert capped.explanation.stock.on_arrival == 0
    assert 0.03 < capped.explanation.stock.chance_of_running_out < 0.3


def test_packs_minimums_and_shared_limits_hold_with_every_number_from_a_column(sales):
    names = [
        "lead_time",
        "review_period",
        "holding_cost",
        "shortage_cost",
        "pack_size",
        "min_order",
    ]
    tied = {
        name: {"column": name} for name in [*names, "max", "cost", "storage", "capacity", "budget"]
    }
    numbers = {name: np.tile([1, 2, 3, 1, 2, 3], 130) for name in tied}
    numbers |= {"shortage_cost": 30, "min_order": 8, "max": 40, "capacity": 200, "budget": 120}
    table = sales.assign(**numbers)
    model = fit(table[:240], PROBLEM | tied | {"shared_by": []})
    day = table[240:246].assign(stock=3, due=5, next=0, lead_time=[0, 1, 2, 3, 6, 9])
    ordered = orders(model.prescribe_many(day))
    assert (ordered % day.pack_size == 0).all()
    assert ((ordered == 0) | ((ordered >= 8) & (ordered <= 40))).all()
    assert 100 < day.cost @ ordered <= 120
    assert day.storage @ (ordered + 8) <= 200
    assert not orders(model.prescribe_many(day.assign(stock=50))).any()
    with pytest.raises(InputError, match=r"Row 1, column 'lead_time' is 1\.5"):
        model.prescribe_many(day.assign(lead_time=1.5))


def test_a_planned_promotion_raises_the_order_that_arrives_for_it():
    random = np.random.default_rng(0)
    promotion = random.random((100, 6)) < 0.2
    table = long_table(random.poisson(10 + 20 * promotion), promotion=promotion.astype(int))
    model = fit(table, PROBLEM, QUICK | {"policies": ["linear"]})
    row = ROW | {"promotion": 0}
    plain = model.prescribe(row)
    assert "usual 'promotion'" in plain.warnings[0]
    coming = [{"date": "2024-04-12", "item": "s0", "promotion": 1}]
    assert model.prescribe(row, history=coming).decision["units"] > plain.decision["units"] + 14


def test_a_weekday_with_no_rows_has_no_demand(sales):
    model = fit(sales[:600][sales.date[:600].dt.day_of_week < 6], PROBLEM)
    history = as_dicts(sales[600:612])
    friday = ROW | {"date": "2024-04-12", "stock": 0, "due": 0, "next": 0}
    assert model.prescribe(friday, history=history).decision["units"] == 0
