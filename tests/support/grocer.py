"""Six items of two vendors, with steady demand."""

import numpy as np
import pandas as pd

from tests.support.series import long_table

RATES = [10, 10, 10, 20, 5, 2]
SALES = long_table(np.random.default_rng(0).poisson(RATES, (98, 6)))
MONDAY = "2024-04-08"
ITEMS = pd.DataFrame(
    {
        "item": [f"s{at}" for at in range(6)],
        "vendor": [*"AAABBB"],
        "kind": ["tin", "tin", "milk", "roll", "cake", "cake"],
        "cost": [2, 2, 2, 1, 3, 4],
        "holding": [0.02, 0.002, 0.001, 0.01, 0.01, 0.01],
        "pack": [1, 1, 1, 6, 2, 1],
        "life": [None, None, 4, None, None, None],
        "minimum": [400, 400, 400, 50, 50, 50],
    }
)
PROBLEM = {
    "kind": "replenishment", "outcome": "units", "lead_time": 1, "shortage_cost": 2,
    "cost": {"column": "cost"}, "holding_cost": {"column": "holding"},
    "pack_size": {"column": "pack"}, "shelf_life": {"column": "life"}, "budget": 1e6,
    "shared_by": [], "purchase_order": {
        "by": ["vendor"], "cost": 1, "min_value": {"column": "minimum"}, "max_size": 1e4,
    },
}  # fmt: skip
LINES = [{"date": MONDAY, "item": item} for item in ITEMS.item]


def shelf(*days):
    """So many days of each item's demand. The last holds for the rest."""
    days = [*days, *days[-1:] * 6]
    return [
        {"item": item, "quantity": n * rate}
        for item, rate, n in zip(ITEMS.item, RATES, days, strict=False)
    ]


def by_item(purchases):
    return {line.keys["item"]: line for line in purchases.lines}
