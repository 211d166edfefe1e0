"""Means with their intervals."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from pts_engine.support.arrays import Floats
from pts_engine.support.uncertainty import Timing, independent_samples, standard_error


class Figures(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Estimate(Figures):
    """A mean per decision, with its 95% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def around(cls, mean: float, margin: float) -> "Estimate":
        return cls(mean=mean, low=mean - margin, high=mean + margin)


def estimate(values: Floats, timing: Timing = False) -> Estimate:
    """The mean, with a t interval."""
    samples = independent_samples(values, timing)
    error = standard_error(samples, timing=False)
    return Estimate.around(values.mean(), float(margin_of(error, len(samples))))


def margin_of(error: Floats, samples: Floats | int) -> Floats:
    """Half the width of a t interval."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(np.maximum(samples - 1, 1), 0.975) * error)


def rounding_noise(costs: Floats) -> float:
    """Differences below this are the solver's rounding."""
    return float(1e-9 * np.abs(costs).mean())
