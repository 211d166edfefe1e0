"""A supplier's lines, decided together."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.series.playing import WEEK, Game, PurchaseTerms, Terms, by_model
from benchmarks.series.published import Case, excess
from pts_engine.problems import parse_problem
from pts_engine.problems.parameters import Instances
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solver import Solver
from tests.support.grocer import LINES, SALES, by_item, shelf
from tests.support.series import fit


def test_an_order_is_topped_up_with_what_is_cheapest_to_hold_and_keeps(grocer):
    bought = grocer.buy(stock=shelf(1), parameters={"purchase_order.min_value": 1200})
    dear, cheap, fresh = (by_item(bought)[f"s{at}"].quantity for at in range(3))
    assert bought.orders[0].value == 2 * (dear + cheap + fresh) >= 1200
    assert cheap > dear > fresh
    assert fresh < 4 * 10 + 10


def test_an_order_waits_until_waiting_costs_more_and_says_so(grocer):
    statuses = [
        grocer.buy(stock=shelf(days, days, 3, 30)).orders[0].status for days in (1, 2, 3, 9)
    ]
    assert statuses == ["placed", "placed", "put_off", "put_off"]
    waiting = by_item(
        grocer.buy(stock=shelf(9, 9, 2.5, 30), parameters={"purchase_order.cost": 99})
    )
    assert waiting["s2"].quantity == 0 > waiting["s2"].for_supplier
    assert "of vendor 'A' is put off, since waiting costs less" in waiting["s2"].warnings[-1]


def test_a_full_lorry_takes_what_is_needed_first(grocer):
    limits = {"purchase_order.min_value": 0, "purchase_order.max_size": 20}
    lines = by_item(grocer.buy(stock=shelf(0, 2.5, 2.5, 30), parameters=limits))
    assert sum(lines[f"s{at}"].quantity for at in range(3)) == 20
    assert lines["s0"].quantity >= 14


@pytest.mark.parametrize("limit", [{"budget": 300}, {"purchase_order.max_size": 150}])
def test_a_supplier_whose_minimum_cannot_be_met_is_named_and_the_others_come(grocer, limit):
    bought = grocer.buy(stock=shelf(1), parameters=limit)
    assert [each.status for each in bought.orders] == ["blocked", "placed"]
    assert "order of vendor 'A' cannot reach its minimum" in bought.warnings[-1]
    answer = grocer.prescribe_many(LINES, stock=shelf(1), parameters=limit)[0]
    assert "vendor 'A' cannot reach its minimum of 400" in answer.warnings[-1]


def test_a_minimum_that_only_waste_can_meet_is_warned_of_or_blocked(grocer):
    def bought(minimum):
        parameters = {"purchase_order.min_value": minimum}
        return grocer.buy([LINES[2]], stock=[], parameters=parameters)

    (line,) = bought(100).lines
    assert line.quantity == 50
    assert re.search(r"raised by about \d+ that will expire", line.warnings[-1])
    assert any("purchase order of vendor 'A'" in n and "lacks 2" in n for n in line.warnings)
    assert bought(400).orders[0].status == "blocked"


def test_a_line_with_no_term_takes_that_of_its_orders_other_lines(grocer):
    item = {"item": "new", "vendor": "A", "cost": 2, "holding": 0.01, "pack": None, "minimum": None}
    stock = [*shelf(1), {"item": "new", "quantity": 0}]
    bought = grocer.buy(stock=stock, items=[item])
    assert bought.orders[0].value >= 400
    lorry = {"purchase_order.min_value": 0, "purchase_order.max_size": 7.55}
    (loose,) = grocer.buy(
        [LINES[0] | {"item": "new"}], stock=[], items=[item], parameters=lorry
    ).lines
    assert loose.quantity == pytest.approx(7.55)


def test_an_explanation_gives_the_part_that_is_there_for_the_supplier(grocer):
    free = {"purchase_order.min_value": 0, "purchase_order.cost": 0}
    alone = grocer.prescribe_many(LINES, stock=shelf(1), parameters=free)
    answers = grocer.prescribe_many(LINES, stock=shelf(1), explain=True)
    for answer, own, line in zip(answers, alone, grocer.buy(stock=shelf(1)).lines, strict=True):
        parts = {part.label: part.amount for part in answer.explanation.quantities["units"].parts}
        added = answer.decision["units"] - own.decision["units"]
        assert parts["The supplier's order"] == line.for_supplier == added > 0
        assert sum(parts.values()) == pytest.approx(line.quantity)


@pytest.mark.parametrize("seed", range(40))
def test_no_order_breaks_a_term_or_a_limit(seed):
    random, count = np.random.default_rng(seed), 24
    vendors, stores = random.integers(4, size=count), random.integers(3, size=count)
    orders = vendors + 4 * stores * (seed % 2)
    columns = {
        "cost": random.uniform(0.5, 9, count).round(2),
        "storage": random.uniform(0.1, 2, count),
        "min_order": random.choice([0, 0, 10], count),
        "max": random.choice([30, 1e4], count),
        "order_cost": random.choice([0, 0, 2], count),
        "shelf_life": random.choice([0, 0, 3, 90], count),
        "on_hand": random.integers(20, size=count),
        "capacity": random.choice([200, 1e5], 3)[stores],
        "budget": random.choice([300, 900, 1e5], 3)[stores],
        **({"pack_size": random.choice([1, 6, 24], count)} if seed % 4 else {}),
    }
    terms = {"cost": [0, 20], "min_value": [0, 100, 600], "max_size": [40, 150, 1e5]}
    terms = {name: random.choice(each, 12)[orders] for name, each in terms.items()}
    problem = parse_problem(
        {"kind": "replenishment", "outcome": "units", "lead_time": 2, "shared_by": ["store"]}
        | {"holding_cost": 0.02, "shortage_cost": 5, "backorders": seed % 3 == 0}
        | {name: {"column": name} for name in columns}
        | {"purchase_order": {"by": ["vendor"]} | {name: {"column": name} for name in terms}}
    )
    solver = Solver(problem, problem.compile())
    values = columns | {f"purchase_order.{name}": each for name, each in terms.items()}
    parameters = [
        np.full(count, values.get(*each), float) for each in solver.program.parameters.items()
    ]
    extras = {"supplier": orders, "sharing": stores, "way": np.full(count, 2)}
    instances = Instances(np.column_stack(parameters), 0 * orders, [""], extras)
    paths = random.poisson(random.uniform(0, 12, (count, 1, 1)), (count, 32, 12)).astype(float)
    solved = solver.solve(Scenarios.equally_likely(paths), instances)
    amounts = solver.amounts(solved.decisions, instances)[:, 0]

    def total(per_unit, groups, amounts=amounts):
        return np.bincount(groups, amounts * columns[per_unit])[groups]

    value, held = total("cost", orders), total("storage", stores, columns["on_hand"])
    assert amounts.any()
    assert ((value == 0) | (value >= terms["min_value"] - 1e-9)).all()
    assert (total("storage", orders) <= terms["max_size"] + 1e-9).all()
    assert (total("cost", stores) <= columns["budget"] + 1e-9).all()
    assert (total("storage", stores) <= np.maximum(columns["capacity"] - held, 0) + 1e-9).all()
    assert ((amounts == 0) | (amounts >= columns["min_order"] - 1e-9)).all()
    assert (amounts <= columns["max"] + 1e-9).all()
    assert not (amounts % columns.get("pack_size", np.inf) * (seed % 4)).any()


def test_an_order_of_one_line_comes_near_the_best_policy_for_an_order_cost():
    """Zheng and Federgruen's optimum."""
    terms = {"lead_time": 0, "holding_cost": 1, "shortage_cost": 9, "backorders": True}
    case = Case(stats.poisson(10), terms | {"purchase_order": {"by": [], "cost": 64}}, 35.022)
    assert -0.01 < excess(case, "marginal_0", series=128, periods=120) < 0.03


def test_a_backtest_costs_what_an_independent_player_finds():
    terms = Terms(
        lead_time=2, holding_cost=0.05, shortage_cost=2, order_days=WEEK[:5], pack_size=4, cost=1,
        purchase_order=PurchaseTerms(cost=9, min_value=150),
    )  # fmt: skip
    dates, demand = pd.DatetimeIndex(SALES.date.unique()), SALES.units.to_numpy().reshape(-1, 6)
    game = Game(terms, dates, demand, 77, 21, np.zeros(6), None, 0, np.arange(6) % 2)
    problem = terms.problem() | {"on_hand": {"column": "stock"}}
    model = fit(SALES[: 77 * 6], problem, items=game.items(SALES[["item"]][:6]))
    ledger = game.play(by_model(model, game, [day for _, day in SALES.groupby("date")]))
    found = model.evaluate(SALES[77 * 6 :].assign(stock=0)).report.meta_policy.stock
    assert [found.holding_cost, found.shortage_cost, found.order_cost] == pytest.approx(
        [ledger.holding, ledger.shortage, ledger.ordering]
    )
    assert ledger.ordering > 0
