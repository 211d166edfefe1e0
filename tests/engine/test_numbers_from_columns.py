import numpy as np
import pandas as pd
import pytest

from pts_engine import InfeasibleError, InputError, MetaPolicy, train

QUICK = {"policies": ["saa", "knn"], "repeats": 1}
ITEM = {"outcome": "units", "price": {"column": "price"}, "cost": 1, "on_hand": {"column": "stock"}}
PROBLEM = {"kind": "newsvendor", "capacity": {"column": "shelf", "default": 500}, "items": [ITEM]}
ROW = {"rain": 0, "price": 4, "stock": 0, "shelf": 500}


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "rain": random.integers(2, size=100),
            "price": random.uniform(2, 6, 100),
            "stock": random.integers(5, size=100),
            "shelf": random.integers(60, 200, 100),
            "units": random.permutation(100) + 1,
        }
    )


@pytest.fixture(scope="module")
def model(table):
    return MetaPolicy.from_bytes(train(table, PROBLEM, method=QUICK).to_bytes())


def order(model, parameters=None, **cells):
    return model.prescribe(ROW | cells, policy="saa", parameters=parameters).decision["units"]


def test_each_row_is_solved_under_its_own_numbers(model):
    assert [order(model, price=price) for price in (2, 4, 10)] == [50, 75, 90]
    assert order(model, stock=20) == 55
    assert order(model, stock=20, shelf=60) == 40
    rows = [ROW | {"price": 2}, ROW | {"shelf": 10}, ROW]
    for given in (rows, pd.DataFrame(rows)):
        answers = model.prescribe_many(given, policy="saa")
        assert [each.decision["units"] for each in answers] == [50, 10, 75]


def test_a_request_outranks_the_column(model):
    assert order(model, {"capacity": 30}) == order(model, {"shelf": 30}) == 30
    assert order(model, {"price": 2}) == 50


def test_a_tied_column_is_no_covariate_unless_it_is_listed(table, model):
    assert [each.name for each in model.covariates if each.role == "covariate"] == ["rain"]
    listed = train(table, PROBLEM, covariates=["price"], method=QUICK)
    assert [each.name for each in listed.covariates if each.role == "covariate"] == ["price"]


def test_reports_use_each_rows_numbers(table, model):
    sold = np.minimum(table.units, table.shelf)
    best = (np.maximum(sold - table.stock, 0) - table.price * sold).mean()
    assert model.report.perfect_information_cost == pytest.approx(best)
    answers = model.prescribe_many(table)
    added = np.array([each.decision["units"] for each in answers])
    realised = added - table.price * np.minimum(table.units, table.stock + added)
    assert model.evaluate(table).report.meta_policy.cost.mean == pytest.approx(realised.mean())


def test_defaults_and_losing_prices_draw_warnings(model):
    absent = model.prescribe({"rain": 0, "price": 4, "stock": 0})
    assert "no column 'shelf'" in absent.warnings[0]
    assert "default of 500" in model.prescribe(ROW | {"shelf": None}).warnings[0]
    losing = model.prescribe(ROW | {"price": 0.5})
    assert losing.decision == {"units": 0}
    assert "below its cost" in losing.warnings[0]


def test_a_column_named_like_a_parameter_draws_a_warning(table):
    problem = {"kind": "newsvendor", "items": [{"outcome": "units", "price": 4, "cost": 1}]}
    fixed = train(table.assign(Capacity=80), problem | {"capacity": 90}, method=QUICK)
    assert sum("does not set" in text for text in fixed.report.warnings) == 2
    assert "'Capacity' does not set" in fixed.prescribe(ROW | {"Capacity": 80}).warnings[-1]


@pytest.mark.parametrize(
    ("cell", "fault"), [(None, "is missing"), (-1, "is -1"), ("lots", "needs a finite number")]
)
def test_a_bad_value_names_its_row_and_column(table, model, cell, fault):
    with pytest.raises(InputError, match=f"Row 2, column 'stock' {fault}"):
        model.prescribe_many([ROW, ROW | {"stock": cell}])
    spoiled = table.astype({"stock": object})
    spoiled.loc[6, "stock"] = cell
    with pytest.raises(InputError, match=f"Row 7, column 'stock' {fault}"):
        train(spoiled, PROBLEM, method=QUICK)


def test_an_infeasible_row_is_named_with_its_constraint(table, model):
    with pytest.raises(InfeasibleError, match=r"Row 2: .*'capacity'"):
        model.prescribe_many([ROW, ROW | {"stock": 9, "shelf": 5}])
    with pytest.raises(InfeasibleError, match=r"Row 41: .*'capacity'"):
        train(table.assign(stock=(table.index == 40) * 999), PROBLEM, method=QUICK)


@pytest.mark.parametrize(
    "problem",
    [
        {
            "kind": "linear",
            "outcomes": {"units": {}},
            "parameters": {"p": {"column": "price"}, "room": {"column": "shelf"}},
            "decisions": {"x": {}},
            "recourse": {"sold": {}},
            "minimize": "x - p*sold",
            "constraints": {"a": "sold <= x", "b": "sold <= units", "c": "x <= room"},
        },
        {
            "kind": "shipment",
            "facilities": ["x"],
            "locations": ["units"],
            "shipping_cost": [[0]],
            "production_cost": 1,
            "emergency_cost": {"column": "price"},
            "revenue": 0,
            "capacities": {"x": {"column": "shelf"}},
        },
    ],
    ids=lambda problem: problem["kind"],
)
def test_every_kind_takes_numbers_from_columns(table, problem):
    history = table.head(21).assign(units=np.arange(1, 22))
    model = train(history, problem, covariates=[], method={"policies": ["saa"], "folds": 2})
    rows = [{"price": 2, "shelf": 99}, {"price": 4, "shelf": 99}, {"price": 4, "shelf": 7}]
    assert [each.decision["x"] for each in model.prescribe_many(rows)] == pytest.approx([11, 16, 7])


def test_a_risk_averse_newsvendor_takes_its_packs_from_a_column(table):
    item = ITEM | {"pack_size": {"column": "pack"}}
    problem = PROBLEM | {"items": [item], "risk": {"cvar": 0.5, "weight": 0.2}}
    method = {"policies": ["saa"], "folds": 2}
    model = train(table.head(12).assign(pack=5), problem, method=method)
    assert 0 < order(model, pack=7, shelf=30) == 28
