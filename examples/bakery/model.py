"""A bakery shares its oven among products before it knows what each shop will sell."""

import pyomo.environ as pyo

PER_TRAY = {"bread": 12, "cake": 8}
OVEN_MINUTES = {"bread": 20, "cake": 30}
COST = {"bread": 1.1, "cake": 3.0}
PRICE = {"bread": 3.5, "cake": 9.0}
DELIVERY = {"station": 0.2, "park": 0.5}

model = pyo.ConcreteModel()
model.products = pyo.Set(initialize=list(PRICE))
model.shops = pyo.Set(initialize=list(DELIVERY))

model.demand = pyo.Param(model.products, model.shops, within=pyo.NonNegativeReals, mutable=True)
model.oven_minutes = pyo.Param(initialize=540, mutable=True)

model.trays = pyo.Var(model.products, within=pyo.NonNegativeIntegers)
model.sold = pyo.Var(model.products, model.shops, within=pyo.NonNegativeReals)

model.oven = pyo.Constraint(
    expr=sum(OVEN_MINUTES[p] * model.trays[p] for p in model.products) <= model.oven_minutes
)
model.baked = pyo.Constraint(
    model.products,
    rule=lambda m, p: sum(m.sold[p, s] for s in m.shops) <= PER_TRAY[p] * m.trays[p],
)
model.wanted = pyo.Constraint(
    model.products, model.shops, rule=lambda m, p, s: m.sold[p, s] <= m.demand[p, s]
)
model.profit = pyo.Objective(
    expr=sum((PRICE[p] - DELIVERY[s]) * model.sold[p, s] for p, s in model.sold)
    - sum(COST[p] * PER_TRAY[p] * model.trays[p] for p in model.products),
    sense=pyo.maximize,
)

# The marks that `pts problem export` reads.
decisions = [model.trays]
outcomes = [model.demand]
parameters = [model.oven_minutes]
