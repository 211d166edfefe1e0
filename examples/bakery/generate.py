"""Writes a bakery's history as CSV. The station sells on workdays, and the park in the sun."""

import numpy as np
import pandas as pd

DAYS = 400
random = np.random.default_rng(0)

weekend, sun_hours = np.arange(DAYS) % 7 >= 5, random.uniform(0, 12, DAYS).round(1)
commuters, walkers = np.where(weekend, 0.3, 1), (0.2 + sun_hours / 10) * np.where(weekend, 2, 1)

history = pd.DataFrame(
    {
        "weekend": weekend,
        "sun_hours": sun_hours,
        "demand_bread_station": random.poisson(130 * commuters),
        "demand_bread_park": random.poisson(25 * walkers),
        "demand_cake_station": random.poisson(20 * commuters),
        "demand_cake_park": random.poisson(40 * walkers),
    }
)
print(history.to_csv(index=False, lineterminator="\n"), end="")
