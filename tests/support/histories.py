"""Made-up daily histories with a known best order."""

import numpy as np
import pandas as pd

from pts_engine import MetaPolicy, train

PROBLEM = {"kind": "newsvendor", "items": [{"outcome": "demand", "price": 10, "cost": 3}]}
NOISE = 0.1
QUICK = {"policies": ["saa", "log_linear_boosting"], "folds": 2, "repeats": 1}


def weekly_rhythm(dates):
    return 100 * np.array([0.8, 0.8, 0.9, 1, 1.2, 1.6, 0.7])[dates.day_of_week]


def history(dates, mean=weekly_rhythm, seed=0):
    noise = np.random.default_rng(seed).normal(1, NOISE, len(dates))
    return pd.DataFrame({"date": dates, "demand": np.round(mean(dates) * noise)})


def best(mean, dates):
    """The 0.7 quantile."""
    return np.asarray(mean(dates)) * (1 + 0.524 * NOISE)


def trained(table, method=QUICK, **settings):
    """Through its artifact, as a service would get it."""
    model = train(table, PROBLEM, method=method, workers=1, **settings)
    return MetaPolicy.from_bytes(model.to_bytes())


def orders(model, dates, **request):
    answers = model.prescribe_many([{"date": date} for date in dates], **request)
    return np.array([answer.decision["demand"] for answer in answers])
