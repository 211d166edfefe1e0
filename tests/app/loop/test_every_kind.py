"""Every kind of problem, with and without series, through every operation, against a ledger."""

from typing import NamedTuple

import numpy as np
import pytest

from pts_engine import MetaPolicy
from pts_service.jobs.training import retrain_model
from tests.support.ledger import by_model, carried_over, fill_rate, one_shot
from tests.support.loop import decide, send, trained
from tests.support.series import NEWSVENDOR, long_table, orders

WEEK = np.array([10, 10, 12, 14, 20, 30, 6])
UNITS = np.random.default_rng(0).poisson(np.outer(np.tile(WEEK, 12), [1, 2, 3]))
# Orders go out on Monday and Thursday, and the column has the days until the next.
SALES = long_table(UNITS, review=np.tile([3, 2, 1, 4, 3, 2, 1], 12)[:, None])
DAYS = 14

SHIPMENT = {
    "kind": "shipment",
    "facilities": ["plant"],
    "locations": ["units"],
    "shipping_cost": [[0.5]],
    "production_cost": 1,
    "emergency_cost": 4,
    "revenue": 6,
}
LINEAR = {
    "kind": "linear",
    "outcomes": {"demand": {"column": "units", "min": 0}},
    "decisions": {"staff": {}},
    "recourse": {"overtime": {}},
    "minimize": "2 * staff + 5 * overtime",
    "constraints": {"cover": "staff + overtime >= demand"},
}
KEEPS = {
    "kind": "replenishment",
    "outcome": "units",
    "lead_time": 2,
    "holding_cost": 0.2,
    "shortage_cost": 1,
    "integer": True,
    "on_hand": {"column": "stock"},
    "in_transit": [{"column": "due"}, {"column": "next"}],
}


class Case(NamedTuple):
    problem: dict
    ledger: object
    series: bool = True


def newsvendor(made, demand):
    return 3 * made - 10 * np.minimum(made, demand)


def shipment(made, demand):
    return made + 4 * np.maximum(demand - made, 0) + (0.5 - 6) * demand


def staffing(made, demand):
    return 2 * made + 5 * np.maximum(demand - made, 0)


def stock(**changes):
    return Case(KEEPS | changes, carried_over(KEEPS | changes))


