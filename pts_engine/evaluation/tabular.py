"""The results of a model without series."""

import numpy as np

from pts_engine.evaluation.estimates import estimate
from pts_engine.evaluation.report import Report
from pts_engine.evaluation.results import ALL_HISTORY, Grouping, results_of
from pts_engine.evaluation.scoring import Realised
from pts_engine.evaluation.tallies import tally
from pts_engine.features.calendar import YEAR
from pts_engine.features.encoding import Encoder
from pts_engine.support.arrays import Floats


def with_results(
    report: Report,
    own: Realised,
    baseline: Floats,
    timing: bool,
    days: Grouping | None,
    name: str = ALL_HISTORY,
) -> Report:
    """Results are in money, so for a risk-averse problem they are of costs and not of scores."""
    costs = estimate(own.costs, timing), estimate(baseline - own.costs, timing)
    results = results_of(tally(own.costs, baseline, own.service), costs, name, periods=days)
    return report.model_copy(update={"results": results})


def days_of(features: Floats, encoder: Encoder, time_column: str | None) -> Grouping | None:
    """Each row's day, if the time is a date among the covariates."""
    time = encoder.first_feature(time_column)
    if time is None or encoder.features[time].part != "time":
        return None
    seconds = (features[:, time] * YEAR.total_seconds()).round().astype("M8[s]")
    days, codes = np.unique(seconds.astype("M8[D]"), return_inverse=True)
    return Grouping(codes, days.astype(str).tolist())
