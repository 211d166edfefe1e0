"""The built-in policies for series, by name."""

from pts_engine.policies.library import Library
from pts_engine.policies.outside import Outside
from pts_engine.policies.saa import SampleAverage
from pts_engine.policies.series.boosting import BoostedMean
from pts_engine.policies.series.counts import Counts
from pts_engine.policies.series.forecasts import AtQuantile, Baseline, Blend, WithErrors
from pts_engine.policies.series.linear import StepwiseRegression
from pts_engine.policies.series.network import QuantileNetwork
from pts_engine.rows import VOLATILITY

RULE, COUNTS = "seasonal_mean", "counts"
SAFE = ("blend",)
"""Those that overfit least, and so have a head start in the selection."""


def series_library(critical_ratio: float, counted: bool = False) -> Library:
    """`counted` says whether the outcomes are counts: whole, and never below zero."""
    mean, linear = WithErrors(BoostedMean()), WithErrors(StepwiseRegression())
    both, network = AtQuantile(mean, critical_ratio, share=0.5), QuantileNetwork()
    counts: Library = {COUNTS: Counts()} if counted else {}
    shares = (0.55, 0.1, 0.35, 0.0)[: 3 + counted]
    return {
        "saa": SampleAverage(),
        RULE: WithErrors(Baseline(), VOLATILITY),
        "linear": linear,
        "mean_boosting": mean,
        "quantile_boosting": AtQuantile(mean, critical_ratio),
        "both_boostings": both,
        "network": network,
        **counts,
        "blend": Blend((both, linear, network, *counts.values()), shares),
    }


def is_built_in(policy: object) -> bool:
    """Whether it is made for series, and so for many points."""
    if isinstance(policy, Outside):
        return is_built_in(policy.stand_in)
    kinds = SampleAverage | WithErrors | AtQuantile | QuantileNetwork | Counts | Blend
    return isinstance(policy, kinds)
