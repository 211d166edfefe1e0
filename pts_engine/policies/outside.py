"""A forecast that was made elsewhere, calibrated on its past errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pts_engine.policies.protocol import Composite, FittedPolicy, History, Policy
from pts_engine.policies.residuals import PredictionWithErrors, Residuals
from pts_engine.policies.saa import FixedScenarios
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, thinned

GIVEN, CENTRE, BELOW, ABOVE = range(PARTS := 4)
"""The features that a row has for each outcome of each outside forecast."""
FEWEST_ERRORS, MOST_ERRORS = 10, 40_000
"""Fewer show no distribution, and more would only take time."""
LEAST_REACH = 0.1
"""Of the mean reach of the quantiles. Where they coincide, errors still need a unit."""


@dataclass(frozen=True)
class Outside:
    place: int
    """Among the outside forecasts."""
    stand_in: Policy | Composite
    """For the rows that lack the forecast."""

    @property
    def parts(self) -> tuple[Any, ...]:
        return _Calibrating(self.place), self.stand_in

    def flag(self, history: History) -> int:
        """The place of the feature that says whether a row has the forecast."""
        return int(
            history.features.shape[1] + self.place * PARTS * history.outcomes.shape[1] + GIVEN
        )

    def assemble(self, fitted_parts: Sequence[Any]) -> FittedPolicy:
        calibration: Calibration = fitted_parts[0]
        return OutsideForecast(calibration, blind(fitted_parts[1], calibration.width))


@storable("calibration")
@dataclass(frozen=True)
class Calibration:
    width: int
    """How many of a row's features the other policies read."""
    start: int
    """The first of this forecast's."""
    bias: Floats
    """(2, outcomes): a level and a slope that correct the centre."""
    reach: Floats
    """(2, outcomes): how far the quantiles reach below and above it, on average."""
    errors: PredictionWithErrors | None = None
    """In the `units` of their side. None, if too few were seen."""

    def parts(self, features: Floats) -> Floats:
        """(`PARTS`, rows, outcomes)"""
        own = features[:, self.start : self.start + PARTS * self.bias.shape[1]]
        return own.reshape(len(own), -1, PARTS).transpose(2, 0, 1)

    def centres(self, features: Floats) -> Floats:
        return np.asarray(self.bias[0] + self.bias[1] * self.parts(features)[CENTRE])

    def units(self, features: Floats) -> Floats:
        """(2, rows, outcomes). A side with no quantile goes by the other."""
        reach = self.reach[:, None]
        shares = self.parts(features)[BELOW:] / np.where(reach > 0, reach, 1)
        return np.where(reach > 0, shares, shares[::-1]) + LEAST_REACH


@dataclass(frozen=True)
class _Calibrating:
    place: int
    effort = 0.3

    def fit(self, history: History) -> Calibration:
        assert history.outside is not None
        count, width = history.outcomes.shape[1], history.features.shape[1]
        start = self.place * PARTS * count
        rows = np.flatnonzero(history.outside[:, start + GIVEN])
        rows = rows[thinned(len(rows), MOST_ERRORS, np.random.default_rng(history.seed))]
        unbiased = np.array([[0.0], [1.0]]).repeat(count, axis=1)
        found = Calibration(width, width + start, unbiased, np.zeros((2, count)))
        if len(rows) < FEWEST_ERRORS:
            return found
        features = np.hstack([history.features[rows], history.outside[rows]])
        seen = replace(history, features=features, outcomes=history.outcomes[rows])
        found = replace(found, reach=found.parts(features)[BELOW:].mean(axis=1))
        # Where the forecast is precise it shows its bias best, so those rows count most.
        sizes = np.exp(_errors(found, seen).log_size.predict(features))
        sizes *= found.units(features).mean(axis=0)
        columns = zip(found.centres(features).T, seen.outcomes.T, sizes.T, strict=True)
        found = replace(found, bias=np.column_stack([_line(*each) for each in columns]))
        return replace(found, errors=_errors(found, seen))


def _errors(calibration: Calibration, history: History) -> PredictionWithErrors:
    errors = history.outcomes - calibration.centres(history.features)
    below, above = calibration.units(history.features)
    return Residuals(()).fit(replace(history, outcomes=errors / np.where(errors < 0, below, above)))


def _line(centres: Floats, outcomes: Floats, sizes: Floats) -> Floats:
    """A level and a slope. They leave 0 and 1 only as far as the errors are clear of noise."""
    weights = (sizes.min() / sizes) ** 2
    middle = np.average(centres, weights=weights)
    errors, shifts = outcomes - centres, []
    for term in (np.ones(len(centres)), (centres - middle) * (np.ptp(centres) > 0)):
        mass = weights @ term**2 + 1e-300
        shift = weights @ (term * errors) / mass
        errors = errors - shift * term
        variance = np.square(weights * term * errors / mass).sum()
        shifts.append(shift**3 / (shift**2 + variance + 1e-300))
    return np.array([shifts[0] - shifts[1] * middle, 1 + shifts[1]])


@storable("outside_forecast")
@dataclass(frozen=True)
class OutsideForecast:
    calibration: Calibration
    stand_in: FittedPolicy

    def given(self, features: Floats) -> Bools:
        return features[:, self.calibration.start + GIVEN] > 0

    def scenarios(self, features: Floats) -> Scenarios:
        given = self.given(features)
        if given.all():
            return self._calibrated(features)
        others = self.stand_in.scenarios(features[~given])
        # Even a stand-in that ignores the context must answer each, or it would be taken for all.
        own = self._calibrated(features[given]) if given.any() else others.take(np.arange(1))
        return Scenarios.merged(given, own, others)

    def _calibrated(self, features: Floats) -> Scenarios:
        calibration = self.calibration
        centres = calibration.centres(features)[:, None]
        if calibration.errors is None:
            usual = self.stand_in.scenarios(features)
            values = centres + usual.values - usual.mean()[:, None]
            weights = np.broadcast_to(usual.weights, (len(values), *usual.weights.shape[1:]))
            return Scenarios(values, weights.copy())
        errors = calibration.errors.scenarios(features).values
        below, above = calibration.units(features)[:, :, None]
        return Scenarios.equally_likely(centres + errors * np.where(errors < 0, below, above))


@storable("blind")
@dataclass(frozen=True)
class Blind:
    """A policy that never saw the outside forecasts, which are a row's last features."""

    policy: FittedPolicy
    width: int

    def scenarios(self, features: Floats) -> Scenarios:
        return self.policy.scenarios(np.ascontiguousarray(features[:, : self.width]))


def blind(policy: FittedPolicy, width: int) -> FittedPolicy:
    return policy if isinstance(policy, FixedScenarios | OutsideForecast) else Blind(policy, width)
