"""Random problems, and their extensive forms written directly in Pyomo.

Each problem exists twice: as the JSON that the engine reads, and as a function that adds one
scenario to a Pyomo model. The two share nothing but their numbers.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy.optimize import Bounds, LinearConstraint, milp

SENSES = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}


@dataclass
class Case:
    problem: dict
    parameters: dict
    """A request's overrides."""
    draw: Callable
    """(count) -> rows of outcomes"""
    first_stage: Callable
    """(model) -> the decisions, in the user's units"""
    second_stage: Callable
    """(model, decisions, outcome) -> the scenario's total cost"""
    cost_unit: float = 1.0

    def optimum(self, values, weights, decision=None):
        """The least objective, infinite if there is none. A decision given is held fixed."""
        model = new_model()
        x = self.first_stage(model)
        for variable, value in zip(x, [] if decision is None else decision, strict=False):
            model.rows.add(variable == float(value))
        costs = [self.second_stage(model, x, outcome) for outcome in values.tolist()]
        objective = sum(w * cost for w, cost in zip(weights.tolist(), costs, strict=True))
        if (risk := self.problem.get("risk")) and len(values) > 1:
            tail = threshold = new_variable(model, None)
            for weight, cost in zip(weights.tolist(), costs, strict=True):
                excess = new_variable(model)
                model.rows.add(excess >= cost / self.cost_unit - threshold)
                tail = tail + weight * excess / (1 - risk["cvar"])
            objective = (1 - risk["weight"]) * objective + risk["weight"] * tail * self.cost_unit
        return minimum(model, objective / self.cost_unit) * self.cost_unit

    def cost(self, decision, outcome):
        return self.optimum(outcome[None], np.ones(1), decision)


def new_model():
    model = pyo.ConcreteModel()
    model.variables, model.rows = pyo.VarList(), pyo.ConstraintList()
    return model


def new_variable(model, lower=0, upper=None, whole=False):
    variable = model.variables.add()
    variable.bounds, variable.domain = (lower, upper), pyo.Integers if whole else pyo.Reals
    return variable


def minimum(model, objective):
    """Solved by SciPy, whose solver is a build of its own and quicker to call than Pyomo's."""
    variables, rows = list(model.variables.values()), list(model.rows.values())
    column = {id(variable): at for at, variable in enumerate(variables)}
    matrix = np.zeros((len(rows) + 1, len(variables) + 1))
    for line, expression in zip(matrix, [objective, *(row.body for row in rows)], strict=True):
        linear = generate_standard_repn(expression)
        line[[column[id(variable)] for variable in linear.linear_vars]] = linear.linear_coefs
        line[-1] = linear.constant

    def limits(items):
        lower = np.array([-math.inf if item.lb is None else item.lb for item in items])
        return lower, np.array([math.inf if item.ub is None else item.ub for item in items])

    result = milp(
        matrix[0, :-1] * 100,
        integrality=[variable.is_integer() for variable in variables],
        bounds=Bounds(*limits(variables)),
        constraints=LinearConstraint(matrix[1:, :-1], *(s - matrix[1:, -1] for s in limits(rows))),
        options={"mip_rel_gap": 1e-9, "presolve": False},
    )
    assert result.status in (0, 2), result.message
    return result.fun / 100 + matrix[0, -1] if result.success else math.inf


def random_risk(random):
    return {"cvar": random.choice([0.3, 0.8, 0.95]), "weight": random.choice([0.2, 0.7, 1.0])}