ONE_SHOT = {
    "newsvendor": (NEWSVENDOR, newsvendor),
    "shipment": (SHIPMENT, shipment),
    "linear": (LINEAR, staffing),
}
CASES = {
    **{name: Case(p, one_shot(cost), series=False) for name, (p, cost) in ONE_SHOT.items()},
    **{f"{name} on series": Case(p, one_shot(cost)) for name, (p, cost) in ONE_SHOT.items()},
    "a shared shelf": Case(NEWSVENDOR | {"capacity": 80, "shared_by": []}, one_shot(newsvendor)),
    "lost sales": stock(),
    "backorders": stock(backorders=True),
    "no lead time": stock(lead_time=0, in_transit=[]),
    "every third day": stock(review_period=3, pack_size=6),
    "two days a week": stock(review_period={"column": "review"}),
    "an order cost": stock(order_cost=30),
    "a shared budget": stock(backorders=True, budget=95, cost=1, shared_by=[]),
}


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/registry.db"


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_every_figure_is_that_of_a_plain_ledger(services, case):
    keeps, stated = case.problem["kind"] == "replenishment", str(case.problem)
    sales = SALES if "'review'" in stated else SALES.drop(columns="review")
    sales = sales if case.series else sales[sales.item == "s1"].drop(columns="item")
    recent = sales.date > sales.date.max() - np.timedelta64(DAYS, "D")
    earlier, later = sales[~recent], sales[recent].assign(**{"stock": 40} if keeps else {})
    for policies in (["saa", "linear"], ["saa"]):
        method = {"policies": policies, "folds": 2, "repeats": 1}
        series = {"keys": ["item"]} if case.series else None
        trained(services, earlier, case.problem, method=method, series=series)
    model, other = (services.cache.get("m", version).model for version in (1, 2))
    assert model.report.warnings == []
    if figures := model.report.meta_policy.stock:
        assert figures.holding_cost == pytest.approx(0.2 * figures.mean_stock)
    elif "shared_by" not in stated:
        foreseen = case.ledger(earlier[-model.report.rows :], lambda rows: rows.units)
        assert model.report.perfect_information_cost == pytest.approx(foreseen.cost.mean())

    def recorded(rows):
        answers = decide(services, rows.drop(columns="units"), explain=True).prescriptions
        for answer in answers:
            ((name, amount),) = answer.decision.items()
            parts = answer.explanation.quantities[name].parts
            assert sum(part.amount for part in parts) == pytest.approx(amount)
            assert (answer.explanation.stock is not None) == keeps
        return orders(answers)

    def close(day):
        send(services, day.drop(columns="stock", errors="ignore"))
        if day.date.iloc[0].day % 5 == 0:
            services.figures.settle("m")

    ledger, backtest = case.ledger(later, recorded, close), model.evaluate(later).report
    performance = services.performance("m")
    assert backtest.rows == len(later)
    assert performance.scored == performance.decisions
    for found in (backtest.results, performance):
        assert found.cost.mean == pytest.approx(ledger.cost.mean())
        assert found.saving.mean == pytest.approx(backtest.results.saving.mean)
        by_day = ledger.groupby(ledger.date.astype(str)).cost.mean().to_dict()
        assert {each.period: each.cost.mean for each in found.periods} == pytest.approx(by_day)
        if case.series:
            by_item = {each.label: each.cost.mean for each in found.keys["item"]}
            assert by_item == pytest.approx(ledger.groupby("item").cost.mean().to_dict())
            assert found.decisions_per_unit == 3
        if keeps:
            assert found.fill_rate == pytest.approx(fill_rate(ledger))
            assert found.leftovers == pytest.approx(ledger.left.mean())

    theirs = case.ledger(later, by_model(other, later))
    own = case.ledger(later, lambda rows: np.full(len(rows), 25))
    for against, backtested in [
        (theirs, model.evaluate(later, against=other)),
        (
            own,
            model.evaluate(own.drop(columns="cost"), against_columns={model.decisions[0]: "order"}),
        ),
    ]:
        assert backtested.comparison.other_cost.mean == pytest.approx(against.cost.mean())
        assert backtested.comparison.saving.mean == pytest.approx(
            (against.cost - ledger.cost).mean()
        )
    by_saa = case.ledger(later, by_model(model, later, policy="saa"))
    assert backtest.saa_cost == pytest.approx(by_saa.cost.mean())

    spec, table = services.lifecycle.retraining("m", False, None)
    champion, actuals = (
        services.files.get(spec.artifact),
        services.actuals.between("m", *spec.revisions),
    )
    again = retrain_model(spec, table.content, champion, actuals, None, lambda share: None)
    assert again.description.rows == len(sales)
    latest = MetaPolicy.from_bytes(again.artifact).report.results.periods[-1]
    assert latest.period == str(later.date.max().date())


def test_waste_on_a_closed_day_counts_as_in_a_backtest(services):
    problem = KEEPS | {"lead_time": 0, "in_transit": [], "shelf_life": 2, "waste_cost": 5}
    sales = SALES[SALES.date.dt.day_of_week < 6].drop(columns="review")
    method = {"policies": ["seasonal_mean"], "folds": 2, "repeats": 1}
    trained(services, sales[:-21], problem, method=method, series={"keys": ["item"]})
    later = sales[-21:-15]  # A Saturday, and the Monday after it.
    for _, day in later.groupby("date"):
        decide(services, day.drop(columns="units").assign(stock=0))
        send(services, day.assign(units=0))
    saturday, monday = (each.cost.mean for each in services.performance("m").periods)
    backtest = services.cache.get("m", 1).model.evaluate(later.assign(units=0, stock=0))
    assert [saturday, monday] == pytest.approx(
        [p.cost.mean for p in backtest.report.results.periods]
    )
    assert monday > 5 * saturday / 0.2 > 0
