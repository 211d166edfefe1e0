"""The built-in policies for series, by name."""

from pts_engine.policies.library import Library
from pts_engine.policies.outside import Outside
from pts_engine.policies.saa import SampleAverage
from pts_engine.policies.series.boosting import BoostedMean
from pts_engine.policies.series.forecasts import AtQuantile, Baseline, Blend, WithErrors
from pts_engine.policies.series.linear import StepwiseRegression
from pts_engine.rows import VOLATILITY

RULE = "seasonal_mean"
SAFE = ("blend",)
"""Those that overfit least, and so have a head start in the selection."""


def series_library(critical_ratio: float) -> Library:
    mean, linear = WithErrors(BoostedMean()), WithErrors(StepwiseRegression())
    both = AtQuantile(mean, critical_ratio, share=0.5)
    return {
        "saa": SampleAverage(),
        RULE: WithErrors(Baseline(), VOLATILITY),
        "linear": linear,
        "mean_boosting": mean,
        "quantile_boosting": AtQuantile(mean, critical_ratio),
        "both_boostings": both,
        "blend": Blend((both, linear), (0.75, 0.25)),
    }


def is_built_in(policy: object) -> bool:
    """Whether it is made for series, and so for many points."""
    if isinstance(policy, Outside):
        return is_built_in(policy.stand_in)
    return isinstance(policy, SampleAverage | WithErrors | AtQuantile | Blend)
