"""The paper's cost table built the plain way: scikit-learn, and a fresh Pyomo model per solve.

All models are really fitted, and SAA is solved once per fold. The other solves are timed on a
sample of held-out rows and extrapolated. The policy trees are left out, in this baseline's favour.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from sklearn.ensemble import RandomForestRegressor
from sklearn.neighbors import NearestNeighbors
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import scale

from pts_engine.generators.paper import OUTCOMES
from pts_engine.problems import Problem
from pts_engine.problems.newsvendor import Newsvendor
from pts_engine.problems.shipment import Shipment
from pts_engine.support.arrays import Floats

FOLDS = 5
SAMPLED_ROWS = 100

# Values (scenarios, outcomes) and weights, for each group of outcomes that has a model of its own.
Weighted = tuple[Floats, Floats]


def plain_seconds(table: pd.DataFrame, problem: Problem) -> float:
    features, outcomes = table.drop(columns=OUTCOMES).to_numpy(float), table[OUTCOMES].to_numpy()
    groups = np.hsplit(outcomes, len(OUTCOMES) if isinstance(problem, Newsvendor) else 1)
    fold_of = np.arange(len(table)) % FOLDS

    started = time.perf_counter()
    for fold in [FOLDS, *range(FOLDS)]:  # The first holds nothing out: it is the final refit.
        training = fold_of != fold
        models = [_Models(features, training, group) for group in groups]
    fitting = time.perf_counter() - started

    def solve(parts: list[Weighted]) -> Floats:
        if isinstance(problem, Newsvendor):
            return _newsvendor(problem, parts)
        assert isinstance(problem, Shipment)
        return _shipment(problem, *parts[0])

    solve([_equally_likely(group[:5]) for group in groups])  # Pyomo's first call imports a lot.
    started = time.perf_counter()
    saa = solve([_equally_likely(group[training]) for group in groups])
    saa_solves = FOLDS * (time.perf_counter() - started)

    started = time.perf_counter()
    for row in np.flatnonzero(~training)[:SAMPLED_ROWS]:
        by_policy = zip(*(each.scenarios(row) for each in models), strict=True)
        for decision in [saa, *(solve(list(parts)) for parts in by_policy)]:
            if isinstance(problem, Shipment):
                _shipment(problem, *_equally_likely(outcomes[[row]]), produced=decision)
    return fitting + saa_solves + (time.perf_counter() - started) * len(table) / SAMPLED_ROWS


class _Models:
    def __init__(self, features: Floats, training: Any, outcomes: Floats) -> None:
        self._outcomes, own = outcomes[training], features[training]
        target = self._outcomes.squeeze()
        self._neighbours = NearestNeighbors(n_neighbors=5).fit(own).kneighbors(features)[1]
        self._leaves = RandomForestRegressor(5, random_state=0).fit(own, target).apply(features)
        self._training_leaves = self._leaves[training]
        network = MLPRegressor(hidden_layer_sizes=(16, 32, 16), early_stopping=True, random_state=0)
        with warnings.catch_warnings(action="ignore"):
            standard = network.fit(scale(features)[training], scale(target)).predict(
                scale(features)
            )
        self._predicted = (standard * target.std(0) + target.mean(0)).reshape(outcomes.shape)

    def scenarios(self, row: int) -> Iterator[Weighted]:
        together = self._training_leaves == self._leaves[row]
        shares = (together / together.sum(axis=0)).mean(axis=1)
        forest = self._outcomes[shares > 0], shares[shares > 0]
        for values, weights in (_equally_likely(self._outcomes[self._neighbours[row]]), forest):
            yield values, weights
            yield _equally_likely((weights @ values)[None])
        yield _equally_likely(self._predicted[[row]].clip(0))


def _equally_likely(values: Floats) -> Weighted:
    return values, np.full(len(values), 1 / len(values))


def _newsvendor(problem: Newsvendor, parts: list[Weighted]) -> Floats:
    items = dict(enumerate(problem.items))
    cases = [(j, s) for j in items for s in range(len(parts[j][1]))]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(list(items), within=pyo.NonNegativeReals)
    model.sold = pyo.Var(cases, bounds=lambda _, j, s: (0, parts[j][0][s, 0]))
    model.stocked = pyo.Constraint(cases, rule=lambda m, j, s: m.sold[j, s] <= m.x[j])
    model.room = pyo.Constraint(
        expr=sum(items[j].storage * model.x[j] for j in items) <= cast(float, problem.capacity)
    )
    sales = sum(parts[j][1][s] * items[j].price * model.sold[j, s] for j, s in cases)
    return _solved(model, sum(items[j].cost * model.x[j] for j in items) - sales)


def _shipment(
    problem: Shipment, demand: Floats, weights: Floats, produced: Floats | None = None
) -> Floats:
    sources, sinks = range(len(problem.facilities)), range(len(problem.locations))
    cases = range(len(weights))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        sources, bounds=lambda _, i: (0, None) if produced is None else (produced[i],) * 2
    )
    model.late = pyo.Var(cases, sources, within=pyo.NonNegativeReals)
    model.ship = pyo.Var(cases, sources, sinks, within=pyo.NonNegativeReals)
    model.served = pyo.Constraint(
        cases, sinks, rule=lambda m, s, j: sum(m.ship[s, i, j] for i in sources) >= demand[s, j]
    )
    model.stocked = pyo.Constraint(
        cases,
        sources,
        rule=lambda m, s, i: sum(m.ship[s, i, j] for j in sinks) <= m.x[i] + m.late[s, i],
    )
    late = sum(weights[s] * problem.emergency_cost * model.late[s, i] for s, i in model.late)
    freight = sum(
        weights[s] * problem.shipping_cost[i][j] * model.ship[s, i, j] for s, i, j in model.ship
    )
    return _solved(
        model, cast(float, problem.production_cost) * sum(model.x.values()) + late + freight
    )


def _solved(model: Any, cost: Any) -> Floats:
    model.cost = pyo.Objective(expr=cost)
    pyo.SolverFactory("highs").solve(model)
    return np.array([variable.value for variable in model.x.values()]).clip(0)
