"""`pts prescribe` writes short numbers, and none that breaks a limit."""

import pandas as pd
import pytest

from pts_engine import train
from pts_engine.hosting.deciding import Hosted, figure
from pts_engine.tables.building import as_table


def written(problem, demand, **overrides):
    """The decisions as text, for demands that are certain."""
    table = as_table(pd.DataFrame([demand] * 20).assign(rain=range(20)))
    model = train(table, problem, covariates=["rain"], method={"policies": ["saa"], "folds": 2})
    answers = model.prescribe_many(asked := table.take([0]), parameters=overrides)
    return [str(cell) for (cell,) in Hosted(model).rounded_decisions(asked, answers, overrides)]


def newsvendor(item=(), **limits):
    first = {"outcome": "a", "price": 9, "cost": 1} | dict(item)
    return {
        "kind": "newsvendor",
        "items": [first, {"outcome": "b", "price": 5, "cost": 1}],
        **limits,
    }


@pytest.mark.parametrize(
    ("problem", "cells"),
    [
        (newsvendor(), ["19.86", "24"]),
        (newsvendor(capacity=30.009), ["19.86", "10.14"]),
        (newsvendor({"max": 7.779}), ["7.77", "24"]),
        (newsvendor({"min": 20.004}), ["20.004", "24"]),
        (newsvendor({"min": {"column": "least"}}), ["21.125", "24"]),
        (newsvendor({"pack_size": 0.125}), ["19.875", "24"]),
    ],
)
def test_orders_are_rounded_down_but_keep_their_minimum_and_pack(problem, cells):
    assert written(problem, {"a": 19.863750000000003, "b": 24, "least": 21.125}) == cells


def linear(*constraints, **more):
    rules = {f"rule_{at}": text for at, text in enumerate(constraints)}
    problem = {"kind": "linear", "outcomes": {"d": {}}, "constraints": rules}
    return problem | {"decisions": {"x": {}, "y": {}}} | more


@pytest.mark.parametrize(
    ("problem", "cells"),
    [
        (linear("3 * x <= 20", maximize="d * x - y"), ["6.66", "0"]),
        (linear("3 * x >= 10", minimize="d * x + y"), ["3.34", "0"]),
        (linear("8 * x == 9", minimize="d * x + y"), ["1.125", "0"]),
        (linear("x >= d", minimize="x + y"), ["2.01", "0"]),
        (linear("x == d", minimize="x + y"), ["2.004", "0"]),
        (linear("d * x >= 4.016016", minimize="x + y"), ["2.004", "0"]),
    ],
)
def test_other_decisions_are_rounded_only_in_a_way_that_keeps_the_constraints(problem, cells):
    assert written(problem, {"d": 2.004}) == cells


@pytest.mark.parametrize(
    ("constraints", "recourse", "cell"),
    [
        (["s <= x", "s <= d", "z <= 0"], {}, "2"),
        (["s <= x", "s + z == d"], {}, "2"),
        (["s <= x", "s + z == d", "3 * x <= 5"], {}, "1.66"),
        (["x + z >= d", "s <= 1"], {}, "2"),
        (["x + z >= d", "s <= 1"], {"max": 0.001}, "2.01"),
        (["x + z >= d", "s <= 1"], {"type": "integer"}, "2.01"),
        (["s <= x", "s == d", "z <= 0"], {}, "2.01"),
        (["s <= x", "s == d", "z <= 0", "x <= 2.005"], {}, "2.004"),
    ],
)
def test_a_decision_is_rounded_only_so_that_it_keeps_its_recourse(constraints, recourse, cell):
    problem = linear(*constraints, minimize="x + y + 9 * z - 2 * s")
    assert written(problem | {"recourse": {"s": {}, "z": recourse}}, {"d": 2.004})[0] == cell


def test_a_limit_from_a_flag_or_a_column_counts():
    problem = {"kind": "shipment", "facilities": ["f"], "locations": ["d"], "shipping_cost": [[1]]}
    problem |= {"production_cost": 1, "emergency_cost": 5, "revenue": 9}
    demand = {"d": 19.868, "most": 8.888}
    assert written(problem, demand) == ["19.87"]
    assert written(problem | {"capacities": {"f": 50}}, demand, capacity_f=7.779) == ["7.77"]
    assert written(problem | {"capacities": {"f": {"column": "most"}}}, demand) == ["8.88"]


def test_figures_are_rounded_to_the_nearest():
    cells = [24.0, 19.868, -1234.5678, 0.00412345, 1e-17, -0.0, 1e13, "saa", None]
    shown = ["24", "19.87", "-1234.57", "0.00412", "0", "0", "10000000000000", "saa", "None"]
    assert [str(figure(cell)) for cell in cells] == shown
