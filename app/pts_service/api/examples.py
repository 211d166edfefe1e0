"""The contract's examples. Pasted in this order, they work."""

from typing import Any

_DAYS = [
    (0.4, 21, 30), (0.0, 25, 33), (2.1, 17, 24), (0.0, 27, 35), (0.2, 34, 41), (0.0, 40, 48),
    (5.3, 15, 19), (1.0, 20, 27), (0.0, 24, 34), (0.0, 26, 31), (3.5, 18, 25), (0.0, 36, 44),
]  # fmt: skip

TRAIN: dict[str, Any] = {
    "name": "kitchen",
    "problem": {
        "kind": "newsvendor",
        "capacity": 90,
        "items": [
            {"outcome": "steak", "price": 14, "cost": 6, "storage": 1},
            {"outcome": "lamb", "price": 12, "cost": 4, "storage": 1.5},
        ],
    },
    "data": {
        "rows": [
            {"date": f"2015-03-{day:02}", "rain": rain, "steak": steak, "lamb": lamb}
            for day, (rain, steak, lamb) in enumerate(_DAYS, start=2)
        ]
    },
    "covariates": ["date", "rain"],
    "time_column": "date",
    "method": {"preset": "auto", "seed": 0},
    "promote": True,
}
PRESCRIBE: dict[str, Any] = {
    "model": "kitchen",
    "covariates": {"date": "2015-03-14", "rain": 0},
    "parameters": {"capacity": 60},
}
PRESCRIBE_BATCH: dict[str, Any] = {
    "model": "kitchen",
    "covariates": [{"date": "2015-03-14", "rain": 0}, {"date": "2015-03-15", "rain": 4.5}],
}