def random_linear(
    seed,
    *,
    integer=False,
    risk=False,
    incomplete=False,
    scaled=False,
    integer_recourse=False,
    random_recourse=False,
):
    """A bounded problem whose first stage is feasible. Slacks complete its recourse by default."""
    random = np.random.default_rng(seed)
    outcomes = [f"d{i}" for i in range(random.integers(1, 4))]
    defaults = {"p": 1.0, "q": 2.0}
    parameters = {"p": random.uniform(0.8, 1.3)} if random.random() < 0.5 else {}
    cost_unit = 10.0 ** random.integers(-7, 7) if scaled else 1.0

    def unit():
        return 10.0 ** random.integers(-3, 5) if scaled else 1.0

    def number():
        # Small whole numbers make ties and degenerate vertices, which are the hard cases.
        return float(random.integers(-3, 4) if seed % 2 else random.normal(0, 2))

    def terms(names, symbols, density=0.7):
        """(coefficient, symbol, variable), where 'one' stands for no symbol or no variable."""
        return [
            (number(), random.choice(symbols) if random.random() < 0.3 else "one", name)
            for name in names
            if random.random() < density or name == names[0]
        ]

    def variable(whole):
        lower, upper = [(0, 6), (-4, 5), (0, 1), (2, 9), (0, None), (None, None)][
            random.integers(4 if whole else 6)
        ]
        return lower, upper, whole

    x = {f"x{i}": variable(integer and (i == 0 or i % 2 == seed % 2)) for i in range(1 + seed % 4)}
    y = {f"y{i}": variable(integer_recourse and i % 2 == 0) for i in range(random.integers(1, 5))}
    own = list(y)
    recourse_symbols = [*outcomes, "p"] if random_recourse else ["q"]
    objective = terms(list(x), [*outcomes, "p"]) + terms(own, recourse_symbols)
    objective.append((number(), outcomes[0], "one"))

    first, second = [], []
    inside = {name: (lower or 0) + random.integers(2) for name, (lower, _, _) in x.items()}
    for _ in range(random.integers(3)):
        row, sense = terms(list(x), ["one"]), random.choice(["<=", ">=", "=="], p=[0.4, 0.4, 0.2])
        room = {"<=": -1, ">=": 1, "==": 0}[sense] * random.uniform(0, 3)
        used = sum(c * inside[name] for c, _, name in row)
        first.append(([*row, (-used, "one", "one"), (room, "p", "one")], sense))
    # Variables without bounds get theirs from rows, so that the problem stays bounded.
    for rows, variables in ((first, x), (second, y)):
        for name, (lower, upper, _) in variables.items():
            for bound, side, sense in ((lower, 12.0, ">="), (upper, -12.0, "<=")):
                if bound is None:
                    rows.append(([(1.0, "one", name), (side, "one", "one")], sense))
    for at in range(random.integers(1, 4)):
        row = terms(own, recourse_symbols) + terms(list(x), [*outcomes, "p"])
        row += [(number(), random.choice(outcomes), "one"), (number(), "p", "one")]
        for sign in () if incomplete and at == 0 else (1.0, -1.0):
            y[slack := f"s{len(y)}"] = 0, None, False
            row.append((sign, "one", slack))
            objective.append((float(random.integers(1, 9)), "one", slack))
        second.append((row, random.choice(list(SENSES))))

    # The engine sees each outcome and continuous variable, and each row, in a unit of its own.
    units = {name: 1.0 if whole else unit() for name, (_, _, whole) in (x | y).items()}
    units |= {name: unit() for name in outcomes}

    def text(row, factor):
        return " + ".join(
            "*".join(
                [repr(float(c * factor / units.get(s, 1) / units.get(v, 1)))]
                + [name for name in (s, v) if name != "one"]
            )
            for c, s, v in row
        )

    def declared(variables):
        return {
            name: {
                "min": lower and lower * units[name],
                "max": upper and upper * units[name],
                "type": "integer" if whole else "continuous",
            }
            for name, (lower, upper, whole) in variables.items()
        }

    problem = {
        "kind": "linear",
        "outcomes": {name: {} for name in outcomes},
        "parameters": defaults,
        "decisions": declared(x),
        "recourse": declared(y),
        "minimize": text(objective, cost_unit),
        "constraints": {
            f"c{at}": f"{text(row, max(unit(), 0.1))} {sense} 0"
            for at, (row, sense) in enumerate(first + second)
        },
        "risk": random_risk(random) if risk else None,
    }

    def total(row, known):
        known = {"one": 1} | defaults | parameters | known
        return sum(c * known[s] * known[v] for c, s, v in row)

    def add(model, variables, rows, known):
        known = known | {name: new_variable(model, *domain) for name, domain in variables.items()}
        for row, sense in rows:
            model.rows.add(SENSES[sense](total(row, known) + new_variable(model, 0, 0), 0))
        return known

    def first_stage(model):
        return [variable * units[name] for name, variable in add(model, x, first, {}).items()]

    def second_stage(model, decisions, outcome):
        given = zip([*x, *outcomes], [*decisions, *outcome], strict=True)
        known = add(model, y, second, {name: value / units[name] for name, value in given})
        return total(objective, known) * cost_unit

    def draw(count):
        values = random.normal(1, 1.5, (count, len(outcomes)))
        return (values.round() if seed % 3 == 0 else values) * [units[name] for name in outcomes]

    return Case(problem, parameters, draw, first_stage, second_stage, cost_unit)


def random_newsvendor(seed, *, integer=False, risk=False, scaled=False):
    random = np.random.default_rng(seed)
    money = 10.0 ** random.integers(-6, 6) if scaled else 1.0
    size = 10.0 ** random.integers(-2, 5) if scaled else 1.0

    def sometimes(value, otherwise=None):
        return value if random.random() < 0.35 else otherwise

    items = []
    for at in range(random.integers(1, 5)):
        cost, price = random.integers(1, 8) * money, random.integers(2, 16) * money
        items.append(
            {
                "outcome": f"d{at}",
                "price": price,
                "cost": cost,
                "storage": random.choice([0, 0.5, 1, 1, 2.7]),
                "salvage": sometimes(min(cost, price) * random.choice([-1, 0.5, 1]), 0),
                "shortage_penalty": sometimes(3 * money, 0),
                "min": sometimes(1.5 * size, 0),
                "max": sometimes(12 * size),
                "pack_size": sometimes(random.choice([2.0, 5.0]) * size) if integer else None,
            }
        )
    whole = bool(integer and seed % 2 == 0 and size >= 1)
    limits = {"capacity": 9 * size * len(items), "budget": 45 * size * money * len(items)}
    limits = {name: most for name, most in limits.items() if random.random() < 0.6}
    parameters = {n: most * random.uniform(0.2, 2) for n, most in limits.items() if seed % 3}
    problem = {"kind": "newsvendor", "items": items, "integer": whole, **limits}
    problem["risk"] = random_risk(random) if risk else None

    def first_stage(model):
        orders = []
        for item in items:
            step = item["pack_size"] or float(whole)
            orders.append((step or size) * new_variable(model, whole=bool(step)))
            model.rows.add(pyo.inequality(item["min"], orders[-1], item["max"] or 1e3 * size))
        for name, most in (limits | parameters).items():
            rate, scale = ("storage", size) if name == "capacity" else ("cost", size * money)
            used = sum(item[rate] * order for item, order in zip(items, orders, strict=True))
            model.rows.add(used / scale + new_variable(model) == most / scale)
        return orders

    def second_stage(model, orders, outcome):
        cost = 0
        for item, order, demand in zip(items, orders, outcome, strict=True):
            sold = size * new_variable(model, 0, demand / size)
            model.rows.add(sold / size <= order / size)
            cost += item["cost"] * order - item["price"] * sold - item["salvage"] * (order - sold)
            cost += item["shortage_penalty"] * (demand - sold)
        return cost

    def draw(count):
        return random.gamma(3, 4, (count, len(items))).round(seed % 3) * size

    return Case(problem, parameters, draw, first_stage, second_stage, money * size)
