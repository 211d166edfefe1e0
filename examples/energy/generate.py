"""Writes a plant's history as CSV. Cold raises demand and prices; calm days bring price spikes."""

import numpy as np
import pandas as pd

DAYS = 300
random = np.random.default_rng(0)

temperature = 11 - 10 * np.cos(np.arange(DAYS) / 58) + random.normal(0, 3, DAYS)
wind, workday = random.gamma(4, 1.6, DAYS), np.arange(DAYS) % 7 < 5
cold = np.maximum(15 - temperature, 0)
spike = (wind < 4) * random.exponential(35, DAYS)

history = pd.DataFrame(
    {
        "temperature": temperature,
        "wind": wind,
        "workday": workday,
        "demand": 55 + 30 * workday + 2.5 * cold + random.normal(0, 6, DAYS),
        "spot_price": 66 + 0.8 * cold - 1.2 * wind + spike + random.normal(0, 7, DAYS),
    }
)
print(history.round(1).to_csv(index=False, lineterminator="\n"), end="")
