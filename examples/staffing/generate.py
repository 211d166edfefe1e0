"""Writes a call centre's history as CSV. Mondays, bills and campaigns bring calls."""

import numpy as np
import pandas as pd

DAYS = 400
random = np.random.default_rng(0)

weekday = np.arange(DAYS) % 7
bills_sent, campaign = random.random(DAYS) < 0.15, random.random(DAYS) < 0.2
level = np.select([weekday == 0, weekday >= 5], [1.3, 0.55], 1) * random.lognormal(0, 0.08, DAYS)

history = pd.DataFrame(
    {
        "weekday": np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])[weekday],
        "bills_sent": bills_sent,
        "campaign": campaign,
        "calls_morning": random.poisson(level * (260 + 130 * bills_sent)),
        "calls_afternoon": random.poisson(level * (340 + 90 * bills_sent + 60 * campaign)),
        "calls_evening": random.poisson(level * (170 + 150 * campaign)),
    }
)
print(history.to_csv(index=False, lineterminator="\n"), end="")
